"""Writing notes, in the format that a file's suffix names."""

import csv
import io
import os
import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from amt_jax.errors import InputError, UsageError, naming, unknown
from amt_jax.host.files import PathLike, name_of, write_bytes
from amt_jax.notefiles.formats import DELIMITERS, MIDI_SUFFIXES, SAVED_SUFFIXES, suffix_of
from amt_jax.notefiles.midi_writing import check_tempo, to_midi
from amt_jax.notefiles.part_columns import HEADER, PART_HEADER, part_cells
from amt_jax.notes.notes import Lengths, Notes, changed
from amt_jax.notes.plot import save_piano_roll


def _suffix(target: PathLike | IO[Any], format: str | None) -> str:
    if format is not None and f".{format}" not in SAVED_SUFFIXES:
        raise unknown("format", format, [suffix[1:] for suffix in SAVED_SUFFIXES])
    name = name_of(target)
    unnamed = not isinstance(target, str | os.PathLike) and Path(name).suffix.lower() not in SAVED_SUFFIXES
    return f".{format}" if format else ".mid" if unnamed else suffix_of(name, SAVED_SUFFIXES)


def write_notes(
    notes: Notes, target: PathLike | IO[Any], format: str | None, tempo: float, lengths: Lengths
) -> None:
    name, suffix = name_of(target), _suffix(target, format)
    check_tempo(tempo)
    with naming(name):
        title = Path(name).stem if isinstance(target, str | os.PathLike) else ""
        data = _contents(notes, suffix, title, tempo, lengths)
    if isinstance(target, str | os.PathLike):
        write_bytes(target, data)
    elif not isinstance(target, io.TextIOBase):
        target.write(data)
    elif suffix in DELIMITERS:
        target.write(data.decode())
    else:
        raise UsageError(f"{name}: it is open as text; open it with mode 'wb', or give format='csv'")


def _contents(notes: Notes, suffix: str, title: str, tempo: float, lengths: Lengths) -> bytes:
    if len(notes) and notes.onset[0] < 0:
        raise InputError(f"a note begins at {notes.onset[0]:g} s; shift the notes to 0 or later")
    if lengths == "key_release" and len(notes):
        if notes.release is None:
            raise UsageError("these notes' key releases are unknown; leave out lengths='key_release'")
        if notes.pedal is None or suffix not in MIDI_SUFFIXES:
            notes = changed(notes, offset=notes.release)
    if suffix in MIDI_SUFFIXES:
        return to_midi(notes, tempo, lengths)
    if suffix in DELIMITERS:
        return to_table(notes, DELIMITERS[suffix]).encode(errors="replace")
    with tempfile.TemporaryDirectory() as folder:
        save_piano_roll(notes, picture := Path(folder, "roll.png"), title)
        return picture.read_bytes()


def to_table(notes: Notes, delimiter: str) -> str:
    """Times are to a microsecond."""
    onset = notes.onset.round(6)
    times = ([f"{x:.6f}" for x in column] for column in (onset, np.maximum(notes.offset, onset + 1e-6)))
    header, rows = HEADER, list(zip(*times, notes.pitch.tolist(), notes.velocity.tolist(), strict=True))
    if len(np.unique(notes.part)) > 1 or notes.drums.any():
        cells = [part_cells(part) for part in notes.parts]
        header, rows = HEADER + PART_HEADER, [row + cells[i] for row, i in zip(rows, notes.part, strict=True)]
    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()
