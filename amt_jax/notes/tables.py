"""Notes in tables: ours, and the labels of MAPS and MusicNet."""

import numpy as np

from amt_jax.files import PathLike
from amt_jax.notes.notes import FIELDS, first_fault
from amt_jax.notes.performance import Performance
from amt_jax.notes.spreadsheet import Record, read_rows

_MUSICNET = ("start_time", "end_time", "note")
_LAYOUTS = (
    ("onset", "offset", "pitch"),
    ("onset", "offset", "note"),
    ("onsettime", "offsettime", "midipitch"),
    _MUSICNET,
)
_MUSICNET_RATE = 44_100
# The repackaged MAPS labels have it and ignore the pedal, but it also stands over labels that do not.
_AMBIGUOUS_HEADER = "# onset,offset,note,velocity"


def read_table(path: PathLike, pedal: bool | None = None) -> tuple[Performance, bool]:
    """A note for every row, and whether `pedal`, which says if the pedal extends them, had to be guessed."""
    rows = read_rows(path, *_LAYOUTS)
    layout = next((layout for layout in _LAYOUTS if rows and all(x in rows[0] for x in layout)), _MUSICNET)
    onset, end, pitch, velocity, program = np.array([_note(row, layout) for row in rows]).reshape(-1, 5).T
    stated = bool(rows) and "velocity" in rows[0]
    if fault := first_fault(onset, end, pitch, velocity if stated else np.ones(len(rows))):
        raise rows[fault[0]].error(fault[1])
    assumed = pedal is None and bool(rows) and _AMBIGUOUS_HEADER in rows[0].header.lower()
    pedal = not assumed if pedal is None else pedal
    columns = {"onset": onset, "pitch": pitch, "velocity": velocity, "program": program}
    return Performance.of((pedal,), None, **columns, **{"offset" if pedal else "release": end}), assumed


def _note(row: Record, layout: tuple[str, str, str]) -> tuple[float, ...]:
    """Its onset, end, pitch, velocity and program, the last two NaN where the table lacks them."""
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
    program = row.whole("instrument") - 1 if layout == _MUSICNET else np.nan  # which it counts from 1
    return onset, offset, row.real(pitch), row.real("velocity") if "velocity" in row else np.nan, program
