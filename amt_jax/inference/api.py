"""From a stored model to a transcriber, and the functions that turn audio into notes."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

from amt_jax.audio.decode import AudioInput
from amt_jax.audio.tuning import STANDARD, check_tuning
from amt_jax.codecs.chunks import Chunking
from amt_jax.codecs.events import Decoding
from amt_jax.codecs.part_rolls import PartRolls
from amt_jax.errors import UsageError
from amt_jax.host.files import PathLike
from amt_jax.inference import solo
from amt_jax.inference.auto import AutoTranscriber
from amt_jax.inference.live import Listener
from amt_jax.inference.pending import Progress
from amt_jax.inference.runner import check_batch_size
from amt_jax.inference.transcriber import BaseTranscriber, Transcriber
from amt_jax.methods.sampling import Sampler
from amt_jax.notes.general_midi import parse_program
from amt_jax.notes.notes import Notes
from amt_jax.storage.bundled import AUTO, BAND, GENERAL
from amt_jax.storage.stored import BUNDLED, StoredModel, read_model, require_trained_code, warn_if_hidden

_STRINGS = 48  # a program that holds a note, spans the keyboard and does not transpose


@functools.cache
def _read_bundled(name: str) -> StoredModel:
    return read_model(name, warn=False)


def _read(model: PathLike) -> StoredModel:
    """Only a bundled model cannot change between calls."""
    warn_if_hidden(model)
    if model in BUNDLED:
        return _read_bundled(model)
    stored = read_model(model)
    require_trained_code(model)
    return stored


def load(model: PathLike = AUTO, **options: Any) -> BaseTranscriber:
    """Makes a model ready to transcribe.

    Args:
        model: A bundled model's name, a workdir or an exported file. `WORKDIR@best`, `WORKDIR@last` and
            `WORKDIR@STEP` pick a checkpoint. `"auto"` picks a bundled model for each recording.
        **options: Each defaults to the model's own setting.
            `onset_threshold`: lower finds more notes, and more false ones.
            `frame_threshold`: lower holds notes longer.
            `shortest_note`: notes shorter than this many seconds are dropped.
            `lowest` and `highest`: the range of pitches, as MIDI numbers or names such as `"C4"`.
            `monophonic`: whether to keep one note at a time.
            `bends`: whether the notes get their pitch curves, which `general` and `band` hear.
            `instruments`: the families that play, such as `["voice", "bass", "drums"]`. It implies `band`.
            `parts`: the names or families of the parts to keep.
            `tuning`: the hertz of the A above middle C, or `"auto"`, the default for a bundled model.
            `program`: the notes' General MIDI instrument, as a number from 0 or a name such as `"violin"`.
            `batch_size`: the chunks that a device takes at once; by default 1 on a CPU, and otherwise 8.
            `steps` and `guidance`: those of a diffusion model's sampler.

    Returns:
        A transcriber, to call on any number of recordings.
    """
    return _auto(options) if model == AUTO else load_one(model, **options)


def load_one(model: PathLike, /, **options: Any) -> Transcriber:
    stored = _read(model)
    if options.get("bends") and "bend" not in stored.pipeline.heads:
        raise UsageError(f"{model} does not follow pitch curves; leave out bends, or use the model general")
    if options.get("instruments") and not isinstance(stored.pipeline.codec, PartRolls):
        raise UsageError(f"{model} does not tell instruments apart; leave those out, or use the model band")
    if not stored.pipeline.gives_rolls and (options.get("onset_threshold") or options.get("frame_threshold")):
        raise UsageError(f"{model} gives no piano rolls, and so has no thresholds; leave those out")
    return transcriber_of(stored, **_with_defaults(model, options))


def _auto(options: dict[str, Any]) -> AutoTranscriber:
    """No model is made yet, so the options' values are checked here."""
    warn_if_hidden(AUTO, [AUTO])
    given = {name: value for name, value in options.items() if value is not None}
    check_tuning(given.pop("tuning", "auto"))
    parse_program(given.pop("program", 0))
    check_batch_size(given.pop("batch_size", 1))
    _sampler_with(None, given.pop("steps", None), given.pop("guidance", None))
    only = BAND if Decoding().changed(**given).instruments else None

    def make(model: str) -> Transcriber:
        """Unlike `load_one`, this lets bends be asked of a piano, which has none."""
        stored = solo.named(_read(model), _read_bundled(BAND)) if model == GENERAL else _read(model)
        return transcriber_of(stored, **_with_defaults(model, options))

    return AutoTranscriber(make, only)


def _with_defaults(model: PathLike, options: dict[str, Any]) -> dict[str, Any]:
    """Another model than a bundled one may have been trained for one instrument, and its own tuning."""
    return options | {"tuning": "auto"} if model in BUNDLED and options.get("tuning") is None else options


def transcribe(
    source: AudioInput,
    sample_rate: int | None = None,
    *,
    model: PathLike = AUTO,
    start: float = 0.0,
    end: float | None = None,
    track: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Notes:
    """Transcribes a recording.

    Args:
        source: An audio or video file, as a path, bytes or an open file; or an array of samples.
        sample_rate: An array's rate, in Hz.
        model: A bundled model's name, `"auto"`, a workdir or an exported file.
        start: Where to begin, in seconds.
        end: Where to stop; by default, where the recording does.
        track: Which of a file's audio tracks, counted from 1; by default, its main one.
        progress: Called now and then with the seconds done and their total, or None if that is unknown.
        **options: Those of `load`.

    Returns:
        The notes, timed from the recording's beginning whatever `start` is.
    """
    return load(model, **options)(source, sample_rate, start=start, end=end, track=track, progress=progress)


def listen(sample_rate: int = 16_000, *, model: PathLike = "live", **options: Any) -> Listener:
    """Begins a live transcription.

    Args:
        sample_rate: The stream's rate, in Hz.
        model: A causal model: the bundled one's name, a workdir or an exported file.
        **options: `onset_threshold`, `frame_threshold`, `lowest` and `highest`, as in `load`.

    Returns:
        A listener for one stream. Its `push` takes samples and returns events, and `finish` ends the stream.
    """
    stored = _read(model)
    chunking, decoding, _ = settings_of(stored.config)
    return Listener(stored.pipeline, stored.variables, chunking, decoding.changed(**options), sample_rate)


def transcriber_of(
    model: StoredModel,
    /,
    *,
    tuning: float | str | None = None,
    program: int | str | None = None,
    batch_size: int | None = None,
    steps: int | None = None,
    guidance: float | None = None,
    **decoding_options: Any,
) -> Transcriber:
    chunking, decoding, sampler = settings_of(model.config)
    if program is None and "bend" in model.pipeline.heads and not isinstance(model.pipeline.codec, PartRolls):
        program = _STRINGS  # what bends its pitch is no piano
    return Transcriber(
        model.pipeline,
        model.variables,
        chunking,
        decoding.changed(**decoding_options),
        _sampler_with(sampler, steps, guidance),
        STANDARD if tuning is None else tuning,
        batch_size,
        program,
    )


def _sampler_with(sampler: Sampler | None, steps: int | None, guidance: float | None) -> Sampler | None:
    given: dict[str, Any] = {k: x for k, x in (("steps", steps), ("guidance", guidance)) if x is not None}
    if given and sampler is None:
        raise UsageError(f"{' and '.join(given)} apply only to a diffusion model; leave that out")
    return sampler and dataclasses.replace(sampler, **given)


def settings_of(config: Mapping[str, Any]) -> tuple[Chunking, Decoding, Sampler | None]:
    """All that transcribing reads of a config."""
    sampler = Sampler(**config["sampler"])
    diffuses = config["diffusion"]["enabled"]
    return Chunking(**config["chunks"]), Decoding(**config["decoding"]), sampler if diffuses else None
