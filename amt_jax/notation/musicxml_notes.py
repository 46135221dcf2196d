"""A voice's notes and rests as MusicXML. Note 7 has the id `note7`, and what is tied to it `note7-TICK`."""

import dataclasses
import itertools
from collections.abc import Iterator

from amt_jax.notation.bars import Item
from amt_jax.notation.layout import Layout
from amt_jax.notation.values import WHOLE, Value
from amt_jax.notation.voices import Struck

_TYPE_NAMES = ("whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th")
TYPES = {WHOLE >> halvings: name for halvings, name in enumerate(_TYPE_NAMES)}
_ACCIDENTALS = {-2: "flat-flat", -1: "flat", 0: "natural", 1: "sharp", 2: "double-sharp"}


def tag(name: str, *content: object, **attributes: object) -> str:
    """Nothing is escaped. An underscore in an attribute's name stands for a hyphen."""
    opening = name + "".join(f' {key.replace("_", "-")}="{value}"' for key, value in attributes.items())
    return f"<{opening}>{''.join(map(str, content))}</{name}>" if content else f"<{opening}/>"


@dataclasses.dataclass
class VoiceWriter:
    layout: Layout
    staff: int
    voice: int
    stem: str | None = None  # None leaves that to the engraver

    def __post_init__(self) -> None:
        self._staff, self._voice = tag("staff", self.staff + 1), tag("voice", 4 * self.staff + self.voice + 1)

    def whole_rest(self, ticks: int) -> str:
        return tag("note", tag("rest", measure="yes"), tag("duration", ticks), self._voice, self._staff)

    def lines(self, items: list[Item]) -> Iterator[str]:
        for item, tuplet_mark in zip(items, _tuplet_marks(items), strict=True):
            if item.chord is None:
                yield self._rest(item, tuplet_mark)
                continue
            if item.begins:
                yield from self._graces(item.chord.graces)
            ties = ["stop"] * (not item.begins) + ["start"] * (item.chord.end > item.value.end)
            for index, note in enumerate(item.chord.notes):
                yield self._note(note, item, ties, tuplet_mark, is_first=index == 0)

    def _rest(self, item: Item, tuplet_mark: str) -> str:
        length = tag("duration", item.value.end - item.value.start)
        content = tag("rest"), length, self._voice, _type(item.value), _ratio(item.value), self._staff
        return tag(
            "note", *content, _notations(tuplet_mark), **({"print_object": "no"} if item.hidden else {})
        )

    def _note(self, note: Struck, item: Item, ties: list[str], tuplet_mark: str, is_first: bool) -> str:
        return tag(
            "note",
            "" if is_first else tag("chord"),
            self._pitch(note),
            tag("duration", item.value.end - item.value.start),
            *(tag("tie", type=tie) for tie in ties),
            self._voice,
            _type(item.value),
            self._accidental(note) if item.begins else "",
            _ratio(item.value),
            tag("stem", self.stem) if self.stem else "",
            self._staff,
            _beams(item.beams) if is_first else "",
            _notations("".join(tag("tied", type=tie) for tie in ties) + (tuplet_mark if is_first else "")),
            id=f"note{note.number}" + ("" if item.begins else f"-{item.value.start}"),
        )

    def _graces(self, notes: list[Struck]) -> Iterator[str]:
        """One alone is a slashed eighth, and several are beamed sixteenths."""
        for note in notes:
            join = "begin" if note is notes[0] else "end" if note is notes[-1] else "continue"
            slash, kind, beams = (
                ("yes", "eighth", "") if len(notes) == 1 else ("no", "16th", _beams(2 * [join]))
            )
            head = tag("grace", slash=slash), self._pitch(note), self._voice, tag("type", kind)
            yield tag("note", *head, self._accidental(note), self._staff, beams, id=f"note{note.number}")

    def _pitch(self, note: Struck) -> str:
        letter, sharps, octave = self.layout.names[note.number]
        return tag(
            "pitch", tag("step", letter), tag("alter", sharps) if sharps else "", tag("octave", octave)
        )

    def _accidental(self, note: Struck) -> str:
        sharps = self.layout.names[note.number].sharps
        return tag("accidental", _ACCIDENTALS[sharps]) if note.number in self.layout.signed else ""


def _type(value: Value) -> str:
    return tag("type", TYPES[value.undotted]) + (tag("dot") if value.written > value.undotted else "")


def _ratio(value: Value) -> str:
    if not (tuplet := value.tuplet):
        return ""
    counts = tag("actual-notes", tuplet.actual), tag("normal-notes", tuplet.normal)
    unit = TYPES[(tuplet.end - tuplet.start) // tuplet.normal]
    return tag("time-modification", *counts, tag("normal-type", unit))


def _beams(beams: list[str]) -> str:
    return "".join(tag("beam", beam, number=level) for level, beam in enumerate(beams, 1))


def _notations(content: str) -> str:
    return content and tag("notations", content)


def _tuplet_marks(items: list[Item]) -> Iterator[str]:
    """For each item. Of beamed tuplets in a row, only the first shows its number."""
    previous = None
    for tuplet, run in itertools.groupby(items, lambda item: item.value.tuplet):
        group = list(run)
        if tuplet is None:
            yield from [""] * len(group)
            previous = None
            continue
        beamed, shape = all(item.beams for item in group), [item.value.written for item in group]
        silent = all(item.hidden for item in group)
        shown = "none" if silent or (beamed and shape == previous) else "actual"
        yield tag("tuplet", type="start", bracket="no" if beamed or silent else "yes", show_number=shown)
        yield from [""] * (len(group) - 2)
        yield tag("tuplet", type="stop")
        previous = shape
