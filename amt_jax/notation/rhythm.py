"""Gives each chord of a staff its written time, by dividing each beat as simply as its timing allows."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notation.features import PerChord
from amt_jax.notation.outputs import PHASES
from amt_jax.notation.paths import traced_back
from amt_jax.notation.timeline import QUARTER, Timeline

# Ways to divide a beat, and their costs. The beat has equal spans, and each span this many parts.
SIMPLE = {
    (4,): 0,
    (8,): 1,
    (16,): 3,
    (3,): 1.5,
    (6,): 3.5,
    (3, 3): 3,
    (4, 3): 4,
    (3, 4): 4,
    (6, 6): 5,
    (5,): 6,
    (7,): 8,
}
COMPOUND = {
    (2, 2, 2): 0,
    (4, 4, 4): 1.5,
    (8, 8, 8): 4,
    (3, 3, 3): 4,
    (4, 4, 3): 5,
    (4, 3, 4): 5,
    (3, 4, 4): 5,
    (2,): 5,
    (4,): 6,
}

# Chosen on ASAP's validation split.
JITTER, RUBATO, GAP_RUBATO = 0.02, 0.06, 0.15  # errors in seconds, as a share of the beat, and of a gap
PHASE_WEIGHT, DEPTH_COST, JOINED_WEIGHT, CHANGE_COST = 0.7, 0.3, 0.7, 1.0
STEADY = 0.7  # the share of those errors that is left under a steady beat; chosen on the validation songs
_NEAREST = 4  # points of each division that a chord may take
_AT_ONCE = 32  # chords, whose moves then fit in the cache
_SHORTEST = QUARTER // 32


class Tuplet(NamedTuple):
    start: int
    end: int
    actual: int  # notes, in the time of
    normal: int


class Rhythm(NamedTuple):
    """Where a staff's chords begin, in ticks; and how the beats that hold any are divided."""

    starts: Int[np.ndarray, " chord"]
    divisions: dict[int, tuple[int, ...]]


class Timing(NamedTuple):
    """What is known of a staff's chords."""

    seconds: PerChord
    phase: Float[np.ndarray, "chord phase"] | None  # None where a sequencer has placed them
    joining: PerChord  # the cost of writing each with the one before


def quantise(timing: Timing, timeline: Timeline) -> Rhythm:
    """Viterbi over the division of a chord's beat, and its point in that."""
    position = np.clip(timeline.position(timing.seconds), 0, timeline.barlines[-1] - 1e-6)
    beat = position.astype(int)
    period, lengths = timeline.seconds(beat + 1) - timeline.seconds(beat), np.diff(timeline.beat_ticks)[beat]
    looseness = 0.15 if timing.phase is None else STEADY if timeline.quarter else 1
    spread = looseness * (JITTER / period + RUBATO)

    shape = (len(beat), _NEAREST * len(SIMPLE))
    point, depth, price = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for length in np.unique(lengths):
        here = lengths == length
        point[here], depth[here], price[here] = _candidates(position[here] - beat[here], int(length))
    costs = _surprise(((position - beat)[:, None] - point) / spread[:, None]) + DEPTH_COST * depth
    if timing.phase is not None:
        steps = [rounded(point * PHASES).astype(int) % PHASES for rounded in (np.floor, np.ceil)]
        shares = sum(np.take_along_axis(np.exp(timing.phase), x, axis=1) for x in steps) / 2
        costs -= PHASE_WEIGHT * np.log(shares + 0.003)

    way = np.arange(shape[1]) // _NEAREST
    differs = way[:, None] != way

    def moves_to(chords: Int[np.ndarray, " chord"]) -> Float[np.ndarray, "chord before candidate"]:
        beats, played = (x[chords, None, None] - x[chords - 1, None, None] for x in (beat, position))
        gap = (beats + point[chords, None] - point[chords - 1, :, None]).astype(np.float32)
        allowed = looseness * (JITTER / period[chords, None, None] + GAP_RUBATO * played)
        moves = _surprise((gap - played.astype(np.float32)) / allowed.astype(np.float32))
        np.copyto(moves, JOINED_WEIGHT * timing.joining[chords, None, None], where=gap <= 1e-9)
        moves[gap <= -1e-9] = np.inf
        # A division that goes on from the beat before costs less, and none changes within a beat.
        changed = np.where(beats > 0, price[chords, None] + CHANGE_COST, np.inf)
        kept = np.where(beats > 1, changed, beats * price[chords, None] / 3)
        return moves + np.where(differs, changed.astype(np.float32), kept.astype(np.float32))

    total, came_from = costs[0] + price[0], np.zeros(shape, np.int8)
    for first in range(1, len(beat), _AT_ONCE):
        chords = np.arange(first, min(first + _AT_ONCE, len(beat)))
        for chord, moves in zip(chords, moves_to(chords), strict=True):
            ways = moves + total[:, None]
            came_from[chord], total = ways.argmin(axis=0), ways.min(axis=0) + costs[chord]
    path = traced_back(came_from, int(total.argmin()))
    starts = timeline.beat_ticks[beat] + np.rint(point[np.arange(len(beat)), path] * lengths).astype(int)
    inside = (starts > timeline.beat_ticks[beat]) & (starts < timeline.beat_ticks[beat + 1])
    chosen = zip(beat[inside].tolist(), lengths[inside].tolist(), way[path][inside].tolist(), strict=True)
    return Rhythm(starts, {number: _divisions(length)[index][0] for number, length, index in chosen})


def _surprise(error: np.ndarray) -> np.ndarray:
    """Student's t, so that a rare large error is borne."""
    return 2.5 * np.log1p(error**2 / 4)


def is_dotted(length: int) -> bool:
    return length % 9 == 0


@functools.cache
def _divisions(length: int) -> list[tuple[tuple[int, ...], float]]:
    """Those that need no value shorter than the shortest, filled up to one count for any beat."""
    table = COMPOUND if is_dotted(length) else SIMPLE
    ways = [(x, float(cost)) for x, cost in table.items() if length // len(x) // max(x) >= _SHORTEST]
    return ways + [(ways[0][0], 1e3)] * (len(SIMPLE) - len(ways))


@functools.cache
def points_of(division: tuple[int, ...], length: int) -> Int[np.ndarray, " point"]:
    """In ticks from the beat, and with its end."""
    span = length // len(division)
    inner = (
        index * span + part * span // parts for index, parts in enumerate(division) for part in range(parts)
    )
    return np.array([*inner, length])


def _candidates(within: PerChord, length: int) -> tuple[Float[np.ndarray, "chord candidate"], ...]:
    """The nearest points of each division, with how deep each lies in the beat, and the division's cost."""
    columns = []
    for division, cost in _divisions(length):
        points = points_of(division, length)
        nearest = np.searchsorted(points, within * length)[:, None] + np.arange(_NEAREST) - _NEAREST // 2
        ticks = points[nearest.clip(0, len(points) - 1)]
        columns.append((ticks / length, np.log2(length / np.gcd(ticks, length)), np.full(ticks.shape, cost)))
    return tuple(np.hstack(column) for column in zip(*columns, strict=True))


def tuplets_of(division: tuple[int, ...], start: int, length: int) -> list[Tuplet]:
    span, tuplets = length // len(division), []
    for index, parts in enumerate(division):
        actual = 2 if is_dotted(span) else parts // (parts & -parts)
        if actual > 1:
            normal = {2: 3, 3: 2}.get(actual, 4)
            tuplets.append(Tuplet(start + index * span, start + (index + 1) * span, actual, normal))
    return tuplets
