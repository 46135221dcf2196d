"""A model as an ONNX file, which gives the activations that a transcriber gives for the same audio."""

import dataclasses
import functools
import importlib.util

import jax
import jax.numpy as jnp

from amt_jax.audio.frontends.framing import Audio
from amt_jax.errors import InputError, UsageError
from amt_jax.inference.api import settings_of
from amt_jax.inference.chunk_size import chunking_for
from amt_jax.inference.chunks import lead_in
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


def metadata_of(model: StoredModel) -> dict[str, float]:
    """What a program must know to feed the file, and to read notes from its rolls."""
    chunking, decoding, sampler = settings_of(model.config)
    if sampler or not model.pipeline.gives_rolls:
        raise InputError(
            "a sampler or a codec of your own is not translated to ONNX; export it as .safetensors"
        )
    pipeline = model.pipeline
    thresholds = {f"{head}_threshold" for head in pipeline.heads}
    return {
        "format_version": FORMAT_VERSION,
        "sample_rate": pipeline.frontend.sample_rate,
        "frame_seconds": pipeline.grid.seconds,
        "lowest_pitch": pipeline.grid.lowest,
        "margin_frames": chunking_for(pipeline, chunking, carry=False).margin,
        **{key: x for key, x in vars(decoding).items() if key in thresholds},
    }


def as_onnx(model: StoredModel, seconds: float) -> bytes:
    """The file takes `seconds` of `audio`, and gives each head's roll."""
    from amt_jax.storage.onnx_graph import to_onnx

    pipeline, metadata = dataclasses.replace(model.pipeline, dtype="float32"), metadata_of(model)
    margin = int(metadata["margin_frames"])
    audio = jax.ShapeDtypeStruct((1, round(seconds * pipeline.frontend.sample_rate)), jnp.float32)
    with forms_of("plain"):
        return to_onnx(
            functools.partial(_rolls, pipeline, model.variables, margin), {"audio": audio}, metadata
        )


def _rolls(pipeline: Pipeline, variables: Variables, margin: int, audio: Audio) -> Rolls:
    """The audio as a single chunk, with the margins that `cut` gives a recording."""
    frontend = pipeline.frontend
    frames = -(-audio.shape[1] // frontend.hop_length)
    chunk = jnp.concatenate([lead_in(audio[0], margin, frontend)[None], audio], axis=1)
    size = frontend.samples(frames + 2 * margin)
    chunk = jnp.pad(chunk, [(0, 0), (0, max(size - chunk.shape[1], 0))])[:, :size]
    rolls = forward(pipeline, None, variables, chunk, jnp.zeros(1, int))
    return {name: roll[:, margin : margin + frames] for name, roll in rolls.items()}
