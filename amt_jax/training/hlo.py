"""Reads a compiled program's text: what it sends between devices, and its cost on a TPU."""

import collections
import dataclasses
import math
import re

_COLLECTIVE = re.compile(
    r"= (?P<result>[^=]*?(?:/\*index=\d+\*/[^=]*?)*) "
    r"(?P<kind>all-reduce|all-gather|reduce-scatter|all-to-all|collective-permute)(?:-start)?\("
)
_ARRAY = re.compile(r"[a-z]+(\d*)\[([\d,]*)\]")
_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.M | re.S)
_LOOP = re.compile(r" while\(.*?condition=%([\w.-]+), body=%([\w.-]+)")
_CALL = re.compile(r" (?:call|async-start)\(.*?(?:to_apply|calls)=%([\w.-]+)")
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


def cycles_by_layer(hlo: str) -> collections.Counter[str]:
    """The sum of the compiler's `estimated_cycles`, with a loop's body once a trip. Collectives have none."""
    found = list(_COMPUTATION.finditer(hlo))
    bodies, cycles = {each[2]: each[3] for each in found}, collections.Counter[str]()

    def add(name: str, times: int, around: str) -> None:
        for line in bodies[name].splitlines():
            layer = _layer(line) or around
            if loop := _LOOP.search(line):
                add(loop[2], times * _trips(line, bodies[loop[1]]), f"{layer} (loop)")
            elif call := _CALL.search(line):
                add(call[1], times, layer)
            elif estimate := _CYCLES.search(line):
                cycles[around if around.endswith("(loop)") else layer] += times * int(estimate[1])

    add(next(each[2] for each in found if each[1]), 1, "(outside the model)")
    return cycles


def _trips(loop: str, condition: str) -> int:
    """A scan counts from 0 up to the constant in its condition."""
    known = re.search(r'"known_trip_count":\{"n":"(\d+)"', loop) or re.search(r"constant\((\d+)\)", condition)
    return int(known[1]) if known else 1


def _layer(line: str) -> str:
    """The Flax modules that an operation came from, without JAX's transformations between them."""
    origin = _ORIGIN.search(line)
    return "/".join(x for x in origin[1].split("/")[:-1] if not _PLUMBING.fullmatch(x)) if origin else ""
