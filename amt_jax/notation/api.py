"""From notes, a note file or a recording to a sheet."""

import dataclasses
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from amt_jax.errors import InputError, UsageError, naming
from amt_jax.host.files import PathLike
from amt_jax.notation.intonation import in_tune
from amt_jax.notation.options import Options
from amt_jax.notation.reading import Reading
from amt_jax.notation.sheet import Sheet
from amt_jax.notefiles import smf
from amt_jax.notefiles.formats import MIDI_SUFFIXES, NOTE_SUFFIXES
from amt_jax.notefiles.loading import read_bytes
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.notes import Notes


def notate(
    source: Notes | PathLike,
    *,
    time: str | None = None,
    key: str | None = None,
    bpm: float | None = None,
    pickup: float | None = None,
    staves: int | None = None,
    title: str | None = None,
    composer: str | None = None,
    parts: str | Sequence[str] | None = None,
    transpose: int | None = None,
    concert_pitch: bool = False,
    tab: bool = False,
    lead_sheet: bool = False,
    paper: str = "a4",
    steady: bool | None = None,
    swing: bool | None = None,
    **hearing: Any,
) -> Sheet:
    """Makes sheet music. What is not given is guessed.

    Args:
        source: Notes; or the path of a note file; or that of a recording. A MIDI file whose notes keep
            to its own bars keeps them, unless `bpm` or another `time` is given.
        time: The time signature, such as `"3/4"`.
        key: Such as `"Eb"`, or `"F#m"` for a minor key: the one that was played, before `transpose`.
        bpm: The tempo, in the metre's beats. Those of 6/8 are dotted quarters.
        pickup: The beats from the first note to the first barline.
        staves: 1 or 2, for a part that is written alone, and for the keyboards among several.
        title: By default a file's name.
        composer: A name to print under the title.
        parts: The names or families of those to write, such as `["Alto Sax", "bass"]`. By default all.
        transpose: Semitones by which all but the drums move up.
        concert_pitch: Writes transposing instruments as they sound.
        tab: Adds a tablature under each guitar and bass.
        lead_sheet: Writes the melody alone, under chord symbols that are named from all the parts.
        paper: `"a4"` or `"letter"`.
        steady: True holds one tempo, and with False the beats follow the playing.
        swing: Whether eighths that are played long and short are written plain, under the word Swing.
        **hearing: For a recording, the options of `transcribe`, such as `model`, `start` or `monophonic`.

    Returns:
        The sheet, which says what was guessed and saves itself.
    """
    options = Options(
        time,
        key,
        bpm,
        pickup,
        staves,
        title,
        composer,
        parts,
        transpose,
        concert_pitch,
        tab,
        lead_sheet,
        paper,
        steady,
        swing,
    )
    if isinstance(source, Notes) or is_note_file(source):
        refuse_hearing(hearing)
    if isinstance(source, Notes):
        return Sheet(Reading(source), options)
    return sheet_of(source, options, functools.partial(_transcribe, **hearing))


def _transcribe(recording: PathLike | bytes, **hearing: Any) -> Notes:
    from amt_jax.inference.api import transcribe

    return transcribe(recording, **with_curves(hearing.get("model", "auto")) | hearing)


def with_curves(model: PathLike) -> dict[str, Any]:
    """The option that has a model hear how a singer drifts, for those that are known to take it."""
    return {"bends": True} if model in ("auto", "general", "band") else {}


def is_note_file(file: PathLike | bytes) -> bool:
    if isinstance(file, bytes):
        return file.startswith((b"MThd", b"onset"))
    return Path(file).suffix.lower() in NOTE_SUFFIXES


def refuse_hearing(options: Mapping[str, Any]) -> None:
    """Where no recording is heard, they would do nothing."""
    if given := [name for name, value in options.items() if value is not None]:
        raise UsageError(f"{', '.join(given)}: no option for notes, which need no hearing; leave that out")


def sheet_of(
    file: PathLike | bytes, options: Options, transcribe: Callable[[PathLike | bytes], Notes]
) -> Sheet:
    """Of a note file or a recording, by its path or as the bytes of standard input."""
    if isinstance(file, bytes):
        name, is_midi = "standard input", file.startswith(b"MThd")
    else:
        name, suffix = os.fspath(file), Path(file).suffix.lower()
        is_midi = suffix in MIDI_SUFFIXES
        if suffix in (".musicxml", ".mxl"):
            raise InputError(f"{name}: it is sheet music already; give a recording, or a MIDI file")
        if options.title is None:
            options = dataclasses.replace(options, title=Path(file).stem)
    notes = read_notes(file) if is_note_file(file) else in_tune(transcribe(file))
    with naming(name):
        sequence = smf.parse(file if isinstance(file, bytes) else read_bytes(file)) if is_midi else None
        return Sheet(Reading(notes, sequence), options)
