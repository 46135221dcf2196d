"""What a training step costs, from the compiler's analysis of it on devices that need not be real."""

import dataclasses
import math
import re
from collections.abc import Sequence

import jax
from ml_collections import ConfigDict

from amt_jax.host import tricks
from amt_jax.methods.method import State
from amt_jax.models.pipeline import count_parameters
from amt_jax.training.build import build, build_sharded
from amt_jax.training.sharding import HASTY

_COLLECTIVE = re.compile(
    r"= (?P<result>[^=]*?(?:/\*index=\d+\*/[^=]*?)*) "
    r"(?P<kind>all-reduce|all-gather|reduce-scatter|all-to-all|collective-permute)(?:-start)?\("
)
_ARRAY = re.compile(r"[a-z]+(\d*)\[([\d,]*)\]")


@dataclasses.dataclass(frozen=True)
class Transfer:
    """One array that a collective leaves on each device."""

    kind: str
    shape: tuple[int, ...]
    bytes: int


@dataclasses.dataclass(frozen=True)
class Plan:
    """All but `parameters` is for one device and one step."""

    parameters: int
    flops: float  # a loop's body counts once
    state_bytes: int
    memory_bytes: int
    transfers: list[Transfer]


def plan(config: ConfigDict, devices: Sequence[jax.Device]) -> Plan:
    pipeline, method = build(config)
    with tricks.plain():
        sharded = build_sharded(config, pipeline, method, devices)
        step = sharded.trace().lower().compile(HASTY)
    memory, costs = step.memory_analysis(), step.cost_analysis()
    assert memory is not None and costs is not None  # the CPU's compiler gives both
    outputs = memory.output_size_in_bytes - memory.alias_size_in_bytes
    return Plan(
        parameters=count_parameters(sharded.like.variables),
        flops=costs["flops"],
        state_bytes=state_bytes(sharded.like),
        memory_bytes=memory.argument_size_in_bytes + memory.temp_size_in_bytes + outputs,
        transfers=transfers(step.as_text() or ""),
    )


def state_bytes(like: State) -> int:
    return sum(math.prod(x.sharding.shard_shape(x.shape)) * x.dtype.itemsize for x in jax.tree.leaves(like))


def transfers(hlo: str) -> list[Transfer]:
    found = []
    for collective in _COLLECTIVE.finditer(hlo):
        for bits, sizes in _ARRAY.findall(collective["result"]):
            shape = tuple(map(int, sizes.split(","))) if sizes else ()
            found.append(Transfer(collective["kind"], shape, math.prod(shape) * int(bits or 8) // 8))
    return found
