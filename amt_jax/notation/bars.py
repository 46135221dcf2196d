"""Lays a staff out bar by bar, so that each voice fills its bar with notes and rests."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterator

from amt_jax.notation.metre import Metre
from amt_jax.notation.rhythm import Tuplet, tuplets_of
from amt_jax.notation.staves import Staff, first_start
from amt_jax.notation.timeline import QUARTER, Timeline, beat_length
from amt_jax.notation.values import Value, values_of
from amt_jax.notation.voices import UPPER, Chord


@dataclasses.dataclass
class Item:
    """A rest; or a chord, or one of the tied values that make it up."""

    value: Value
    chord: Chord | None
    hidden: bool = False
    beams: list[str] = dataclasses.field(default_factory=list)  # in MusicXML's words, from the first
    fermata: bool = False

    @property
    def begins(self) -> bool:
        return self.chord is not None and self.chord.start == self.value.start


Bar = dict[int, list[Item]]  # by voice; empty where the staff is silent


def first_tick(staves: list[Staff], timeline: Timeline, pickup_wanted: bool) -> int:
    """Where the first bar is written from. After less than a beat of silence it has rests, and is whole."""
    first = first_start(staves)
    if (first < timeline.beat_ticks[1] and not pickup_wanted) or len(timeline.metres) == 1:
        return 0
    tuplets = [tuplet for staff in staves for tuplet in _tuplets(staff, timeline, 0)]
    while begun := [tuplet.start for tuplet in tuplets if tuplet.start < first < tuplet.end]:
        first = min(begun)
    return first


def bars_of(staff: Staff, timeline: Timeline, first: int) -> list[Bar]:
    edges = [first, *timeline.bar_ticks[1:].tolist()]
    sounding: list[dict[int, list[Chord]]] = [collections.defaultdict(list) for _ in timeline.metres]
    for number, voice in enumerate(staff.voices):
        begun, ended = timeline.bar_of([x.start for x in voice]), timeline.bar_of([x.end - 1 for x in voice])
        for chord, begins, ends in zip(voice, begun, ended, strict=True):
            for bar in range(begins, ends + 1):
                sounding[bar][number].append(chord)

    if first and not sounding[0]:  # a pickup has its own rests, and not a whole bar's
        sounding[0][UPPER] = []

    bars: list[Bar] = []
    for bar, (voices, metre) in enumerate(zip(sounding, timeline.metres, strict=True)):
        barline, tuplets = int(timeline.bar_ticks[bar]), _tuplets(staff, timeline, bar)
        bars.append({})
        for number, chords in voices.items():
            others = [chord for other in voices if other != number for chord in voices[other]]
            spans = list(_spans(chords, others, edges[bar], edges[bar + 1], number == min(voices)))
            items = [
                Item(value, chord, hidden)
                for start, end, chord, hidden in spans
                for value in values_of(start, end, barline, metre, tuplets, chord is None)
            ]
            _show_leading_rests(items, barline, beat_length(metre))
            items = list(_with_rests_joined(items, barline, metre, tuplets))
            _beam(items, barline, metre)
            bars[-1][number] = items
    return bars


def hold(bar: Bar, tick: int) -> None:
    """Puts a fermata on the upper note or rest that is written at that time."""
    items = (item for voice in sorted(bar) for item in bar[voice] if not item.hidden)
    if item := next((x for x in items if x.value.start <= tick < x.value.end), None):
        item.fermata = True


def _tuplets(staff: Staff, timeline: Timeline, bar: int) -> list[Tuplet]:
    length = beat_length(timeline.metres[bar])
    beats = [beat for beat in range(*timeline.barlines[bar : bar + 2]) if beat in staff.divisions]
    return [
        x for beat in beats for x in tuplets_of(staff.divisions[beat], int(timeline.beat_ticks[beat]), length)
    ]


def _spans(
    chords: list[Chord], others: list[Chord], start: int, end: int, is_first: bool
) -> Iterator[tuple[int, int, Chord | None, bool]]:
    """Start, end, chord, and whether it is hidden. Only a silence of the whole staff is shown, and once."""

    def is_hidden(tick: int) -> bool:
        return not is_first or any(other.start <= tick < other.end for other in others)

    for chord in [*chords, None]:
        until = chord.start if chord else end
        inner = {tick for other in others for tick in (other.start, other.end) if start < tick < until}
        cuts = sorted({start, *inner}) if start < until else []
        cuts = [next(run) for _, run in itertools.groupby(cuts, is_hidden)]
        yield from ((a, b, None, is_hidden(a)) for a, b in itertools.pairwise([*cuts, until]))
        if chord:
            yield max(chord.start, start), (start := min(chord.end, end)), chord, False


def _show_leading_rests(items: list[Item], barline: int, beat: int) -> None:
    """A voice that enters within a beat shows the rests before it, as a tuplet shows all of its own."""
    entered = {(item.value.start - barline) // beat: item.value.start for item in items if item.chord}
    sounding = {item.value.tuplet for item in items if item.chord} - {None}
    for item in items:
        leads = entered.get((item.value.start - barline) // beat, -1) > item.value.start
        item.hidden &= not (leads or item.value.tuplet in sounding)


def _with_rests_joined(
    items: list[Item], barline: int, metre: Metre, tuplets: list[Tuplet]
) -> Iterator[Item]:
    for is_shown_rest, run in itertools.groupby(items, lambda item: not (item.chord or item.hidden)):
        row = list(run)
        if is_shown_rest:
            values = values_of(row[0].value.start, row[-1].value.end, barline, metre, tuplets, True)
            row = [Item(value, None) for value in values]
        yield from row


def _beam(items: list[Item], barline: int, metre: Metre) -> None:
    beat = beat_length(metre)
    if metre.lower >= 8 and not metre.compound:
        groups = [metre.beats * beat if metre.beats <= 3 else 2 * beat]
    elif metre.lower == 4 and metre.beats <= 4 and not metre.compound:
        groups = [3 * beat if metre.beats == 3 else 2 * beat, beat]
    else:
        groups = [beat, QUARTER] if beat > 1.5 * QUARTER else [beat]
    for _, wide in itertools.groupby(items, _by_time(barline, groups[0])):
        # Only an unbroken row of plain eighths is beamed beyond its beat.
        row = list(wide)
        is_even = all(x.chord and x.value.end - x.value.start == QUARTER // 2 for x in row)
        size = groups[0] if is_even or any(_is_long(x.value.tuplet, groups[-1]) for x in row) else groups[-1]
        for _, group in itertools.groupby(row, _by_time(barline, size)):
            for flagged, run in itertools.groupby(group, lambda item: bool(item.chord and item.value.flags)):
                if flagged and len(beamed := list(run)) > 1:
                    _join(beamed)


def _by_time(barline: int, ticks: int) -> Callable[[Item], int]:
    return lambda item: (item.value.start - barline) // ticks


def _is_long(tuplet: Tuplet | None, ticks: int) -> bool:
    return tuplet is not None and tuplet.end - tuplet.start > ticks


def _join(items: list[Item]) -> None:
    flags = [0, *(item.value.flags for item in items), 0]
    for item, before, own, after in zip(items, flags, flags[1:], flags[2:], strict=False):
        for level in range(1, own + 1):
            hook = "forward hook" if item is items[0] else "backward hook"
            joins = {(True, True): "continue", (True, False): "end", (False, True): "begin"}
            item.beams.append(joins.get((before >= level, after >= level), hook))
