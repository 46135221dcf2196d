"""The page's sheet music. It is engraved a stretch of bars at a time, as those come into view."""

import collections
import contextlib
import copy
import dataclasses
import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from amt_jax.errors import InputError, UsageError
from amt_jax.notation.features import releases
from amt_jax.notation.options import Options
from amt_jax.notation.reading import Reading
from amt_jax.notation.sheet import Sheet
from amt_jax.notes.notes import Notes
from amt_jax.web import messages
from amt_jax.web.excerpts import Bars
from amt_jax.web.pieces import Piece, notes_of
from amt_jax.web.recent import Recent

MEDIA_TYPES = {
    "musicxml": "application/vnd.recordare.musicxml+xml",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
    "mid": "audio/midi",
}
_NARROWEST, _WIDEST = 50, 600  # millimetres
_KEPT = 4


class Read(NamedTuple):
    """What a piece's scores share."""

    piece: Piece
    reading: Reading
    played: list[int]  # for each note of a sheet, its index among the piece's
    warnings: list[str]


@dataclasses.dataclass
class Written:
    """`choices` are `notate`'s options, with `downbeat` for `pickup`, `leftOut` for `parts`, and a `pace`."""

    read: Read
    choices: dict[str, Any]
    sheet: Sheet
    warnings: list[str]

    @property
    def stretch(self) -> int:
        """The bars that are engraved at once."""
        return 8 if len(self.sheet.parts) > 2 else 32

    @functools.cached_property
    def _bars(self) -> Bars:
        return Bars(self.sheet.musicxml)

    def view(self) -> dict[str, Any]:
        sheet = self.sheet
        return {
            **{name: getattr(sheet, name) for name in ("time", "key", "bpm", "steady", "swing")},
            "barlines": sheet.barlines.round(3).tolist(),
            "releases": releases(sheet.notes).round(3).tolist(),
            "ends": sheet.ends.tolist(),
            "played": self.read.played,
            "stretch": self.stretch,
            "warnings": self.read.warnings + self.warnings,
        }

    def pages(self, index: int, width: float) -> list[str]:
        from amt_jax.notation import engraving

        first, end = index * self.stretch, len(self.sheet.barlines) - 2
        if not 0 <= first <= end:
            raise UsageError(f"the score has no stretch {index}")
        last, width = min(first + self.stretch - 1, end), round(min(max(width, _NARROWEST), _WIDEST))
        return engraving.bars_of(self._bars.around(first, last), width, first, last, last == end)


class Sheets(Recent[Written]):
    def __init__(self) -> None:
        super().__init__("score", _KEPT)
        self._last: Written | None = None
        self._one_at_a_time = threading.Lock()

    def write(self, piece: Piece, choices: dict[str, Any]) -> Written:
        """Repeats only what it must of the last one's work."""
        with self._one_at_a_time:
            last = self._last
            read = last.read if last and last.read.piece == piece else _read(piece)
            pickup = None
            if last and last.choices == choices:
                if last.read is read:
                    return last
                if last.read.piece["notes"][0] == piece["notes"][0]:
                    pickup = last.sheet.pickup
            with messages.collected() as warnings:
                sheet = _corrected(
                    _narrowed(read, choices), _options(choices), choices.get("downbeat"), pickup
                )
            self._last = Written(read, choices, sheet, warnings)
            return self._last


def _read(piece: Piece) -> Read:
    with messages.collected() as warnings:
        reading = Reading(notes_of(piece))
    played = _among(reading.played, reading.notes)
    reading.has_set_length[:] = [bool(piece["notes"][index].get("hasSetLength")) for index in played]
    return Read(piece, reading, played, warnings)


def _narrowed(read: Read, choices: dict[str, Any]) -> Reading:
    """Parts are left out by their keys, since a name such as Strings would pick a whole family."""
    left_out, parts = choices.get("leftOut", []), read.piece["parts"]
    reading = copy.copy(read.reading)
    reading.offered = [x for x in reading.players if any(parts[i]["key"] not in left_out for i in x.members)]
    if not reading.offered:
        raise InputError("every part is left out of the score; tick one")
    return reading.paced(choices["pace"]) if "pace" in choices else reading


def _options(choices: dict[str, Any]) -> Options:
    given = {name: value for name, value in choices.items() if name not in ("downbeat", "leftOut", "pace")}
    if given.get("bpm"):
        given["bpm"] *= choices.get("pace", 1)
    try:
        return Options(**given)
    except TypeError as error:
        raise UsageError(f"the score's choices are damaged ({error}); clear them") from None


def _corrected(reading: Reading, options: Options, downbeat: float | None, pickup: float | None) -> Sheet:
    """A bar begins with the note nearest to the second `downbeat`, whatever the metre and the tempo.

    Most edits leave the `pickup` that it needs as it was, which spares writing the score twice.
    """
    if downbeat is None:
        return Sheet(reading, options)
    if pickup is not None:
        with contextlib.suppress(InputError):  # it is longer than a bar of the new metre
            if (sheet := Sheet(reading, dataclasses.replace(options, pickup=pickup))).begins_a_bar(downbeat):
                return sheet
    sheet = Sheet(reading, options)
    if not (moved := sheet.changed(pickup=sheet.pickup_for(downbeat))).begins_a_bar(downbeat):
        sheet = sheet.changed(time=sheet.time)  # an odd bar was in the way
        moved = sheet.changed(pickup=sheet.pickup_for(downbeat))
    return moved


def _among(played: Notes, written: Notes) -> list[int]:
    """A written note has its played one's part and onset, though not always its pitch."""
    chords = collections.defaultdict(list)
    for index, (part, onset, pitch) in enumerate(_rows(played)):
        chords[part, onset].append((pitch, index))
    return [
        min(chords[part, onset], key=lambda x: abs(x[0] - pitch))[1] for part, onset, pitch in _rows(written)
    ]


def _rows(notes: Notes) -> list[list[float]]:
    return np.column_stack([notes.part, notes.onset, notes.pitch]).tolist()
