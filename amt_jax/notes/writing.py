"""Writing notes, in the format that a file's suffix names."""

import io
import os
import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from amt_jax.errors import InputError, UsageError, naming, unknown
from amt_jax.host.files import PathLike, name_of, write_bytes
from amt_jax.notes.arrays import NoteArrays
from amt_jax.notes.formats import DELIMITERS, MIDI_SUFFIXES, SAVED_SUFFIXES, suffix_of
from amt_jax.notes.midi_writing import check_tempo, to_midi
from amt_jax.notes.plot import save_piano_roll


def saved_suffix(target: PathLike | IO[Any], format: str | None) -> str:
    if format is not None and f".{format}" not in SAVED_SUFFIXES:
        raise unknown("format", format, [suffix[1:] for suffix in SAVED_SUFFIXES])
    name = _name(target)
    unnamed = not isinstance(target, str | os.PathLike) and Path(name).suffix.lower() not in SAVED_SUFFIXES
    return f".{format}" if format else ".mid" if unnamed else suffix_of(name, SAVED_SUFFIXES)


def _name(target: PathLike | IO[Any]) -> str:
    return os.fspath(target) if isinstance(target, str | os.PathLike) else name_of(target)


def write_notes(
    notes: NoteArrays, target: PathLike | IO[Any], suffix: str, tempo: float, pedal: bool
) -> None:
    name, is_path = _name(target), isinstance(target, str | os.PathLike)
    check_tempo(tempo)
    with naming(name):
        data = _contents(notes, suffix, Path(name).stem if is_path else "", tempo, pedal)
    if isinstance(target, str | os.PathLike):
        write_bytes(target, data)
    elif not isinstance(target, io.TextIOBase):
        target.write(data)
    elif suffix in DELIMITERS:
        target.write(data.decode())
    else:
        raise UsageError(f"{name}: it is open as text; open it with mode 'wb', or give format='csv'")


def _contents(notes: NoteArrays, suffix: str, title: str, tempo: float, pedal: bool) -> bytes:
    if len(notes) and notes.onset[0] < 0:
        raise InputError(f"a note begins at {notes.onset[0]:g} s; shift the notes to 0 or later")
    if suffix in DELIMITERS:
        return _table(notes, DELIMITERS[suffix]).encode()
    if suffix not in MIDI_SUFFIXES:
        with tempfile.TemporaryDirectory() as folder:
            save_piano_roll(notes, picture := Path(folder, "roll.png"), title)
            return picture.read_bytes()
    if pedal and len(notes) and (notes.release is None or notes.pedal is None):
        raise UsageError("these notes' key releases and pedal are unknown; leave out pedal=True")
    return to_midi(notes, tempo, pedal)


def _table(notes: NoteArrays, delimiter: str) -> str:
    """Times are to a microsecond."""
    onset = notes.onset.round(6)
    rows = zip(onset, np.maximum(notes.offset, onset + 1e-6), notes.pitch, notes.velocity, strict=True)
    template = delimiter.join(["{:.6f}", "{:.6f}", "{}", "{}\n"])
    return delimiter.join(["onset", "offset", "pitch", "velocity\n"]) + "".join(
        template.format(*x) for x in rows
    )
