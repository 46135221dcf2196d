"""On a CPU, a model that can carry its state goes through a long chunk a tile at a time.

The work then stays in the cache, little of it is overlap, and it stops where the recording does.
"""

from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree

from amt_jax.audio.frontends.framing import Audio
from amt_jax.host import tricks
from amt_jax.inference.chunks import Chunk, Chunking
from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables, cast
from amt_jax.notes.rolls import HostRolls

_TILE_FRAMES = 128
_TILES = 12  # in a chunk. A single chunk for the whole recording would leave all cores but one idle.
_BLOCK_FRAMES = 512


class LongChunks(Chunking):
    def stitch(self, results: Iterable[tuple[Chunk, HostRolls]]) -> Iterator[HostRolls]:
        """In blocks no longer than an ordinary chunk's, since progress is told once for each."""
        for rolls in super().stitch(results):
            for first in range(0, len(rolls["frame"]), _BLOCK_FRAMES):
                yield {name: roll[first : first + _BLOCK_FRAMES] for name, roll in rolls.items()}

    def _last_start(self, total: int) -> int:
        """The last chunk is filled with silence, which costs nothing here."""
        stride = self.frames - self.overlap
        return (total - 1) // stride * stride - self.margin


def chunking_for(pipeline: Pipeline, chunking: Chunking) -> Chunking:
    """`LongChunks` where they can stand in for `chunking`: both give the rolls of one pass over the whole."""
    model, frontend = pipeline.network.transcriber, pipeline.frontend
    lag = getattr(model, "stream_lag", None)
    if lag is None or frontend.reach is None or pipeline.network.reconstructor:
        return chunking
    margin = lag + frontend.reach + 1  # the model also takes each frame's change from the last
    margin += margin % 2  # so that pairs of frames stay the same
    suits = chunking.join == "trim" and tricks.fast_kernels() and 4 * margin < _TILES * _TILE_FRAMES
    return LongChunks(_TILES * _TILE_FRAMES, 2 * margin, "trim") if suits else chunking


def carried_rolls(pipeline: Pipeline, variables: Variables, audio: Audio, wanted: Int[Array, ""]) -> Rolls:
    """The rolls of the first `wanted` frames of `LongChunks`. Those within the margins mean nothing."""
    lag, reach, hop = (
        pipeline.network.transcriber.stream_lag,
        pipeline.frontend.reach,
        pipeline.frontend.hop_length,
    )
    assert reach is not None
    padded = jnp.pad(audio, [(0, 0), (reach * hop, reach * hop)])
    variables = cast(variables, pipeline.dtype)

    def tile(first: Array | int, state: PyTree, *mutable: str) -> tuple[Rolls, PyTree]:
        heard = jax.lax.dynamic_slice_in_dim(padded, first * hop, (_TILE_FRAMES + 2 * reach) * hop, axis=1)
        features = cast(pipeline.features(heard)[:, reach:-reach], pipeline.dtype)
        passes, state = pipeline.network.apply({**variables, **state}, features, train=False, mutable=mutable)
        return pipeline.result(cast(passes, "float32")), state

    # Of this call, only the shapes and what is derived from the weights are used, so no more is compiled.
    some_rolls, state = tile(0, {}, "stream", "derived")
    derived = {"derived": state.pop("derived")}

    def advance(number: Array, carry: tuple[Rolls, PyTree]) -> tuple[Rolls, PyTree]:
        (rolls, memory), first = carry, number * _TILE_FRAMES
        new, memory = tile(first, {**memory, **derived}, "stream")
        return {k: jax.lax.dynamic_update_slice_in_dim(rolls[k], new[k], first, 1) for k in rolls}, memory

    frames = audio.shape[1] // hop
    empty = {name: jnp.zeros((len(audio), frames + lag, x.shape[2])) for name, x in some_rolls.items()}
    tiles = -(-jnp.minimum(wanted + lag, frames) // _TILE_FRAMES)
    rolls, _ = jax.lax.fori_loop(0, tiles, advance, (empty, jax.tree.map(jnp.zeros_like, state)))
    return {name: roll[:, lag:] for name, roll in rolls.items()}
