"""Reading notes, in the format that a file's suffix names."""

import logging
import os
from pathlib import Path

from amt_jax.errors import InputError, naming, unknown
from amt_jax.host.files import PathLike, name_of
from amt_jax.notefiles.annotation import Annotation
from amt_jax.notefiles.formats import MIDI_SUFFIXES, NOTE_SUFFIXES, suffix_of
from amt_jax.notefiles.loading import NoteInput, read_bytes
from amt_jax.notefiles.midi_reading import from_midi
from amt_jax.notefiles.tables import read_table
from amt_jax.notes.notes import Lengths, Notes, checked_lengths

# What users call the lengths of a table, in `--table-lengths` and `config.data.labels`.
TABLE_LENGTHS: dict[str, Lengths] = {"pedal": "sounding", "key_release": "key_release"}

_log = logging.getLogger(__name__)


def read_notes(path: NoteInput, *, lengths: Lengths | None = None, table_lengths: str | None = None) -> Notes:
    """Reads a MIDI file, a CSV or TSV table, or a label file of MAPS or MusicNet.

    Args:
        path: The file, its bytes, or the file opened.
        lengths: Where the notes end, as in `Notes.save`: `"sounding"` for as long as the sustain pedal holds
            them, or `"key_release"`. Only MIDI allows the choice, and asking a table for the lengths that it
            lacks is an error. The default applies the pedal to MIDI and takes a table as it is.
        table_lengths: `"pedal"` or `"key_release"`: which of the two a table holds. One whose header
            leaves that open needs it for any choice of `lengths`.

    Returns:
        The notes, with their key releases, parts, pedals and bends where the file has those.
    """
    return with_lengths(read_file(path, table_lengths), lengths and checked_lengths(lengths), name_of(path))


def read_file(path: NoteInput, table_lengths: str | None = None) -> Annotation:
    if table_lengths is not None and table_lengths not in TABLE_LENGTHS:
        raise unknown("table_lengths", table_lengths, TABLE_LENGTHS)
    suffix = None
    if isinstance(path, str | os.PathLike) and not Path(path).is_fifo():
        suffix = suffix_of(path, NOTE_SUFFIXES)
    data = read_bytes(path)
    if suffix in MIDI_SUFFIXES or (suffix is None and data.startswith((b"MThd", b"RIFF"))):
        with naming(name_of(path)):
            return from_midi(data)
    return read_table(data, name_of(path), TABLE_LENGTHS.get(table_lengths or ""))


def require_known_lengths(file: Annotation, name: PathLike) -> None:
    if file.assumed:
        raise InputError(
            f"{name}: its header does not say whether the pedal extends the notes; "
            "pass --table-lengths pedal or key-release (table_lengths= in Python), "
            "or if it does, head it onset,offset,pitch,velocity"
        )


def with_lengths(file: Annotation, lengths: Lengths | None, name: PathLike) -> Notes:
    """The file's notes at these lengths, by default the first kind that it has. Logs its warnings."""
    if lengths:
        require_known_lengths(file, name)
    if lengths and lengths not in file.versions and len(file.notes()):
        has = "end at key release" if lengths == "sounding" else "count as extended by the pedal"
        raise InputError(
            f"{name}: this table's notes {has}; ask for those lengths, give MIDI labels, "
            "or pass --table-lengths if that is wrong"
        )
    for remark in file.remarks:
        _log.warning("%s: %s", name, remark)
    return file.notes(lengths)
