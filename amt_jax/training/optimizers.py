"""Optimizers and their schedules, from a config's `optimizer` section."""

import dataclasses
import math
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PyTree

from amt_jax.errors import UsageError, unknown
from amt_jax.methods.method import State
from amt_jax.models.pipeline import Variables
from amt_jax.training.parameter_groups import Groups

_NAMES = ("adam", "sgd", "muon")


@dataclasses.dataclass(frozen=True)
class Optimizer:
    name: Literal["adam", "sgd", "muon"]
    learning_rate: float
    warmup_steps: int
    decay_rate: float
    decay_every: int
    decay_at: tuple[int, ...]  # if given, the rate decays at these steps and no others
    cooldown: float  # the share of the run, at its end, over which the rate falls to 0
    cosine: bool  # in place of the decays and the cooldown
    clip_norm: float  # 0 for none
    momentum: float
    weight_decay: float
    average: float  # the decay of the weights' moving average; 0 for none
    # These two name the model's parameters, and come to `build` as `Groups`.
    learning_rate_scales: str
    weight_decay_scales: str

    def __post_init__(self) -> None:
        if self.name not in _NAMES:
            raise unknown("optimizer.name", self.name, _NAMES)
        if not all(isinstance(step, int) and step > 0 for step in self.decay_at):
            raise UsageError(f"optimizer.decay_at is {self.decay_at}; give steps, such as (1000, 2000)")

    def schedule(self, steps: int) -> optax.Schedule:
        def rate(done: Int[Array, ""]) -> Float[Array, ""]:
            warmth = jnp.minimum((done + 1) / (self.warmup_steps + 1), 1)
            if self.cosine:
                gone = jnp.clip((done - self.warmup_steps) / max(steps - self.warmup_steps, 1), 0, 1)
                return self.learning_rate * warmth * (1 + jnp.cos(jnp.pi * gone)) / 2
            left = jnp.clip((steps - done) / max(self.cooldown * steps, 1), 0, 1) if self.cooldown else 1
            decays = (
                sum(done >= step for step in self.decay_at) if self.decay_at else done // self.decay_every
            )
            return self.learning_rate * self.decay_rate**decays * warmth * left

        return rate

    def build(self, steps: int, groups: Groups | None = None) -> optax.GradientTransformation:
        frozen, rate_scales, decay_scales = groups or Groups()
        rate, decay = self.schedule(steps), self.weight_decay
        if self.name == "adam":
            descent = optax.adamw(rate, b1=self.momentum, weight_decay=decay)
        elif self.name == "sgd":
            descent = optax.chain(optax.add_decayed_weights(decay), optax.sgd(rate, self.momentum))
        else:
            descent = optax.contrib.muon(
                rate,
                beta=self.momentum,
                weight_decay=decay,
                adam_b2=0.99,
                consistent_rms=0.2,  # so that one rate suits the matrices and the rest, which Adam moves
                muon_weight_dimension_numbers=_wide_matrices,
            )
        if rate_scales or decay_scales:
            descent = _scaled(descent, rate_scales, decay_scales)
        clip = optax.clip_by_global_norm(self.clip_norm) if self.clip_norm else optax.identity()
        if frozen:  # before, so that they do not count in the norm; and after, so that they do not decay
            still = optax.masked(optax.set_to_zero(), frozen)
            clip, descent = optax.chain(still, clip), optax.chain(descent, still)
        return optax.chain(clip, descent, _moving_average(self.average) if self.average else optax.identity())


def _scaled(
    descent: optax.GradientTransformation, rate_scales: PyTree | None, decay_scales: PyTree | None
) -> optax.GradientTransformation:
    """Scaling an update scales its rate. Scaling the weights that the optimizer sees scales their decay."""

    def times(tree: PyTree, scales: PyTree | None) -> PyTree:
        return jax.tree.map(jnp.multiply, tree, scales) if scales else tree

    def update(updates: PyTree, state: optax.OptState, params: PyTree) -> tuple[PyTree, optax.OptState]:
        updates, state = descent.update(updates, state, times(params, decay_scales))
        return times(updates, rate_scales), state

    return optax.GradientTransformation(descent.init, update)


def _wide_matrices(params: PyTree) -> PyTree:
    def choose(path: jax.tree_util.KeyPath, x: Array) -> optax.contrib.MuonDimensionNumbers | None:
        if "kernel" not in str(path[-1]) or getattr(x, "ndim", 0) < 2:
            return None
        # A convolution reads all its leading axes. An LSTM's first axis stacks two separate matrices.
        inputs = (1,) if x.ndim == 3 else tuple(range(x.ndim - 1))
        wide = min(math.prod(x.shape[axis] for axis in inputs), x.shape[-1]) >= 16
        return optax.contrib.MuonDimensionNumbers(inputs, x.ndim - 1) if wide else None

    return jax.tree.map_with_path(choose, params)


class _Average(NamedTuple):
    count: Int[Array, ""]  # type: ignore[assignment]
    averaged: PyTree


def _moving_average(decay: float) -> optax.GradientTransformation:
    """Follows the weights and leaves the updates alone. Early on it forgets faster, to shed the start."""

    def update(updates: PyTree, state: _Average, params: PyTree) -> tuple[PyTree, _Average]:
        share = jnp.maximum(1 - decay, 9 / (state.count + 9))
        # In this form, rounding does not move a weight that is frozen.
        new = optax.apply_updates(params, updates)
        averaged = jax.tree.map(lambda x, old: old + share * (x - old), new, state.averaged)
        return updates, _Average(state.count + 1, averaged)

    return optax.GradientTransformation(lambda params: _Average(jnp.zeros((), int), params), update)


def inference_variables(state: State) -> Variables:
    """The averaged weights, where the optimizer keeps them and has taken a step."""
    average = optax.tree.get(state.optimizer, "_Average")
    if average is None or average.count == 0:
        return state.variables
    return {**state.variables, "params": average.averaged}
