"""The two functions that turn audio into notes."""

import functools
from collections.abc import Callable
from typing import Any

from amt_jax.files import PathLike
from amt_jax.inference.transcriber import Source, Transcriber
from amt_jax.notes.notes import Notes
from amt_jax.storage.stored import BUNDLED, read_model


def load(model: PathLike = "piano", **options: Any) -> Transcriber:
    """A transcriber to call on many recordings, from a bundled model's name, a workdir or an exported file.

    The options are `onset_threshold`, `frame_threshold` and `shortest_note` (seconds), and for a diffusion
    model `steps` and `guidance`. Each defaults to the model's own setting.
    """
    return Transcriber(read_model(model), **options)


_load_once = functools.lru_cache(maxsize=2)(load)


def transcribe(
    source: Source,
    sample_rate: int | None = None,
    *,
    model: PathLike = "piano",
    start: float = 0.0,
    end: float | None = None,
    **options: Any,
) -> Notes:
    """The notes of an audio or video file, or of an array at `sample_rate`, from `start` to `end` seconds.

    `model` and the options are those of `load`.
    """
    # Only a bundled model cannot change between calls.
    loader: Callable[..., Transcriber] = _load_once if model in BUNDLED else load
    return loader(model, **options)(source, sample_rate, start=start, end=end)
