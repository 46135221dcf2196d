"""A score as MusicXML 3.1, plain or packed. Its bars have the ids `bar0`, `bar1` and so on."""

import collections
import io
import re
import zipfile
from collections.abc import Iterator
from xml.sax.saxutils import escape

from amt_jax.notation.layout import Layout
from amt_jax.notation.musicxml_notes import TYPES, VoiceWriter, tag
from amt_jax.notation.rhythm import is_dotted
from amt_jax.notation.timeline import QUARTER, beat_length
from amt_jax.notation.values import Value
from amt_jax.notation.voices import UPPER
from amt_jax.notes.general_midi import program_names

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_DOCTYPE = (
    '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML 3.1 Partwise//EN" '
    '"http://www.musicxml.org/dtds/partwise.dtd">'
)
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def to_musicxml(layout: Layout, title: str, program: int) -> str:
    name = program_names()[program] if program else "Piano"
    instrument = tag("score-instrument", tag("instrument-name", name), id="I1")
    sound = tag("midi-instrument", tag("midi-channel", 1), tag("midi-program", program + 1), id="I1")
    listed = tag("score-part", tag("part-name", name, print_object="no"), instrument, sound, id="P1")
    head = [
        tag("work", tag("work-title", escape(_NOT_XML.sub(" ", title)))) if title else "",
        tag("identification", tag("encoding", tag("software", "amt-jax"))),
        tag("part-list", listed),
    ]
    part = tag("part", "\n", *(f"{line}\n" for line in _Writer(layout).lines()), id="P1")
    return "\n".join([_DECLARATION, _DOCTYPE, tag("score-partwise", *head, "\n", part, version="3.1"), ""])


def packed(musicxml: str) -> bytes:
    listing = tag("container", tag("rootfiles", tag("rootfile", full_path="score.musicxml")))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("mimetype"), "application/vnd.recordare.musicxml")
        for name, text in (("META-INF/container.xml", _DECLARATION + listing), ("score.musicxml", musicxml)):
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _direction(mark: str, staff: int, placement: str, sound: str = "") -> str:
    return tag("direction", tag("direction-type", mark), tag("staff", staff + 1), sound, placement=placement)


class _Writer:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.edges = [layout.first_tick, *layout.timeline.bar_ticks[1:].tolist()]
        self.cursor = 0
        self.marks: dict[int, list[tuple[int, str]]] = collections.defaultdict(list)  # by bar
        for tick, level in layout.dynamics.items():
            side = "below" if len(layout.bars) == 2 else "above"
            self._mark(tick, _direction(tag("dynamics", tag(level)), 0, side))
        for tick, move in layout.pedalling.items():
            self._mark(tick, _direction(tag("pedal", type=move, line="yes"), 1, "below"))

    def _mark(self, tick: int, direction: str) -> None:
        self.marks[int(self.layout.timeline.bar_of(tick))].append((tick, direction))

    def lines(self) -> Iterator[str]:
        for bar in range(len(self.edges) - 1):
            is_pickup = self.layout.first_tick > 0
            implicit = ' implicit="yes"' if is_pickup and bar == 0 else ""
            yield f'<measure number="{bar + (not is_pickup)}" id="bar{bar}"{implicit}>'
            self.cursor = self.edges[bar]
            if attributes := list(self._attributes(bar)):
                yield tag("attributes", *attributes)
            if bar in self.layout.tempos:
                yield self._tempo(bar)
            for tick, direction in sorted(self.marks[bar]):
                yield from self._move_to(tick)
                yield direction
            for staff in range(len(self.layout.bars)):
                yield from self._staff(bar, staff)
            if style := self._barline(bar):
                yield tag("barline", tag("bar-style", style), location="right")
            yield "</measure>"

    def _move_to(self, tick: int) -> Iterator[str]:
        if tick != self.cursor:
            yield tag("forward" if tick > self.cursor else "backup", tag("duration", abs(tick - self.cursor)))
        self.cursor = tick

    def _attributes(self, bar: int) -> Iterator[str]:
        key, metre = self.layout.keys[bar], self.layout.timeline.metres[bar]
        if bar == 0:
            yield tag("divisions", QUARTER)
        if bar == 0 or key.fifths != self.layout.keys[bar - 1].fifths:
            yield tag("key", tag("fifths", key.fifths), tag("mode", "minor" if key.minor else "major"))
        if bar == 0 or metre != self.layout.timeline.metres[bar - 1]:
            yield tag("time", tag("beats", metre.upper), tag("beat-type", metre.lower))
        if bar == 0:
            yield tag("staves", len(self.layout.bars))
        for staff, clefs in enumerate(self.layout.clefs):
            if bar == 0 or clefs[bar].sign != clefs[bar - 1].sign:
                line = 2 if clefs[bar].sign == "G" else 4
                yield tag("clef", tag("sign", clefs[bar].sign), tag("line", line), number=staff + 1)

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
        voices, clefs = self.layout.bars[staff][bar], self.layout.clefs[staff]
        before, octave, after = (
            clefs[x].octave if 0 <= x < len(clefs) else 0 for x in (bar - 1, bar, bar + 1)
        )
        side = "above" if octave > 0 else "below"
        yield from self._move_to(self.edges[bar])
        if octave and octave != before:
            shift = tag("octave-shift", type="down" if octave > 0 else "up", size=8, number=staff + 1)
            yield _direction(shift, staff, side)
        for voice, items in voices.items():
            yield from self._move_to(self.edges[bar])
            stem = ("up" if voice == UPPER else "down") if len(voices) == 2 else None
            yield from VoiceWriter(self.layout, staff, voice, stem).lines(items)
            self.cursor = self.edges[bar + 1]
        if not voices:
            yield VoiceWriter(self.layout, staff, UPPER).whole_rest(self.edges[bar + 1] - self.cursor)
            self.cursor = self.edges[bar + 1]
        if octave and octave != after:
            yield _direction(tag("octave-shift", type="stop", size=8, number=staff + 1), staff, side)
