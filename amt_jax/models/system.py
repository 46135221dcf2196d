"""A front end and a network: all that lies between audio and rolls, for training and inference alike."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from amt_jax.audio.framing import Audio, Features, Frontend
from amt_jax.models.layers import Rolls
from amt_jax.models.parallel import gathered, per_device
from amt_jax.notes.rolls import Grid

Variables = dict[str, PyTree]  # `params` and `batch_stats`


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
class System:
    frontend: Frontend
    network: Network
    grid: Grid
    score_second_pass: bool = True
    dtype: str = "float32"
    remat: bool = False

    @property
    def gives_logits(self) -> bool:
        return getattr(self.network.transcriber, "gives_logits", True)

    def features(self, audio: Audio) -> Features:
        return per_device(self.frontend, audio)

    def init(self, key: PRNGKeyArray) -> Variables:
        # No weight's shape depends on the length; 16 frames are the fewest that a U-net can halve four times.
        audio = jax.ShapeDtypeStruct((1, self.frontend.samples(16)), jnp.float32)
        features = jnp.zeros(jax.eval_shape(self.frontend, audio).shape)
        return {"batch_stats": {}, **self.network.init(key, features, train=False)}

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
        """The transcription among a network's outputs, as probabilities and a velocity in [0, 1]."""
        rolls = passes.second if passes.second is not None and self.score_second_pass else passes.first
        if not self.gives_logits:
            return rolls
        return {name: roll if name == "velocity" else nn.sigmoid(roll) for name, roll in rolls.items()}


def cast(tree: PyTree, dtype: str) -> PyTree:
    def convert(x: Array) -> Array:
        return x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(convert, tree)
