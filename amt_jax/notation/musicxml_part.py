"""One part's bars as MusicXML, with their clefs, signatures and marks."""

import collections
from collections.abc import Iterator

from amt_jax.notation.harmony import Harmony
from amt_jax.notation.instruments import TAB, Clef
from amt_jax.notation.keys import name_of
from amt_jax.notation.layout import Layout
from amt_jax.notation.musicxml_notes import TYPES, VoiceWriter, tag
from amt_jax.notation.rhythm import is_dotted
from amt_jax.notation.timeline import QUARTER, beat_length
from amt_jax.notation.values import Value
from amt_jax.notation.voices import UPPER


def id_of(index: int) -> str:
    return f"P{index + 1}"


def _direction(mark: str, staff: int, placement: str, sound: str = "") -> str:
    return tag("direction", tag("direction-type", mark), tag("staff", staff + 1), sound, placement=placement)


class PartWriter:
    def __init__(self, layout: Layout, index: int) -> None:
        self.layout, self.part, self.index = layout, layout.parts[index], index
        self.edges = [layout.first_tick, *layout.timeline.bar_ticks[1:].tolist()]
        self.cursor = 0
        self.marks: dict[int, list[tuple[int, str]]] = collections.defaultdict(list)  # by bar
        side = "above" if self.part.lyrics and len(self.part.bars) == 1 else "below"
        for tick, level in self.part.dynamics.items():
            self._mark(tick, _direction(tag("dynamics", tag(level)), 0, side))
        for start, end, kind in self.part.hairpins:
            self._mark(start, _direction(tag("wedge", type=kind), 0, side))
            self._mark(end, _direction(tag("wedge", type="stop"), 0, side), ends=True)
        # A line for each press: neither Verovio nor MuseScore draws a "change".
        for start, end in self.part.pedalling:
            self._mark(start, _direction(tag("pedal", type="start", line="yes"), 1, "below"))
            self._mark(end, _direction(tag("pedal", type="stop", line="yes"), 1, "below"), ends=True)
        if layout.timeline.swing and not index:
            self._mark(layout.first_tick, _direction(tag("words", "Swing", font_weight="bold"), 0, "above"))
        for tick, harmony in layout.harmonies.items():
            self._mark(tick, self._harmony(harmony, tick))
        if (tablature := self.part.tablature) and tablature.strings != self.part.player.instrument.strings:
            names = (letter + "b" * -sharps for letter, sharps in map(_string_name, tablature.strings))
            words = tag("words", "Tuning: " + " ".join(names))
            self._mark(layout.first_tick, _direction(words, len(self.part.bars), "below"))

    def _mark(self, tick: int, direction: str, ends: bool = False) -> None:
        """What ends at a barline belongs to the bar before it."""
        self.marks[int(self.layout.timeline.bar_of(tick - ends))].append((tick, direction))

    def _harmony(self, harmony: Harmony, tick: int) -> str:
        def named(role: str, place: int) -> str:
            letter, sharps = name_of(place if -8 <= place <= 12 else (place + 4) % 12 - 4)  # no double signs
            return tag(role, tag(f"{role}-step", letter), tag(f"{role}-alter", sharps) if sharps else "")

        semitones = self.layout.transposition + self.part.player.instrument.transposition
        root = harmony.root_in(self.part.keys[self.layout.timeline.bar_of(tick)], semitones)
        kind = tag("kind", harmony.kind.name, text=harmony.kind.suffix)
        bass = named("bass", root + harmony.bass) if harmony.bass else ""
        return tag("harmony", named("root", root), kind, bass, placement="above")

    def lines(self) -> Iterator[str]:
        for bar in range(len(self.edges) - 1):
            is_pickup = self.layout.first_tick > 0
            implicit = ' implicit="yes"' if is_pickup and bar == 0 else ""
            name = "" if self.index else f' id="bar{bar}"'
            yield f'<measure number="{bar + (not is_pickup)}"{name}{implicit}>'
            self.cursor = self.edges[bar]
            if attributes := list(self._attributes(bar)):
                yield tag("attributes", *attributes)
            if bar in self.layout.tempos and not self.index:
                yield self._tempo(bar)
            for tick, direction in sorted(self.marks[bar], key=lambda mark: mark[0]):
                yield from self._move_to(tick)
                yield direction
            for staff in range(len(self.part.bars)):
                yield from self._staff(bar, staff)
            if self.part.tablature:
                yield from self._voices(bar, 0, len(self.part.bars), "none")
            if style := self._barline(bar):
                yield tag("barline", tag("bar-style", style), location="right")
            yield "</measure>"

    def _move_to(self, tick: int) -> Iterator[str]:
        if tick != self.cursor:
            yield tag("forward" if tick > self.cursor else "backup", tag("duration", abs(tick - self.cursor)))
        self.cursor = tick

    def _attributes(self, bar: int) -> Iterator[str]:
        part, metres = self.part, self.layout.timeline.metres
        key, staves = part.keys[bar], len(part.bars) + bool(part.tablature)
        if bar == 0:
            yield tag("divisions", QUARTER)
        if bar == 0 or key.fifths != part.keys[bar - 1].fifths:
            yield tag("key", tag("fifths", key.fifths), tag("mode", "minor" if key.minor else "major"))
        if bar == 0 or metres[bar] != metres[bar - 1]:
            yield tag("time", tag("beats", metres[bar].upper), tag("beat-type", metres[bar].lower))
        if bar == 0:
            yield tag("staves", staves)
        for staff, clefs in enumerate(part.clefs):
            if bar == 0 or clefs[bar].sign != clefs[bar - 1].sign:
                yield _clef(clefs[bar], staff + 1)
        if bar == 0 and part.tablature:
            yield _clef(TAB, staves)
            yield _strings(part.tablature.strings, staves)
        if bar == 0 and part.player.instrument.transposition:
            octaves, semitones = divmod(part.player.instrument.transposition, 12)
            steps = tag("diatonic", -round(semitones * 7 / 12)), tag("chromatic", -semitones)
            yield tag("transpose", *steps, tag("octave-change", -octaves) if octaves else "")

    def _barline(self, bar: int) -> str:
        if bar == len(self.layout.keys) - 1:
            return "light-heavy"
        return "light-light" if self.layout.keys[bar].fifths != self.layout.keys[bar + 1].fifths else ""

    def _tempo(self, bar: int) -> str:
        bpm, beat = round(self.layout.tempos[bar]), beat_length(self.layout.timeline.metres[bar])
        unit = tag("beat-unit", TYPES[Value(0, beat, beat, None).undotted])
        mark = tag("metronome", unit, tag("beat-unit-dot") * is_dotted(beat), tag("per-minute", bpm))
        return _direction(mark, 0, "above", tag("sound", tempo=f"{bpm * beat / QUARTER:.2f}"))

    def _staff(self, bar: int, staff: int) -> Iterator[str]:
        clefs = self.part.clefs[staff]
        before, octave, after = (
            clefs[x].octave if 0 <= x < len(clefs) else 0 for x in (bar - 1, bar, bar + 1)
        )
        side = "above" if octave > 0 else "below"
        yield from self._move_to(self.edges[bar])
        if octave and octave != before:
            shift = tag("octave-shift", type="down" if octave > 0 else "up", size=8, number=staff + 1)
            yield _direction(shift, staff, side)
        yield from self._voices(bar, staff, staff)
        if octave and octave != after:
            yield _direction(tag("octave-shift", type="stop", size=8, number=staff + 1), staff, side)

    def _voices(self, bar: int, source: int, staff: int, stem: str | None = None) -> Iterator[str]:
        """Those of the staff `source`, written on `staff`."""
        voices, own = self.part.bars[source][bar], id_of(self.index)
        for voice, items in voices.items():
            yield from self._move_to(self.edges[bar])
            has_side = len(voices) == 2 or self.part.player.part.drums
            side = ("up" if voice == UPPER else "down") if has_side else None
            yield from VoiceWriter(self.part, own, staff, voice, stem or side).lines(items)
            self.cursor = self.edges[bar + 1]
        if not voices:
            yield from self._move_to(self.edges[bar])
            yield VoiceWriter(self.part, own, staff, UPPER).whole_rest(self.edges[bar + 1] - self.cursor)
            self.cursor = self.edges[bar + 1]


def _clef(clef: Clef, number: int) -> str:
    figure = tag("clef-octave-change", clef.figure) if clef.figure else ""
    line = "" if clef.sign == "percussion" else tag("line", clef.line)
    return tag("clef", tag("sign", clef.sign), line, figure, number=number)


def _string_name(pitch: int) -> tuple[str, int]:
    return name_of((7 * pitch + 6) % 12 - 6)


def _strings(pitches: tuple[int, ...], number: int) -> str:
    tunings = []
    for line, pitch in enumerate(pitches, 1):
        letter, sharps = _string_name(pitch)
        alter, octave = tag("tuning-alter", sharps) if sharps else "", tag("tuning-octave", pitch // 12 - 1)
        tunings.append(tag("staff-tuning", tag("tuning-step", letter), alter, octave, line=line))
    return tag("staff-details", tag("staff-lines", len(pitches)), *tunings, number=number)
