"""Reads the notes and bars of a MusicXML file."""

import dataclasses
import itertools
import zipfile
from fractions import Fraction
from pathlib import Path
from xml.etree import ElementTree

from amt_jax.notation.metre import Metre
from amt_jax.notes.pitches import parse_pitch


@dataclasses.dataclass
class Printed:
    """A note with all that is tied to it. Times are in quarter notes."""

    id: str
    pitch: int
    name: tuple[str, int]  # its letter, and its sharps
    staff: int  # 0 is the upper one
    start: float
    length: float  # 0 for a grace note
    place: float  # since the barline
    metre: Metre
    fifths: int


@dataclasses.dataclass
class Score:
    notes: list[Printed]
    bars: list[tuple[float, float, Metre]]  # downbeat and end; a pickup's downbeat lies before the music


def read_score(path: Path) -> Score:
    parts = _root(path).findall("part")
    read = [list(_bars(part)) for part in parts]
    score, now, tied = Score([], []), 0.0, {}
    for number, layers in enumerate(zip(*read, strict=True)):
        metre, length = layers[0][0], max(length for _, length, _ in layers)
        full = float(metre.beats * metre.quarters)
        length = full if length == 0 or abs(length - full) < 0.05 else length
        finishes = number and abs(now + length - score.bars[-1][0] - full) < 0.01  # a bar cut by a repeat
        downbeat = score.bars.pop()[0] if finishes else now if number else min(length - full, 0)
        score.bars.append((downbeat, now + length, metre))
        for part, (_, _, notes) in enumerate(layers):
            for note, ties in sorted(notes, key=lambda pair: pair[0].start):
                note.start, note.staff = now + note.start, min(note.staff + part, 1)
                note.place = note.start - downbeat
                first = tied.pop((note.pitch, round(note.start, 2)), None) if "stop" in ties else None
                if first:
                    first.length += note.length
                elif "stop" not in ties:
                    score.notes.append(note)
                if "start" in ties:
                    tied[note.pitch, round(note.start + note.length, 2)] = first or note
        now += length
    score.notes.sort(key=lambda note: (round(note.start, 3), note.length > 0, note.pitch))
    return score


def _root(path: Path) -> ElementTree.Element:
    if not zipfile.is_zipfile(path):
        return ElementTree.parse(path).getroot()
    with zipfile.ZipFile(path) as packed:
        listed = ElementTree.fromstring(packed.read("META-INF/container.xml")).findall(".//{*}rootfile")
        return ElementTree.fromstring(packed.read(listed[0].attrib["full-path"]))


def _bars(part: ElementTree.Element) -> list[tuple[Metre, float, list[tuple[Printed, set[str | None]]]]]:
    """Each bar's metre, its length, and its notes with their ties, timed from its beginning."""
    bars, divisions, metre, fifths = [], 1, Metre(4, 4), 0
    for bar in part.iterfind("measure"):
        notes, cursor, start, furthest = [], Fraction(0), Fraction(0), Fraction(0)
        for item in bar:
            divisions = int(item.findtext("divisions", divisions))
            fifths = int(item.findtext("key/fifths", fifths))
            if upper := item.findtext("time/beats"):
                metre = Metre(int(upper), int(item.findtext("time/beat-type", 4)))
            length = Fraction(int(item.findtext("duration", 0)), divisions)
            if item.tag == "backup":
                cursor = max(cursor - length, Fraction(0))
            elif item.tag in ("note", "forward") and item.find("chord") is None:
                start, cursor = cursor, cursor + length
            furthest = max(furthest, cursor)
            if letter := item.findtext("pitch/step"):
                sharps = round(float(item.findtext("pitch/alter", 0)))
                pitch = parse_pitch(f"{letter}4") + sharps + 12 * (int(item.findtext("pitch/octave", 4)) - 4)
                staff, times = int(item.findtext("staff", 1)) - 1, (float(start), float(length), 0.0)
                note = Printed(item.get("id", ""), pitch, (letter, sharps), staff, *times, metre, fifths)
                marks = itertools.chain(item.iterfind("tie"), item.iterfind("notations/tied"))
                notes.append((note, {mark.get("type") for mark in marks}))
        bars.append((metre, float(furthest), notes))
    return bars
