"""On a CPU, a model that can carry its state goes through a long chunk a tile at a time.

The work then stays in the cache, little of it is overlap, and it stops where the recording does.
"""

import functools
from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from amt_jax.audio.frontends.framing import Audio, Features
from amt_jax.codecs.chunks import Chunk, Padded
from amt_jax.codecs.rolls import HostRolls
from amt_jax.kernels.choice import forms_of
from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables, cast

_TILE_FRAMES = 128
_OPENING_FRAMES = 2**17  # of a first call that is only traced; more than any model looks ahead
_BLOCK_FRAMES = 512

LONG_FRAMES = 12 * _TILE_FRAMES  # a single chunk for the whole recording would leave all cores but one idle


class LongChunks(Padded):
    def stitch(self, results: Iterable[tuple[Chunk, HostRolls]]) -> Iterator[HostRolls]:
        """In blocks no longer than an ordinary chunk's, since progress is told once for each."""
        for rolls in super().stitch(results):
            for first in range(0, len(rolls["frame"]), _BLOCK_FRAMES):
                yield {name: roll[first : first + _BLOCK_FRAMES] for name, roll in rolls.items()}


@functools.lru_cache(32)
def look_ahead(pipeline: Pipeline) -> int:
    """The frames of features after its own that a roll's frame depends on: what a stream holds back."""

    def opening() -> Rolls:
        """It makes its own weights as it goes, which spares a second trace."""
        blank, keys = pipeline.blank(_OPENING_FRAMES), {"params": jax.random.key(0)}
        with forms_of("plain"):
            return pipeline.module.apply({}, blank, train=False, rngs=keys, mutable=True)[0].first

    return _OPENING_FRAMES - min(roll.shape[1] for roll in jax.eval_shape(opening).values())


def carried_rolls(pipeline: Pipeline, variables: Variables, audio: Audio, wanted: Int[Array, ""]) -> Rolls:
    """The rolls of the first `wanted` frames of `LongChunks`. Those within the margins mean nothing."""
    reach, hop = pipeline.frontend.reach, pipeline.frontend.hop_length
    assert reach is not None
    padded, frames = jnp.pad(audio, [(0, 0), (reach * hop, reach * hop)]), audio.shape[1] // hop
    variables = cast(variables, pipeline.dtype)

    # Of this call, only the shapes and what is derived from the weights are used, so no more is compiled.
    opening, state = _stream(pipeline, variables, pipeline.blank(frames).repeat(len(audio), 0), "derived")
    variables = {**variables, "derived": state.pop("derived", {})}
    lags = {name: frames - roll.shape[1] for name, roll in opening.items()}

    def advance(number: Array, carry: tuple[Rolls, PyTree]) -> tuple[Rolls, PyTree]:
        (rolls, memory), first = carry, number * _TILE_FRAMES
        heard = jax.lax.dynamic_slice_in_dim(padded, first * hop, (_TILE_FRAMES + 2 * reach) * hop, axis=1)
        new, memory = _stream(pipeline, {**variables, **memory}, pipeline.features(heard)[:, reach:-reach])
        return {k: jax.lax.dynamic_update_slice_in_dim(rolls[k], new[k], first, 1) for k in rolls}, memory

    empty = {name: jnp.zeros((len(audio), frames + lags[name], x.shape[2])) for name, x in opening.items()}
    tiles = -(-jnp.minimum(wanted + max(lags.values()), frames) // _TILE_FRAMES)
    rolls, _ = jax.lax.fori_loop(0, tiles, advance, (empty, jax.tree.map(jnp.zeros_like, state)))
    return {name: roll[:, lags[name] :] for name, roll in rolls.items()}


def _stream(pipeline: Pipeline, variables: Variables, features: Features, *also: str) -> tuple[Rolls, PyTree]:
    features = cast(features, pipeline.dtype)
    passes, state = pipeline.module.apply(variables, features, train=False, mutable=["stream", *also])
    return pipeline.result(cast(passes, "float32")), state
