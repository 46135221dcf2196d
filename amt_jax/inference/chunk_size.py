"""Fits a config's chunks to what its model needs."""

import functools

import jax

from amt_jax import registry
from amt_jax.codecs.chunks import TOGETHER, Chunking
from amt_jax.inference import program_cache
from amt_jax.inference.streaming import LONG_FRAMES, LongChunks, look_ahead
from amt_jax.kernels.choice import forms_of
from amt_jax.models.pipeline import Pipeline


def chunking_for(pipeline: Pipeline, asked: Chunking, carry: bool) -> Chunking:
    """Where the model's reach is known, trimmed chunks give the rolls of one pass over the whole.

    With `carry` they are `LongChunks`, and otherwise they overlap by at least that reach.
    """
    model, frontend = pipeline.model, pipeline.frontend
    asked = pipeline.codec.chunking(asked, pipeline.frames)
    if not _accepts_length(pipeline, asked.frames):
        return Chunking(pipeline.frames, pipeline.frames * asked.overlap // asked.frames, asked.join)
    streams = model.can_stream and pipeline.gives_rolls and not (model.is_causal or pipeline.reconstructor)
    if not streams or frontend.reach is None or asked.join != "trim":
        return asked
    reach = (
        program_cache.cached_int(look_ahead, pipeline)
        if program_cache.suits(pipeline)
        else look_ahead(pipeline)
    )
    margin = reach + frontend.reach + 1  # the model also takes each frame's change from the last
    margin += -margin % TOGETHER
    if carry and 4 * margin < LONG_FRAMES:
        return LongChunks(LONG_FRAMES, 2 * margin, "trim")
    more = max(2 * margin - asked.overlap, 0)
    return Chunking(asked.frames + more, asked.overlap + more, "trim")


@functools.lru_cache(32)
def _accepts_length(pipeline: Pipeline, frames: int) -> bool:
    """Whether weights made for a training crop fit this length too, as a positional embedding may not."""
    if frames == pipeline.frames or registry.is_shipped(type(pipeline.model)):  # tracing costs time
        return True
    try:
        with forms_of("plain"):  # one form is quicker to trace than all
            jax.eval_shape(lambda: pipeline.predict(pipeline.init(jax.random.key(0)), pipeline.blank(frames)))
    except Exception:  # whatever a model raises for shapes that do not agree
        return False
    return True
