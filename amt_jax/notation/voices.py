"""Gives the notes of a staff their written lengths, and shares them between two voices."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.notation.outputs import EARLY, HELD, LEGATO
from amt_jax.notation.rhythm import is_dotted, points_of
from amt_jax.notation.timeline import Timeline

UPPER, LOWER = 0, 1
# A note is held under others if the model is this sure of it, or less so the more beats its key stays down.
SURE_HELD, LONG_HOLD = 0.55, 2.5


class Struck(NamedTuple):
    """A note whose written beginning is known. Times are in ticks."""

    number: int  # in the `Notes`
    pitch: int
    start: int
    onset: float
    release: float
    is_grace: bool
    ending: Float[np.ndarray, " _"] | None  # probabilities; None for an exact release, NaN for a set one


@dataclasses.dataclass
class Chord:
    start: int
    end: int
    notes: list[Struck]  # from the lowest
    graces: list[Struck] = dataclasses.field(default_factory=list)

    @property
    def height(self) -> float:
        return sum(note.pitch for note in self.notes) / len(self.notes)


class Endings:
    """Chooses where notes end, among the ticks that the staff's divisions allow."""

    def __init__(self, starts: list[int], divisions: dict[int, tuple[int, ...]], timeline: Timeline) -> None:
        self.starts, self.divisions, self.beats = starts, divisions, timeline.beat_ticks.tolist()
        self.barlines = set(timeline.bar_ticks.tolist())

    def end_of(self, note: Struck, following: int | None) -> int:
        """`following` is when the staff's next chord begins."""
        if note.ending is not None and np.isnan(note.ending[0]):
            return self._nearest(note._replace(ending=None), note.release, note.start, self.beats[-1])
        beat = self._beat(note.start)[1]
        if following is None:  # the last note fills its beat
            end = self._nearest(note, note.release, note.start, self.beats[-1])
            return end if note.ending is None else self.beats[bisect.bisect_left(self.beats, end)]
        gap, held = following - note.start, note.release - note.onset
        if note.ending is None:
            # A sequencer's lengths are round shares, so these limits are not: like notes must end alike.
            is_held, is_early = (
                note.release > following + 0.26 * gap,
                held < 0.68 * gap and gap - held > 0.22 * beat,
            )
        else:
            beyond = (note.release - following) / beat
            is_held = beyond > min(gap / beat, 1) / 4 and note.ending[HELD] > SURE_HELD - beyond / LONG_HOLD
            is_early = note.ending[EARLY] > note.ending[LEGATO] + note.ending[HELD] and gap > beat / 2
            is_early = (is_early and held < 0.8 * gap) or gap - held > max(2.5 * beat, gap / 2)
        if is_held:
            return self._nearest(note, note.release, following - 1, self.beats[-1])
        if is_early:
            return self._nearest(note, note.start + held, note.start, following)
        # A note is not drawn out over a barline, or into part of a beat, when its key is up by then.
        for tick in self.beats[self._beat(note.start)[0] + 1 : self._beat(following - 1)[0] + 1]:
            is_tied = tick in self.barlines or (note.start - tick) % beat or 0 < following - tick < beat / 2
            if is_tied and note.release < tick + min(following - tick, beat) / 4:
                return tick
        return following

    def _beat(self, tick: float) -> tuple[int, int]:
        """The number and length of the beat in which it lies."""
        number = min(bisect.bisect_right(self.beats, tick), len(self.beats) - 1) - 1
        return number, self.beats[number + 1] - self.beats[number]

    def _nearest(self, note: Struck, release: float, after: int, latest: int) -> int:
        """A key rises before its note ends, and a note seldom ends at a weak point where nothing begins."""
        exact = note.ending is None
        release = min(max(release, after + 1), latest)
        number, length = self._beat(release)
        wanted = release + (0 if exact else min(0.25 * (release - note.start), length / 3))
        costs = {latest: abs(latest - wanted)}
        for beat in range(number, min(number + 2, len(self.beats) - 1)):
            start, length = self.beats[beat], self.beats[beat + 1] - self.beats[beat]
            division = self.divisions.get(beat, (1, 1, 1) if is_dotted(length) else (2,))
            for point in points_of(division, length).tolist():
                if after < (tick := start + point) <= latest:
                    depth = np.log2(length / np.gcd(point, length)) - 0.7 * (tick in self.barlines)
                    index = bisect.bisect_left(self.starts, tick)
                    depth += self.starts[index : index + 1] != [tick]
                    costs[tick] = abs(tick - wanted) + depth * length * (0.02 if exact else 0.2)
        return min(costs, key=costs.__getitem__)


def voices_of(
    notes: list[Struck], divisions: dict[int, tuple[int, ...]], timeline: Timeline
) -> list[list[Chord]]:
    """The upper voice and the lower. A note is cut short where a third voice would be needed."""
    groups = [list(group) for _, group in itertools.groupby(notes, lambda note: note.start)]
    starts = [group[0].start for group in groups]
    endings = Endings(starts, divisions, timeline)
    voices: list[list[Chord]] = [[], []]
    for index, group in enumerate(groups):
        main, graces = without_graces(group)
        following = starts[index + 1] if index + 1 < len(starts) else None
        parts = _parts(main, [endings.end_of(note, following) for note in main], following)
        later = [note for group in groups[index + 1 : index + 5] for note in group]
        placed = list(_placed(parts, voices, later, timeline))
        for voice, chord in placed:
            voices[voice].append(chord)
        if graces:
            min(
                (chord for _, chord in placed), key=lambda x: abs(x.height - graces[-1].pitch)
            ).graces = graces
    return voices


def without_graces(group: list[Struck]) -> tuple[list[Struck], list[Struck]]:
    """A chord holds a pitch once, so an earlier stroke of the same key is a grace note too."""
    main = {note.pitch: note for note in group if not note.is_grace} or {group[-1].pitch: group[-1]}
    return [main[pitch] for pitch in sorted(main)], [x for x in group if main.get(x.pitch) is not x]


def _parts(notes: list[Struck], ends: list[int], following: int | None) -> list[Chord]:
    """One chord; or two, the upper first, if its top or its bottom is held while the rest moves on."""
    start, held = notes[0].start, [following is not None and end > following for end in ends]

    def chord(part: slice) -> Chord:
        return Chord(start, sorted(ends[part])[len(ends[part]) // 2], notes[part])

    if held[0] == held[-1]:
        if held[0] and len(notes) == 2 and ends[0] != ends[1]:
            return [chord(slice(1, None)), chord(slice(1))]
        return [chord(slice(None))]
    cut = held.index(not held[0])
    return [chord(slice(cut, None)), chord(slice(cut))]


def _placed(
    parts: list[Chord], voices: list[list[Chord]], later: list[Struck], timeline: Timeline
) -> Iterator[tuple[int, Chord]]:
    """Picks a voice for each part, and ends whatever that voice still holds."""
    start, pitches = parts[0].start, {note.pitch for part in parts for note in part.notes}
    last = [voice[-1] if voice else None for voice in voices]
    for chord in last:
        if chord and chord.end > start and pitches & {note.pitch for note in chord.notes}:
            chord.end = start
    holding = [chord if chord and chord.end > start else None for chord in last]
    if len(parts) == 2:
        chosen = [UPPER, LOWER]
    elif all(holding):
        chosen = [_nearer(parts[0], holding)]
    elif other := holding[UPPER] or holding[LOWER]:
        chosen = [UPPER if parts[0].height > other.height else LOWER]
    elif beside := [note.pitch for note in later if note.start < parts[0].end]:
        chosen = [UPPER if parts[0].height > sum(beside) / len(beside) else LOWER]
    else:  # a line stays in its voice to the end of the bar
        barline = timeline.bar_ticks[timeline.bar_of(start)]
        going = [
            x if x and x.end > barline and x.end == max(y.end for y in last if y) else None for x in last
        ]
        chosen = [_nearer(parts[0], going)]
    for voice, part in zip(chosen, parts, strict=True):
        if chord := holding[voice]:
            chord.end = start
        yield voice, part


def _nearer(chord: Chord, others: list[Chord | None]) -> int:
    distances = [abs(other.height - chord.height) if other else np.inf for other in others]
    return distances.index(min(distances))
