"""Chord symbols, named beat by beat from all that sounds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from amt_jax.notation.keys import Key
from amt_jax.notation.paths import steadiest
from amt_jax.notation.timeline import Timeline
from amt_jax.notes.notes import Notes, ranges


class Kind(NamedTuple):
    name: str  # in MusicXML
    suffix: str
    fifths: tuple[int, ...]  # its notes on the line of fifths, from the root
    cost: float  # for each beat, so that the plainer name wins where both fit


KINDS = (
    Kind("major", "", (0, 4, 1), 0),
    Kind("minor", "m", (0, -3, 1), 0),
    Kind("dominant", "7", (0, 4, 1, -2), 0.02),
    Kind("major-seventh", "maj7", (0, 4, 1, 5), 0.04),
    Kind("minor-seventh", "m7", (0, -3, 1, -2), 0.03),
    Kind("diminished", "dim", (0, -3, -6), 0.04),
    Kind("half-diminished", "m7b5", (0, -3, -6, -2), 0.05),
    Kind("augmented", "aug", (0, 4, 8), 0.08),
    Kind("suspended-fourth", "sus4", (0, -1, 1), 0.07),
    Kind("suspended-second", "sus2", (0, 2, 1), 0.09),
)
MELODY_WEIGHT, BASS_WEIGHT, RING = 0.4, 0.25, 0.5
AT_BARLINE, AT_HALF_BAR, AT_BEAT = 0.1, 0.3, 0.55  # the costs of a change

_CLASSES = np.arange(12)
_TONES = np.array(
    [np.isin((_CLASSES - root) % 12, 7 * np.array(x.fifths) % 12) for x in KINDS for root in _CLASSES]
)


class Harmony(NamedTuple):
    root: int  # a pitch class
    kind: Kind
    bass: int  # on the line of fifths, from the root

    def root_in(self, key: Key, semitones: int) -> int:
        """Its place on the line of fifths, when it is moved by these semitones into that key."""
        flattest = min(max(key.fifths - (2 if -3 in self.kind.fifths else 5) + key.minor, -7), 1)
        return flattest + (7 * (self.root + semitones) - flattest) % 12


def harmonies_of(
    notes: Notes, starts: Int[np.ndarray, " note"], is_melody: Bool[np.ndarray, " note"], timeline: Timeline
) -> dict[int, Harmony]:
    """By the tick from which each holds. The notes are pitched, and `starts` are their written ticks."""
    count = len(timeline.beat_ticks) - 1
    begin = np.interp(starts, timeline.beat_ticks, np.arange(count + 1))
    # A short note is remembered for a while, but not over a barline.
    barline = timeline.barlines[timeline.bar_of(starts) + 1]
    end = np.maximum(timeline.position(notes.offset) - 0.1, np.minimum(begin + RING, barline)).clip(max=count)
    note, beat = ranges(begin.astype(int), np.ceil(end).astype(int))
    share = np.minimum(end[note], beat + 1) - np.maximum(begin[note], beat)
    chroma, bass, lowest = np.zeros((count, 12)), np.zeros((count, 12)), np.full(count, 128)
    np.add.at(chroma, (beat, notes.pitch[note] % 12), share * np.where(is_melody[note], MELODY_WEIGHT, 1))
    np.minimum.at(lowest, beat, notes.pitch[note])
    # The bass tells most when it is low, and at the beginning of a bar.
    is_bass = notes.pitch[note] == lowest[beat]
    depth = np.clip((66 - notes.pitch[note]) / 18, 0.1, 1)
    np.maximum.at(bass, (beat, notes.pitch[note] % 12), is_bass * depth * np.minimum(2 * share, 1))
    changes = _change_costs(timeline)
    bass *= np.select([changes == AT_BARLINE, changes == AT_HALF_BAR], [2, 1], 0.5)[:, None]

    path = steadiest(_costs(np.sqrt(chroma), bass), changes[:, None, None])
    firsts, found = np.flatnonzero(np.diff(path, prepend=-1)), {}
    for first, stop in zip(firsts, [*firsts[1:], count], strict=True):
        kind, root = KINDS[path[first] // 12], int(path[first] % 12)
        if len(sounding := np.flatnonzero(chroma[first:stop].any(axis=1))):
            under = bass[first:stop].sum(axis=0)
            is_inverted = under.max() > 0.6 * under.sum() and under[root] < 0.1 * under.sum()
            inverted = [x for x in kind.fifths if is_inverted and (root + 7 * x) % 12 == under.argmax()]
            tick = max(timeline.beat_ticks[first + sounding[0]], starts.min())
            found[int(tick)] = Harmony(root, kind, inverted[0] if inverted else 0)
    return found


def _costs(
    chroma: Float[np.ndarray, "beat 12"], bass: Float[np.ndarray, "beat 12"]
) -> Float[np.ndarray, "beat chord"]:
    size = np.linalg.norm(chroma, axis=1, keepdims=True)
    likeness = chroma / np.maximum(size, 1e-9) @ (_TONES.T / np.sqrt(_TONES.sum(axis=1)))
    costs = np.repeat([kind.cost for kind in KINDS], 12) - likeness - BASS_WEIGHT * np.tile(bass, len(KINDS))
    return costs * np.minimum(size, 1)


def _change_costs(timeline: Timeline) -> Float[np.ndarray, " beat"]:
    return np.array(
        [
            AT_BARLINE if beat == 0 else AT_HALF_BAR if 2 * beat == metre.beats else AT_BEAT
            for metre in timeline.metres
            for beat in range(metre.beats)
        ]
    )
