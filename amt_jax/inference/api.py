"""From a stored model to a transcriber, and the two functions that turn audio into notes."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from amt_jax.audio.decode import AudioInput
from amt_jax.errors import UsageError
from amt_jax.files import PathLike
from amt_jax.inference.chunks import Chunking
from amt_jax.inference.transcriber import Progress, Transcriber
from amt_jax.methods.diffusion import Sampler
from amt_jax.notes.decoding import Decoding
from amt_jax.notes.notes import Notes
from amt_jax.storage.stored import BUNDLED, Model, read_model

_read_bundled = functools.cache(read_model)  # only these cannot change between calls


def load(model: PathLike = "piano", **options: Any) -> Transcriber:
    """Makes a model ready to transcribe.

    Args:
        model: A bundled model's name, a workdir or an exported file.
        **options: Each defaults to the model's own setting.
            `onset_threshold`: lower finds more notes, and more false ones.
            `frame_threshold`: lower holds notes longer.
            `shortest_note`: notes shorter than this many seconds are dropped.
            `steps` and `guidance`: those of a diffusion model's sampler.

    Returns:
        A transcriber, to call on any number of recordings.
    """
    return transcriber_of(_read_bundled(model) if model in BUNDLED else read_model(model), **options)


def transcribe(
    source: AudioInput,
    sample_rate: int | None = None,
    *,
    model: PathLike = "piano",
    start: float = 0.0,
    end: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Notes:
    """Transcribes a recording.

    Args:
        source: The path of an audio or video file, or an array of samples.
        sample_rate: An array's rate, in Hz.
        model: A bundled model's name, a workdir or an exported file.
        start: Where to begin, in seconds.
        end: Where to stop; by default, where the recording does.
        progress: Called now and then with the seconds done and their total, or None if that is unknown.
        **options: Those of `load`.

    Returns:
        The notes, timed from the recording's beginning whatever `start` is.
    """
    return load(model, **options)(source, sample_rate, start=start, end=end, progress=progress)


def transcriber_of(
    model: Model,
    *,
    onset_threshold: float | None = None,
    frame_threshold: float | None = None,
    shortest_note: float | None = None,
    steps: int | None = None,
    guidance: float | None = None,
) -> Transcriber:
    chunking, decoding, sampler = settings_of(model.config)
    decoding = decoding.changed(
        onset_threshold=onset_threshold, frame_threshold=frame_threshold, shortest_note=shortest_note
    )
    sampling: dict[str, Any] = {k: x for k, x in (("steps", steps), ("guidance", guidance)) if x is not None}
    if sampling and sampler is None:
        raise UsageError(f"{' and '.join(sampling)} apply only to a diffusion model; leave that out")
    sampler = sampler and dataclasses.replace(sampler, **sampling)
    return Transcriber(model.system, model.variables, chunking, decoding, sampler)


def settings_of(config: Mapping[str, Any]) -> tuple[Chunking, Decoding, Sampler | None]:
    """All that transcribing reads of a config."""
    sampler = Sampler(**config["sampler"])
    diffuses = config["diffusion"]["enabled"]
    return Chunking(**config["chunks"]), Decoding(**config["decoding"]), sampler if diffuses else None
