"""A voice's notes and rests as MusicXML. Note 7 has the id `note7`, and what is tied to it `note7-TICK`.

In a tablature they are `fret7` and `fret7-TICK`.
"""

import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator
from xml.sax.saxutils import escape

from amt_jax.notation.bars import Item
from amt_jax.notation.drums import drum_of
from amt_jax.notation.keys import Name
from amt_jax.notation.layout import PartLayout
from amt_jax.notation.values import WHOLE, Value
from amt_jax.notation.voices import Struck

_TYPE_NAMES = ("whole", "half", "quarter", "eighth", "16th", "32nd", "64th", "128th")
TYPES = {WHOLE >> halvings: name for halvings, name in enumerate(_TYPE_NAMES)}
_ACCIDENTALS = {-2: "flat-flat", -1: "flat", 0: "natural", 1: "sharp", 2: "double-sharp"}
_SYLLABIC = {(False, False): "single", (False, True): "begin", (True, True): "middle", (True, False): "end"}
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def plain(text: str) -> str:
    return escape(_NOT_XML.sub(" ", text))


def tag(name: str, *content: object, **attributes: object) -> str:
    """Nothing is escaped. An underscore in an attribute's name stands for a hyphen."""
    opening = name
    for key, value in attributes.items():
        opening += f' {key.replace("_", "-")}="{value}"'
    return f"<{opening}>{''.join(map(str, content))}</{name}>" if content else f"<{opening}/>"


@dataclasses.dataclass
class VoiceWriter:
    part: PartLayout
    part_id: str
    staff: int
    voice: int
    stem: str | None = None  # None leaves that to the engraver

    def __post_init__(self) -> None:
        self._staff, self._voice = tag("staff", self.staff + 1), tag("voice", 4 * self.staff + self.voice + 1)
        self._frets = (
            self.part.tablature.places if self.part.tablature and self.staff == len(self.part.bars) else None
        )

    def whole_rest(self, ticks: int) -> str:
        return tag("note", tag("rest", measure="yes"), tag("duration", ticks), self._voice, self._staff)

    def lines(self, items: list[Item]) -> Iterator[str]:
        for item, tuplet_mark in zip(items, _tuplet_marks(items), strict=True):
            notes = self._written(item.chord.notes) if item.chord else []
            if item.chord and item.begins:
                yield from self._graces(self._written(item.chord.graces))
            if not item.chord or not notes:
                yield self._rest(item, tuplet_mark)
                continue
            ties = ["stop"] * (not item.begins) + ["start"] * (item.chord.end > item.value.end)
            for index, note in enumerate(notes):
                yield self._note(note, item, ties, tuplet_mark, is_first=index == 0)

    def _written(self, notes: list[Struck]) -> list[Struck]:
        return [note for note in notes if self._frets is None or note.number in self._frets]

    def _rest(self, item: Item, tuplet_mark: str) -> str:
        length = tag("duration", item.value.end - item.value.start)
        content = tag("rest"), length, self._voice, _type(item.value), _ratio(item.value), self._staff
        hidden = {"print_object": "no"} if item.hidden or self._frets is not None else {}
        return tag(
            "note",
            *content,
            _notations(tuplet_mark + tag("fermata") * (item.fermata and not hidden)),
            **hidden,
        )

    def _note(self, note: Struck, item: Item, ties: list[str], tuplet_mark: str, is_first: bool) -> str:
        on_staff = self._frets is None
        marks = [tag("tied", type=tie) for tie in ties] + [tuplet_mark] * is_first + [self._fret(note)]
        if on_staff and is_first and item.fermata:
            marks.append(tag("fermata"))
        if on_staff and note.number in self.part.staccatos:
            marks.append(tag("articulations", tag("staccato")))
        return tag(
            "note",
            "" if is_first else tag("chord"),
            self._pitch(note),
            tag("duration", item.value.end - item.value.start),
            *(tag("tie", type=tie) for tie in ties),
            self._drum(note),
            self._voice,
            _type(item.value),
            self._accidental(note) if item.begins else "",
            _ratio(item.value),
            tag("stem", self.stem) if self.stem else "",
            self._head(note),
            self._staff,
            _beams(item.beams) if is_first and on_staff else "",
            _notations("".join(marks)),
            self._lyric(item) if is_first and item.begins and on_staff else "",
            id=self._id(note) + ("" if item.begins else f"-{item.value.start}"),
        )

    def _graces(self, notes: list[Struck]) -> Iterator[str]:
        """One alone is a slashed eighth, and several are beamed sixteenths."""
        for note in notes:
            join = "begin" if note is notes[0] else "end" if note is notes[-1] else "continue"
            slash, kind, beams = (
                ("yes", "eighth", "") if len(notes) == 1 else ("no", "16th", _beams(2 * [join]))
            )
            head = tag("grace", slash=slash), self._pitch(note), self._drum(note), self._voice
            look = tag("type", kind), self._accidental(note), self._head(note), self._staff, beams
            yield tag("note", *head, *look, _notations(self._fret(note)), id=self._id(note))

    def _id(self, note: Struck) -> str:
        return f"{'note' if self._frets is None else 'fret'}{self.part.numbers[note.number]}"

    def _pitch(self, note: Struck) -> str:
        return _pitch(self.part.names[note.number], self.part.player.part.drums)

    def _accidental(self, note: Struck) -> str:
        is_signed = note.number in self.part.signed and self._frets is None
        return tag("accidental", _ACCIDENTALS[self.part.names[note.number].sharps]) if is_signed else ""

    def _drum(self, note: Struck) -> str:
        return tag("instrument", id=f"{self.part_id}-{note.pitch}") if self.part.player.part.drums else ""

    def _head(self, note: Struck) -> str:
        head = drum_of(note.pitch).head
        return tag("notehead", head) if self.part.player.part.drums and head != "normal" else ""

    def _fret(self, note: Struck) -> str:
        if self._frets is None:
            return ""
        string, fret = self._frets[note.number]
        return tag("technical", tag("string", string), tag("fret", fret))

    def _lyric(self, item: Item) -> str:
        notes = item.chord.graces + item.chord.notes if item.chord else []
        if not (sung := [self.part.lyrics[x.number] for x in notes if x.number in self.part.lyrics]):
            return ""
        text = "".join(x.text + " " * (not x.continues) for x in sung).strip()
        syllabic = _SYLLABIC[sung[0].continued, sung[-1].continues]
        return tag("lyric", tag("syllabic", syllabic), tag("text", plain(text)), number=1)


@functools.cache
def _pitch(name: Name, is_drum: bool) -> str:
    letter, sharps, octave = name
    if is_drum:
        return tag("unpitched", tag("display-step", letter), tag("display-octave", octave))
    return tag("pitch", tag("step", letter), tag("alter", sharps) if sharps else "", tag("octave", octave))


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
