"""Reading notes, in the format that a file's suffix names."""

import logging
from typing import NamedTuple

from amt_jax.errors import InputError, naming, unknown
from amt_jax.files import PathLike
from amt_jax.notes.formats import MIDI_SUFFIXES, NOTE_SUFFIXES, suffix_of
from amt_jax.notes.loading import read_bytes
from amt_jax.notes.midi_reading import from_midi
from amt_jax.notes.notes import Notes
from amt_jax.notes.performance import Performance
from amt_jax.notes.tables import read_table

TABLE_LENGTHS = {"pedal": True, "key_release": False}
ASSUMED = (
    "the header does not say whether the pedal extends the notes, so they are taken to end at key release"
)

_log = logging.getLogger(__name__)


class NoteFile(NamedTuple):
    performance: Performance
    assumed: bool = False  # whether it is a table whose convention had to be guessed


def read_notes(path: PathLike, *, pedal: bool | None = None, table_lengths: str | None = None) -> Notes:
    """Reads a MIDI file, a CSV or TSV table, or a label file of MAPS or MusicNet.

    Args:
        path: The file.
        pedal: True for notes that last as long as the sustain pedal holds them, and False for notes that
            end at key release. Only MIDI allows the choice, and asking a table for the lengths that it lacks
            is an error. The default applies the pedal to MIDI and takes a table as it is.
        table_lengths: `"pedal"` or `"key_release"`: which of the two a table holds.

    Returns:
        The notes, with their key releases and the pedal where the file has those.
    """
    file = read_file(path, table_lengths)
    notes = with_lengths(file.performance, pedal, path)
    if file.assumed and pedal is not None:
        _log.warning("%s: %s; say which with table_lengths=", path, ASSUMED)
    return notes


def read_file(path: PathLike, table_lengths: str | None = None) -> NoteFile:
    if table_lengths is not None and table_lengths not in TABLE_LENGTHS:
        raise unknown("table_lengths", table_lengths, TABLE_LENGTHS)
    if suffix_of(path, NOTE_SUFFIXES) not in MIDI_SUFFIXES:
        return NoteFile(*read_table(path, TABLE_LENGTHS.get(table_lengths or "")))
    data = read_bytes(path)
    with naming(path):
        return NoteFile(from_midi(data))


def with_lengths(performance: Performance, pedal: bool | None, name: PathLike) -> Notes:
    """Its notes under a convention, by default its own first."""
    if pedal is not None and pedal not in performance.conventions and len(performance.keys):
        has = "end at key release" if pedal else "count as extended by the pedal"
        raise InputError(
            f"{name}: this table's notes {has}; ask for those lengths, state its own if they differ, "
            "or give MIDI labels"
        )
    return performance.notes(performance.conventions[0] if pedal is None else pedal)
