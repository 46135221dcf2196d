"""Reads a compiled program's text: what it sends between devices, what it launches, and its cost on a TPU."""

import collections
import dataclasses
import math
import re
from collections.abc import Iterator

_COLLECTIVE = re.compile(
    r"= (?P<result>[^=]*?(?:/\*index=\d+\*/[^=]*?)*) "
    r"(?P<kind>all-reduce|all-gather|reduce-scatter|all-to-all|collective-permute)(?:-start)?\("
)
_ARRAY = re.compile(r"[a-z]+(\d*)\[([\d,]*)\]")
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.M | re.S)
_LOOP = re.compile(r" while\(.*?condition=%([\w.-]+), body=%([\w.-]+)")
_CALL = re.compile(r" (?:call|async-start)\(.*?(?:to_apply|calls)=%([\w.-]+)")
_BRANCHES = re.compile(r" conditional\(.*?branch_computations=\{([^}]*)\}")
# These launch nothing: they only name, group or wait for existing arrays.
_FREE = re.compile(
    r" (?:parameter|constant|tuple|get-tuple-element|bitcast|after-all|add-dependency|[a-z-]+-done)\("
)
_CYCLES = re.compile(r'"estimated_cycles":"(\d+)"')
_ORIGIN = re.compile(r'op_name="([^"]*)"')
_PLUMBING = re.compile(
    r".*[(.].*|transcriber|platform|while|body|cond|closed_call|checkpoint|shard_map|branch_.*"
)


@dataclasses.dataclass(frozen=True)
class Transfer:
    """One array that a collective leaves on each device."""

    kind: str
    shape: tuple[int, ...]
    bytes: int


def transfers(hlo: str) -> list[Transfer]:
    found = []
    for collective in _COLLECTIVE.finditer(hlo):
        for bits, sizes in _ARRAY.findall(collective["result"]):
            shape = tuple(map(int, sizes.split(","))) if sizes else ()
            found.append(Transfer(collective["kind"], shape, math.prod(shape) * int(bits or 8) // 8))
    return found


def launches(hlo: str) -> int:
    """The kernels, library calls, copies and collectives that a GPU starts."""
    return sum(times for line, times, _ in _operations(hlo) if not _FREE.search(line))


def cycles_by_layer(hlo: str) -> collections.Counter[str]:
    """The sum of the compiler's `estimated_cycles`. Collectives have none."""
    cycles = collections.Counter[str]()
    for line, times, layer in _operations(hlo):
        if estimate := _CYCLES.search(line):
            cycles[layer] += times * int(estimate[1])
    return cycles


def _operations(hlo: str) -> Iterator[tuple[str, int, str]]:
    """Each operation's line, how often it runs, and its layer. A loop's body counts every iteration. Of a
    conditional's branches the longest is taken."""
    found = list(_COMPUTATION.finditer(hlo))
    bodies = {each[2]: each[3] for each in found}

    def within(name: str, times: int, around: str) -> Iterator[tuple[str, int, str]]:
        for line in bodies[name].splitlines():
            layer = _layer(line) or around
            if loop := _LOOP.search(line):
                yield from within(loop[2], times * _trips(line, bodies[loop[1]]), f"{layer} (loop)")
            elif call := _CALL.search(line):
                yield from within(call[1], times, layer)
            elif branches := _BRANCHES.search(line):
                names = re.findall(r"%([\w.-]+)", branches[1])
                yield from max((list(within(x, times, layer)) for x in names), key=len)
            elif " = " in line:
                yield line, times, around if around.endswith("(loop)") else layer

    return within(next(each[2] for each in found if each[1]), 1, "(outside the model)")


def _trips(loop: str, condition: str) -> int:
    """A scan counts from 0 up to the constant in its condition."""
    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', loop) or re.search(r"constant\((\d+)\)", condition)
    return int(known[1]) if known else 1


def _layer(line: str) -> str:
    """The Flax modules that an operation came from, without JAX's transformations between them."""
    origin = _ORIGIN.search(line)
    return "/".join(x for x in origin[1].split("/")[:-1] if not _PLUMBING.fullmatch(x)) if origin else ""
