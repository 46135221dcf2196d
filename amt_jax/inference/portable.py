"""A model as an ONNX file, which gives the activations that a transcriber gives for the same audio."""

import dataclasses
import functools
import importlib.util

import jax
import jax.numpy as jnp

from amt_jax.audio.frontends.framing import Audio
from amt_jax.errors import InputError, UsageError
from amt_jax.inference.api import settings_of
from amt_jax.inference.chunks import STEADY
from amt_jax.inference.fitting import chunking_for
from amt_jax.inference.runner import forward
from amt_jax.kernels.choice import forms_of
from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.storage.stored import StoredModel

FORMAT_VERSION = 1

_SHORTEST, _LONGEST = 0.5, 60  # seconds; ONNX Runtime takes about 45 MB for each


def check_export(seconds: float) -> None:
    if not _SHORTEST <= seconds <= _LONGEST:
        raise UsageError(
            f"--seconds is {seconds:g}; give {_SHORTEST} to {_LONGEST}, as a longer window needs too much "
            "memory to run, and feed a long recording to it in windows"
        )
    if importlib.util.find_spec("onnx") is None:
        raise InputError("writing ONNX needs the package onnx; install 'amt-jax[onnx]'")


def as_onnx(model: StoredModel, seconds: float) -> bytes:
    """The file takes `seconds` of `audio`, and gives each head's roll."""
    from amt_jax.storage.onnx_graph import to_onnx

    chunking, decoding, sampler = settings_of(model.config)
    if sampler:
        raise InputError("a diffusion model's sampler is not translated to ONNX; export it as .safetensors")
    pipeline = dataclasses.replace(model.pipeline, dtype="float32")
    rate, margin = pipeline.frontend.sample_rate, chunking_for(pipeline, chunking, carry=False).margin
    metadata = {
        "format_version": FORMAT_VERSION,
        "sample_rate": rate,
        "frame_seconds": pipeline.grid.seconds,
        "lowest_pitch": pipeline.grid.lowest,
        "margin_frames": margin,
        **{
            f"{roll}_threshold": x
            for roll, x in decoding.thresholds._asdict().items()
            if roll in pipeline.heads
        },
    }
    audio = jax.ShapeDtypeStruct((1, round(seconds * rate)), jnp.float32)
    with forms_of("plain"):
        return to_onnx(
            functools.partial(_rolls, pipeline, model.variables, margin), {"audio": audio}, metadata
        )


def _rolls(pipeline: Pipeline, variables: Variables, margin: int, audio: Audio) -> Rolls:
    """The audio as a single chunk, with the margins that `Chunking.cut` gives a recording."""
    frontend = pipeline.frontend
    frames = -(-audio.shape[1] // frontend.hop_length)
    length = frontend.lead + margin * frontend.hop_length
    before = jnp.zeros((1, length)) if frontend.is_causal else _before(audio, length, frontend.sample_rate)
    chunk = jnp.concatenate([before, audio], axis=1)
    size = frontend.samples(frames + 2 * margin)
    chunk = jnp.pad(chunk, [(0, 0), (0, max(size - chunk.shape[1], 0))])[:, :size]
    rolls = forward(pipeline, None, variables, chunk, jnp.zeros(1, int))
    return {name: roll[:, margin : margin + frames] for name, roll in rolls.items()}


def _before(audio: Audio, length: int, rate: int) -> Audio:
    """As in `chunks.py`: silence, unless the audio opens on a steady background."""
    tenths = audio[0, : 3 * (rate // 10)].reshape(3, -1)
    levels = jnp.sqrt(jnp.square(tenths - tenths.mean(axis=1, keepdims=True)).mean(axis=1))
    repeated = jnp.tile(tenths[:1], (1, length // tenths.shape[1] + 1))
    return jnp.where(levels.min() > STEADY * levels.max(), repeated[:, repeated.shape[1] - length :], 0)
