"""What a training step costs, from a compiler's analysis of it on devices that need not be real."""

import contextlib
import dataclasses
import math
import statistics
import time
from collections.abc import Sequence
from typing import Any

import jax
from ml_collections import ConfigDict

from amt_jax.configs.loading import resolve
from amt_jax.data.batches import parse_mixture
from amt_jax.data.datasets import is_ready
from amt_jax.diagnostics import hlo
from amt_jax.diagnostics.hardware import Hardware
from amt_jax.errors import InputError
from amt_jax.host.disk import cache_folder
from amt_jax.kernels.choice import forms_of
from amt_jax.methods.method import State
from amt_jax.models.pipeline import count_parameters
from amt_jax.training.build import batch_shapes, build, build_batches, build_sharded
from amt_jax.training.sharding import HASTY

_COSTLIEST = 8
_TIMED_BATCHES = 5
_STAND_IN = "synthetic/smoke"


@dataclasses.dataclass(frozen=True)
class Plan:
    """Every field except `parameters` is for one device and one step."""

    parameters: int
    flops: float  # a loop's body counts once
    state_bytes: int
    memory_bytes: int
    temporary_bytes: int
    text: str

    @property
    def transfers(self) -> list[hlo.Transfer]:
        return hlo.transfers(self.text)

    @property
    def launches(self) -> int:
        return hlo.launches(self.text)


class DoesNotFit(InputError):
    """The compiler has refused the step because it needs too much memory."""


def plan(config: ConfigDict, devices: Sequence[jax.Device], options: dict[str, Any] = HASTY) -> Plan:
    """Simulated CPU devices stand for accelerators, and so get the plain kernels."""
    pipeline, learner = build(config)
    with forms_of("plain") if devices[0].platform == "cpu" else contextlib.nullcontext():
        sharded = build_sharded(config, pipeline, learner, devices)
        lowered = sharded.trace().lower()
    try:
        step = lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise DoesNotFit(" ".join(str(error).split("\n\n")[0].split())[:300]) from None
    memory = step.memory_analysis()
    assert memory is not None
    outputs = memory.output_size_in_bytes - memory.alias_size_in_bytes
    return Plan(
        parameters=count_parameters(sharded.like.variables),
        flops=(step.cost_analysis() or {}).get("flops", 0.0),
        state_bytes=state_bytes(sharded.like),
        memory_bytes=memory.argument_size_in_bytes + memory.temp_size_in_bytes + outputs,
        temporary_bytes=memory.temp_size_in_bytes,
        text=step.as_text() or "",
    )


def state_bytes(like: State) -> int:
    return sum(math.prod(x.sharding.shard_shape(x.shape)) * x.dtype.itemsize for x in jax.tree.leaves(like))


def tpu_estimates(config: ConfigDict, cost: Plan, hardware: Hardware) -> dict[str, Any]:
    by_layer = hlo.cycles_by_layer(cost.text)
    seconds = by_layer.total() / hardware.chip.hertz
    return {
        "cycles": by_layer.total(),
        "step_seconds": seconds,
        "share_of_peak": plain_flops(config) / hardware.chips / seconds / hardware.chip.peak_flops,
        "hours": config.steps * seconds / 3600,
        "loading_cores": batch_seconds(config) / seconds,
        "costliest_layers": {name: x / by_layer.total() for name, x in by_layer.most_common(_COSTLIEST)},
    }


def plain_flops(config: ConfigDict) -> float:
    """The FLOPs of a step with plain kernels. A TPU's own count includes the padding in its kernels."""
    pipeline, learner = build(config)
    with forms_of("plain"):
        key, batch = jax.random.key(0), batch_shapes(config, pipeline)
        lowered = jax.jit(learner.step).lower(jax.eval_shape(learner.init, key), batch, key)
    return (lowered.cost_analysis() or {})["flops"] * config.accumulate


def batch_seconds(config: ConfigDict) -> float:
    """The processor time to load a batch here. Built-in music replaces data that is not prepared."""
    names = [
        name
        for mixture in (config.data.train, config.data.unlabelled, config.mix.overlay)
        if mixture
        for name in parse_mixture(mixture)
    ]
    if "://" in config.data.dir or not all(is_ready(name, config.data.dir) for name in names):
        changes = {"data.train": _STAND_IN, "data.unlabelled": "", "data.dir": str(cache_folder() / "data")}
        config = resolve(
            config, changes | {"init_from": "", "mix.stems": 0, "mix.overlay": "", "mix.overlay_programs": ""}
        )
    batches, seconds = build_batches(config, build(config)[0])[0], []
    for step in range(_TIMED_BATCHES):
        start = time.process_time()
        batches(step)
        seconds.append(time.process_time() - start)
    return statistics.median(seconds)
