"""Notes in tables: ours, and the labels of MAPS and MusicNet."""

import numpy as np

from amt_jax.files import PathLike
from amt_jax.notes.notes import FIELDS, Notes, first_fault
from amt_jax.notes.spreadsheet import Row, read_rows

_MUSICNET = ("start_time", "end_time", "note")
_LAYOUTS = (
    ("onset", "offset", "pitch"),
    ("onset", "offset", "note"),
    ("onsettime", "offsettime", "midipitch"),
    _MUSICNET,
)
_MUSICNET_RATE = 44_100
_KEY_RELEASE_HEADER = "# onset,offset,note,velocity"  # the repackaged MAPS labels, which ignore the pedal
_DEFAULT_VELOCITY = 64


def read_table(path: PathLike) -> tuple[Notes, bool]:
    """A note for every row, and whether the notes end at key release."""
    rows = read_rows(path, *_LAYOUTS)
    if not rows:
        return Notes.empty(), False
    layout = next(layout for layout in _LAYOUTS if all(column in rows[0] for column in layout))
    columns = np.array([_note(row, layout) for row in rows]).T
    if fault := first_fault(*columns):
        raise rows[fault[0]].error(fault[1])
    return Notes(*columns), _KEY_RELEASE_HEADER in rows[0].header.lower()


def _note(row: Row, layout: tuple[str, str, str]) -> tuple[float, float, float, float]:
    start, end, pitch = layout
    if layout != _MUSICNET:
        onset, offset = row.real(start), row.real(end)
    elif "instrument" in row and "start_beat" in row:
        onset, offset = row.whole(start) / _MUSICNET_RATE, row.whole(end) / _MUSICNET_RATE
    else:
        raise row.error(
            f"{start} may be seconds or MusicNet's samples; give seconds under {','.join(FIELDS)}"
        )
    if onset < 0:
        raise row.error(f"{start} is {row[start]}; give a time of 0 or more")
    return onset, offset, row.real(pitch), row.real("velocity") if "velocity" in row else _DEFAULT_VELOCITY


def format_table(notes: Notes, delimiter: str) -> str:
    """The text of a table, with times to a microsecond."""
    onset = notes.onset.round(6)
    rows = zip(onset, np.maximum(notes.offset, onset + 1e-6), notes.pitch, notes.velocity, strict=True)
    template = delimiter.join(["{:.6f}", "{:.6f}", "{}", "{}\n"])
    return delimiter.join(FIELDS) + "\n" + "".join(template.format(*row) for row in rows)
