"""Notes in tables: ours, the labels of MAPS and MusicNet, and those that other tools write."""

import dataclasses
import re
from typing import Any

import numpy as np

from amt_jax.notefiles import columns
from amt_jax.notefiles.annotation import Annotation, annotate
from amt_jax.notefiles.part_columns import HEADER, PART_HEADER, read_parts
from amt_jax.notefiles.spreadsheet import Record, parse_rows
from amt_jax.notes.checks import MAX_NOTES, Column, first_fault
from amt_jax.notes.notes import Lengths
from amt_jax.notes.pitches import from_hertz, to_hertz

_BARE = ("onset", "offset", "value")  # a table with no header, as Audacity and MIREX have
_MUSICNET = ("starttime", "endtime", "note")
_MUSICNET_RATE = 44_100
# The repackaged MAPS labels have it and ignore the pedal, but it also stands over labels that do not.
_AMBIGUOUS_HEADER = "# onset,offset,note,velocity"
_LOWEST_PITCH = 12  # a column that is mostly below it holds no pitches, as keys or as hertz
_HIGHEST_USUAL = 90  # as a pitch; values that are mostly above it may well be hertz
_LONGEST_USUAL = 20  # seconds; notes that are mostly longer, or further apart, may well be in milliseconds


def read_table(data: bytes, name: str, lengths: Lengths | None = None) -> Annotation:
    """A note for every row. `lengths` says where they end, which most headers imply."""
    rows = parse_rows(
        data, name, columns.roles, HEADER[:3], bare=_BARE, open_ended="pitch_bend", most=MAX_NOTES
    )
    table = _Table(rows).columns() if rows else dict.fromkeys(("onset", "end", "pitch"), np.zeros(0))
    unknown = lengths is None and bool(rows) and _AMBIGUOUS_HEADER in rows[0].header.lower()
    table["release" if lengths == "key_release" else "offset"] = table.pop("end")
    return dataclasses.replace(annotate(table, [lengths or "sounding"]), assumed=unknown)


class _Table:
    def __init__(self, rows: list[Record]) -> None:
        self._first, self._names = rows[0], columns.roles(rows[0].columns) or {}
        self._units = {role: columns.unit(name) for role, name in self._names.items()}
        below = {role: rows[0][name].strip("()[] ").lower() for role, name in self._names.items()}
        has_units = below["onset"] in columns.UNITS
        if has_units:
            self._units |= {role: unit for role, unit in below.items() if unit in columns.UNITS}
        self._rows = rows[has_units:]
        self._is_musicnet = {*_MUSICNET, "instrument", "startbeat"} <= set(
            map(columns.joined, rows[0].columns)
        )
        # We write seconds to six decimals, and MIDI numbers.
        self._is_ours = rows[0].columns[:4] == list(HEADER) and re.search(r"\.\d{6}$", rows[0]["onset"])

    def columns(self) -> dict[str, Any]:
        onset, end = self._times()
        pitch = self._pitches()
        found: dict[str, Any] = {"onset": onset, "end": end, "pitch": np.rint(pitch), **self._velocities()}
        if (onset < 0).any():
            row, name = self._rows[int(np.argmax(onset < 0))], self._names["onset"]
            raise row.error(f"{name} is {row[name]}; give a time of 0 or more")
        if fault := first_fault({**found, "offset": end}):
            raise self._rows[fault[0]].error(fault[1])
        if (pitch != found["pitch"]).any():
            found["exact_pitch"] = pitch
        if self._is_musicnet:  # which counts its programs from 1
            programs = np.array([row.whole("instrument") - 1 for row in self._rows])
            found |= {"program": programs} if np.isin(programs, range(128)).all() else {}
        elif self._rows and any(name in self._first for name in PART_HEADER):
            found["part"], found["parts"] = read_parts(self._rows)
        return found

    def _numbers(self, role: str) -> Column:
        return np.array([row.real(self._names[role]) for row in self._rows])

    def _times(self) -> tuple[Column, Column]:
        """Onsets and ends in seconds. Where no unit is stated, the values must leave no doubt."""
        role = "offset" if "offset" in self._names else "duration"
        onset, stated = self._seconds("onset"), self._seconds(role)
        end = stated if role == "offset" else onset + stated
        if self._is_ours or self._is_musicnet or not len(onset):
            return onset, end
        length = np.median(end - onset)
        if not self._first.header and (length <= 0 or np.median(self._numbers("pitch")) < _LOWEST_PITCH):
            raise self._first.error(
                "it has no header, and its columns are not in the order onset, offset, pitch; "
                "add one that names them, such as onset,pitch_hz,duration"
            )
        gaps = np.diff(np.unique(onset))
        gap = np.median(gaps) if len(gaps) and not (np.append(onset, self._numbers(role)) % 1).any() else 0
        for each, size, what in ((role, length, "last"), ("onset", gap, "are apart by")):
            if size > _LONGEST_USUAL and not self._units[each]:
                raise self._first.error(
                    f"the times may be in milliseconds, since in seconds its notes {what} about {size:g}; "
                    f"head them onset_ms and {role}_ms, or onset_s and {role}_s"
                )
        return onset, end

    def _seconds(self, role: str) -> Column:
        name, unit = self._names[role], self._units[role]
        if self._is_musicnet:
            return np.array([row.whole(name) for row in self._rows]) / _MUSICNET_RATE
        if unit not in columns.SECONDS:
            raise self._first.error(f"{name} is in {unit}, whose length is unknown; give seconds")
        like_musicnet = tuple(columns.joined(self._names.get(x, "")) for x in HEADER[:3]) == _MUSICNET
        if like_musicnet and not unit and not any((self._numbers(x) % 1).any() for x in ("onset", "offset")):
            raise self._first.error(
                f"{name} may be seconds or MusicNet's samples; give seconds under {','.join(HEADER)}"
            )
        return self._numbers(role) * columns.SECONDS[unit]

    def _pitches(self) -> Column:
        """As MIDI numbers, with their fractions. Where no unit is stated, the values must leave no doubt."""
        values, unit, name = self._numbers("pitch"), self._units["pitch"], self._names["pitch"]
        if unit or not len(values):
            return from_hertz(values) if unit in columns.HERTZ else values
        too_high, fractional = values.max() > 127, (values % 1).any()
        tempered = fractional and (np.abs((from_hertz(values) + 0.5) % 1 - 0.5) < 0.01).all()
        if name == "value" and values.min() > 20 and (too_high or tempered):
            return from_hertz(values)
        high, count = np.median(values) > _HIGHEST_USUAL, len(set(values))
        if fractional:
            doubtful = name == "value" or high or (tempered and count > 2)
        else:  # below 128 Hz about one whole number in four is a key's frequency
            rounded = np.isin(values, np.rint(to_hertz(np.arange(21, 48)))).all()
            doubtful = {
                "value": high or (rounded and count > 1),
                "pitch": rounded and not self._is_ours and count > (1 if high else 3),
            }.get(name, False)
        if too_high or doubtful:
            index = int(np.argmax(values > 127 if too_high else values % 1 > 0))
            cure = "head it" if self._first.header else "add a header: onset, offset, and"
            raise self._rows[index].error(
                f"the pitch is {values[index]:g}, which may be in hertz; {cure} pitch_hz or pitch_midi"
            )
        return values

    def _velocities(self) -> dict[str, Column]:
        if "velocity" not in self._names or not any(row[self._names["velocity"]] for row in self._rows):
            return {}
        values = self._numbers("velocity")
        are_shares = 0 <= values.min() <= values.max() <= 1 and (
            (values % 1).any() or self._names["velocity"] == "level"
        )
        return {"velocity": np.maximum(np.rint(values * 127), 1) if are_shares else values}
