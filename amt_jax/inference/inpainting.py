"""A diffusion model fills in the stretch of a recording that it is not allowed to hear."""

from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from amt_jax.audio.frontends.framing import Audio
from amt_jax.audio.sources import Signal
from amt_jax.codecs.chunks import Chunk, Chunking
from amt_jax.codecs.rolls import HostRolls
from amt_jax.host import progress
from amt_jax.inference.activations import joined
from amt_jax.inference.chunks import cut
from amt_jax.methods.sampling import MASKED, Sampler
from amt_jax.models.pipeline import Variables
from amt_jax.storage.stored import StoredModel


def inpaint(
    model: StoredModel,
    chunking: Chunking,
    sampler: Sampler,
    blocks: Iterable[Signal],
    start: float,
    end: float,
    snapshots: int = 1,
) -> Float[np.ndarray, "snapshot time pitch"]:
    """The roll at evenly spaced moments of the denoising, with the audio from `start` to `end` masked.

    The last snapshot is the sample.
    """
    pipeline = model.pipeline
    moments = np.unique(np.linspace(sampler.steps - 1, 0, snapshots).round().astype(int))

    @jax.jit
    def sample(variables: Variables, audio: Audio, first: Int[Array, " batch"]) -> Array:
        frames = first[:, None] + jnp.arange(chunking.frames)
        masked = (frames >= start / pipeline.grid.seconds) & (frames < end / pipeline.grid.seconds)
        # Silenced first, so that nothing of it reaches the neighbouring frames or the chunk's scaling.
        heard = jnp.where(jnp.repeat(masked, pipeline.frontend.hop_length, axis=1), 0, audio)
        features = jnp.where(masked[..., None], MASKED, pipeline.features(heard))
        return sampler(pipeline, variables, features, first)[1][moments, 0]

    def results() -> Iterator[tuple[Chunk, HostRolls]]:
        variables = jax.device_put(model.variables)
        with progress.task("sampling", None, "chunk") as advance:
            for chunk in cut(chunking, blocks, pipeline.frontend):
                rolls = np.asarray(sample(variables, chunk.audio[None], np.array([chunk.first], np.int32)))
                advance(1)
                yield chunk, {str(moment): roll for moment, roll in zip(moments, rolls, strict=True)}

    rolls = joined(chunking.stitch(results()))
    return np.stack(list(rolls.values()) or [np.zeros((0, pipeline.grid.pitches), np.float32)])
