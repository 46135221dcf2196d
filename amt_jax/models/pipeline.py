"""A front end and a network: all that lies between audio and rolls, for training and inference alike."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from amt_jax.audio.frontends.framing import Audio, Features, Frontend
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.models.layers import Rolls
from amt_jax.models.parallel import gathered, per_device
from amt_jax.notes.rolls import Grid, Target

Variables = dict[str, PyTree]  # `params` and `batch_stats`

_BLANK_FRAMES = 16


class Passes(NamedTuple):
    first: Rolls
    reconstruction: Features | None = None
    second: Rolls | None = None


class Network(nn.Module):
    """A transcriber that, given a reconstructor, runs again on the spectrogram redrawn from its result."""

    transcriber: nn.Module
    reconstructor: nn.Module | None = None

    def transcribe(self, features: Features, train: bool) -> Rolls:
        return self.transcriber(features, train)

    def __call__(self, features: Features, train: bool) -> Passes:
        first = self.transcriber(features, train)
        if self.reconstructor is None:
            return Passes(first)
        reconstruction = self.reconstructor(nn.sigmoid(first["frame"]), features.shape[-1], train)
        return Passes(first, reconstruction, self.transcriber(reconstruction, train))


@dataclasses.dataclass(frozen=True)
class Pipeline:
    frontend: Frontend
    network: Network
    grid: Grid
    score_second_pass: bool = True
    dtype: str = "float32"
    remat: bool = False

    @functools.cached_property
    def heads(self) -> dict[str, Head]:
        """The transcriber's. A plain Flax module declares none, and has the usual ones that it gives."""
        if isinstance(model := self.network.transcriber, Architecture):
            return model.heads
        rolls, _ = jax.eval_shape(
            lambda x: model.init_with_output(jax.random.key(0), x, False), self._blank()
        )
        return {name: head for name, head in usual_heads(self.grid.pitches).items() if name in rolls}

    @property
    def targets(self) -> dict[str, Target]:
        """What a batch holds for the heads to learn."""
        return {
            key: target for name, head in self.heads.items() for key, target in head.targets(name).items()
        }

    @property
    def fewest_frames(self) -> int:
        parts = self.network.transcriber, self.network.reconstructor
        return max(getattr(part, "fewest_frames", 1) for part in parts)

    def features(self, audio: Audio) -> Features:
        return per_device(self.frontend, audio)

    def init(self, key: PRNGKeyArray) -> Variables:
        return {"batch_stats": {}, **self.network.init(key, jnp.zeros(self._blank().shape), train=False)}

    def _blank(self) -> jax.ShapeDtypeStruct:
        """A short crop's features. No weight's shape depends on the length."""
        audio = jax.ShapeDtypeStruct(
            (1, self.frontend.samples(max(self.fewest_frames, _BLANK_FRAMES))), jnp.float32
        )
        return jax.eval_shape(self.frontend, audio)

    def apply(
        self,
        variables: Variables,
        *inputs: PyTree,
        key: PRNGKeyArray | None = None,
        method: Callable[..., Any] = Network.__call__,
    ) -> tuple[Any, PyTree]:
        """Runs `method(network, *inputs, train)` in the compute type; a dropout `key` means training.

        Returns float32 outputs and the new batch statistics.
        """
        train = key is not None

        def run(variables: Variables, inputs: PyTree, key: PRNGKeyArray | None) -> tuple[Any, PyTree]:
            outputs, updated = self.network.apply(
                {**variables, "params": gathered(cast(variables["params"], self.dtype))},
                *cast(inputs, self.dtype),
                method=functools.partial(method, train=train),
                rngs={} if key is None else {"dropout": key},
                mutable=["batch_stats"],
            )
            return cast(outputs, "float32"), updated.get("batch_stats", {})

        if self.remat and train:
            run = jax.checkpoint(run, policy=jax.checkpoint_policies.dots_saveable)
        return run(variables, inputs, key)

    def result(self, passes: Passes) -> Rolls:
        """The transcription among a network's outputs, after each head's activation."""
        rolls = passes.second if passes.second is not None and self.score_second_pass else passes.first
        return {name: self.heads[name].activation(roll) for name, roll in rolls.items()}


def cast(tree: PyTree, dtype: str) -> PyTree:
    def convert(x: Array) -> Array:
        return x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(convert, tree)


def count_parameters(variables: Variables) -> int:
    return sum(x.size for x in jax.tree.leaves(variables["params"]))
