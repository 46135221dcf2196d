"""Reading notes, in the format that a file's suffix names."""

import io
import logging
import os
from pathlib import Path
from typing import IO, Any, NamedTuple

from amt_jax.errors import InputError, naming, unknown
from amt_jax.host.files import PathLike, name_of
from amt_jax.notes.formats import MIDI_SUFFIXES, NOTE_SUFFIXES, suffix_of
from amt_jax.notes.loading import read_bytes, read_open
from amt_jax.notes.midi_reading import from_midi
from amt_jax.notes.notes import Notes
from amt_jax.notes.performance import Performance
from amt_jax.notes.tables import read_table

NoteInput = PathLike | bytes | bytearray | IO[Any]

TABLE_LENGTHS = {"pedal": True, "key_release": False}
ASSUMED = (
    "the header does not say whether the pedal extends the notes, so they are taken to end at key release"
)

_log = logging.getLogger(__name__)


class NoteFile(NamedTuple):
    performance: Performance
    assumed: bool = False  # whether it is a table whose convention had to be guessed


def read_notes(path: NoteInput, *, pedal: bool | None = None, table_lengths: str | None = None) -> Notes:
    """Reads a MIDI file, a CSV or TSV table, or a label file of MAPS or MusicNet.

    Args:
        path: The file, its bytes, or the file opened.
        pedal: True for notes that last as long as the sustain pedal holds them, and False for notes that
            end at key release. Only MIDI allows the choice, and asking a table for the lengths that it lacks
            is an error. The default applies the pedal to MIDI and takes a table as it is.
        table_lengths: `"pedal"` or `"key_release"`: which of the two a table holds.

    Returns:
        The notes, with their key releases and the pedal where the file has those.
    """
    file = read_file(path, table_lengths)
    notes = with_lengths(file.performance, pedal, _name(path))
    if file.assumed and pedal is not None:
        _log.warning("%s: %s; say which with table_lengths=", _name(path), ASSUMED)
    return notes


def read_file(path: NoteInput, table_lengths: str | None = None) -> NoteFile:
    if table_lengths is not None and table_lengths not in TABLE_LENGTHS:
        raise unknown("table_lengths", table_lengths, TABLE_LENGTHS)
    if isinstance(path, str | os.PathLike):
        suffix = None if Path(path).is_fifo() else suffix_of(path, NOTE_SUFFIXES)
        data = read_bytes(path)
    else:
        suffix, data = (
            None,
            read_open(io.BytesIO(path) if isinstance(path, bytes | bytearray) else path, _name(path)),
        )
    if suffix in MIDI_SUFFIXES or (suffix is None and data.startswith((b"MThd", b"RIFF"))):
        with naming(_name(path)):
            return NoteFile(from_midi(data))
    return NoteFile(*read_table(data, _name(path), TABLE_LENGTHS.get(table_lengths or "")))


def _name(path: NoteInput) -> str:
    if isinstance(path, str | os.PathLike):
        return os.fspath(path)
    return "the bytes" if isinstance(path, bytes | bytearray) else name_of(path)


def with_lengths(performance: Performance, pedal: bool | None, name: PathLike) -> Notes:
    """Its notes under a convention, by default its own first."""
    if pedal is not None and pedal not in performance.conventions and len(performance.keys):
        has = "end at key release" if pedal else "count as extended by the pedal"
        raise InputError(
            f"{name}: this table's notes {has}; ask for those lengths, state its own if they differ, "
            "or give MIDI labels"
        )
    return performance.notes(performance.conventions[0] if pedal is None else pedal)
