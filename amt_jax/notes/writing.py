"""Writing notes, in the format that a file's suffix names. `Notes` imports this, and not the reverse."""

import io
import os
import tempfile
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from amt_jax.errors import InputError, UsageError, naming, unknown
from amt_jax.host.files import PathLike, name_of, write_bytes
from amt_jax.notes.formats import DELIMITERS, MIDI_SUFFIXES, SAVED_SUFFIXES, suffix_of
from amt_jax.notes.midi_writing import check_tempo, to_midi
from amt_jax.notes.plot import save_piano_roll

if TYPE_CHECKING:
    from amt_jax.notes.notes import Notes


def write_notes(
    notes: "Notes", target: PathLike | IO[Any], format: str | None, tempo: float, pedal: bool
) -> None:
    """What `Notes.save` does."""
    is_path = isinstance(target, str | os.PathLike)
    name = os.fspath(target) if isinstance(target, str | os.PathLike) else name_of(target)
    if format is not None and f".{format}" not in SAVED_SUFFIXES:
        raise unknown("format", format, [suffix[1:] for suffix in SAVED_SUFFIXES])
    unnamed = not is_path and Path(name).suffix.lower() not in SAVED_SUFFIXES
    suffix = f".{format}" if format else ".mid" if unnamed else suffix_of(name, SAVED_SUFFIXES)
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


def _contents(notes: "Notes", suffix: str, title: str, tempo: float, pedal: bool) -> bytes:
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


def _table(notes: "Notes", delimiter: str) -> str:
    """Times are to a microsecond."""
    onset = notes.onset.round(6)
    rows = zip(onset, np.maximum(notes.offset, onset + 1e-6), notes.pitch, notes.velocity, strict=True)
    template = delimiter.join(["{:.6f}", "{:.6f}", "{}", "{}\n"])
    return delimiter.join(["onset", "offset", "pitch", "velocity\n"]) + "".join(
        template.format(*x) for x in rows
    )
