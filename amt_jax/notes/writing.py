"""Writing notes, in the format that a file's suffix names. `Notes` imports this, and not the reverse."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from amt_jax.errors import InputError, UsageError, naming
from amt_jax.files import PathLike, write_bytes, write_text
from amt_jax.notes.formats import DELIMITERS, MIDI_SUFFIXES, suffix_of
from amt_jax.notes.midi_writing import check_tempo, to_midi
from amt_jax.notes.plot import save_piano_roll

if TYPE_CHECKING:
    from amt_jax.notes.notes import Notes


def write_notes(notes: "Notes", path: PathLike, *, tempo: float, pedal: bool) -> None:
    """What `Notes.save` does."""
    suffix = suffix_of(path, (*MIDI_SUFFIXES, *DELIMITERS, ".png"))
    check_tempo(tempo)
    if len(notes) and notes.onset[0] < 0:
        raise InputError(f"{path}: a note begins at {notes.onset[0]:g} s; shift the notes to 0 or later")
    if suffix in MIDI_SUFFIXES:
        if pedal and (notes.release is None or notes.pedal is None):
            raise UsageError(f"{path}: these notes' key releases and pedal are unknown; leave out pedal=True")
        with naming(path):
            data = to_midi(notes, tempo, pedal)
        write_bytes(path, data)
    elif suffix in DELIMITERS:
        write_text(path, _table(notes, DELIMITERS[suffix]))
    else:
        save_piano_roll(notes, path, title=Path(path).stem)


def _table(notes: "Notes", delimiter: str) -> str:
    """Times are to a microsecond."""
    onset = notes.onset.round(6)
    rows = zip(onset, np.maximum(notes.offset, onset + 1e-6), notes.pitch, notes.velocity, strict=True)
    template = delimiter.join(["{:.6f}", "{:.6f}", "{}", "{}\n"])
    return delimiter.join(["onset", "offset", "pitch", "velocity\n"]) + "".join(
        template.format(*x) for x in rows
    )
