"""Generated songs and dances. Most people play simpler and steadier music than ASAP's."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from amt_jax.notation.metre import METRES, Metre
from recipes.beats.piece import NOTE, Piece, endings, swung

Written = tuple[float, float, int, int]  # start and length in beats, degree of the scale, staff
T = TypeVar("T")

SCALES = np.array(
    [(0, 2, 4, 5, 7, 9, 11), (0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 11), (0, 2, 3, 5, 7, 8, 10)]
)
# How often each metre comes, and its slowest and fastest beats a minute.
STYLES = {
    "2/4": (0.12, 60, 140),
    "3/4": (0.27, 66, 190),
    "4/4": (0.44, 58, 160),
    "6/8": (0.14, 42, 120),
    "9/8": (0.01, 45, 110),
    "12/8": (0.02, 45, 110),
}
# A melody's rhythm is strung together from these lengths, in twelfths of a beat. Plain ones come first.
SIMPLE = ((12,), (6, 6), (24,), (18, 6), (9, 3), (6, 3, 3), (3, 3, 3, 3), (3, 3, 6), (6, 12, 6), (4, 4, 4))
SYNCOPATED = ((6, 6), (12,), (6, 18), (18, 6), (6, 12, 6), (9, 9, 6), (3, 6, 3), (6, 3, 3), (24,))
COMPOUND = ((8, 4), (4, 4, 4), (12,), (6, 2, 4), (4, 2, 2, 4), (8, 2, 2), (2, 2, 2, 2, 2, 2), (20, 4))


def plain_piece(rng: np.random.Generator) -> Piece:
    name = rng.choice(list(STYLES), p=[share for share, _, _ in STYLES.values()])
    metre = next(metre for metre in METRES if str(metre) == name)
    bpm = np.exp(np.interp(rng.beta(2, 2), [0, 1], np.log(STYLES[name][1:])))
    roots = _progression(rng, int(rng.choice([8, 8, 16, 24])))
    texture = rng.choice(["melody", "both", "duet", "figures"], p=[0.33, 0.42, 0.12, 0.13])
    written: list[Written] = []
    if texture != "figures":
        written += _melody(rng, metre, roots, bpm)
    if texture == "duet":
        written += [(start, length, x - 12, 1) for start, length, x, _ in _melody(rng, metre, roots, bpm)]
    elif texture != "melody":
        written += _accompaniment(rng, metre, roots, bpm, alone=texture == "figures")
    return _played(rng, written, metre, bpm)


def _pick(rng: np.random.Generator, choices: Sequence[T]) -> T:
    return choices[rng.integers(len(choices))]


def _progression(rng: np.random.Generator, bars: int) -> list[int]:
    """The root of each bar's chord."""
    roots: list[int] = []
    while len(roots) < bars:
        middle = rng.choice([0, 1, 2, 3, 3, 4, 4, 5], 3).tolist()
        roots += _pick(
            rng, ([0, *middle], [0, *middle[:2], 4], [middle[0], 3, 4, 0], [0, 0, middle[0], middle[0]])
        )
    return [*roots[:-1], 0]


def _rhythm(
    rng: np.random.Generator, cells: Sequence[tuple[int, ...]], weights: np.ndarray, beats: int
) -> list[int]:
    lengths: list[int] = []
    while (left := 12 * beats - sum(lengths)) > 0:
        cell = cells[rng.choice(len(cells), p=weights)]
        crosses_the_middle = sum(cell) > 12 and lengths and left % 24
        if sum(cell) <= left and not crosses_the_middle and (lengths or cell[0] >= 9 or rng.random() < 0.7):
            lengths += cell
    return lengths


def _melody(rng: np.random.Generator, metre: Metre, roots: list[int], bpm: float) -> Iterator[Written]:
    """Phrases of two or four bars, which share their rhythms and close on a long note."""
    cells = COMPOUND if metre.compound else SYNCOPATED if metre.beats == 4 and rng.random() < 0.25 else SIMPLE
    weights = rng.gamma(1.2, size=len(cells)) * rng.uniform(0.4, 0.95) ** np.arange(len(cells)) + 1e-3
    weights *= [1 if min(cell) * 5 / bpm > 0.11 else 1e-3 for cell in cells]
    weights /= weights.sum()
    motifs = [_rhythm(rng, cells, weights, metre.beats) for _ in range(3)]
    form, phrase = rng.integers(3, size=4), _pick(rng, (2, 4, 4, 4, 8))
    upbeats = ((4,), (4,), (2, 2)) if metre.compound else ((12,), (12,), (6,), (6, 6), (9, 3), (6, 6, 6))
    upbeat = _pick(rng, upbeats) if rng.random() < 0.4 else ()
    breath = 12 * (rng.random() < 0.4)

    timed = [(-sum(upbeat[index:]), length) for index, length in enumerate(upbeat)]
    for bar in range(len(roots)):
        lengths, now = motifs[form[bar % 4]], 12 * metre.beats * bar
        if bar % phrase == phrase - 1:
            room = 12 * metre.beats - sum(upbeat)
            lead = [12] * int(rng.integers(1, 3)) if room >= 48 and rng.random() < 0.3 else []
            last = room - sum(lead)
            lengths = [*lead, *([last - 12, -12] if breath and last > 12 else [last])]
            lengths += upbeat if bar < len(roots) - 1 else ()
        elif rng.random() < 0.25:
            lengths = _rhythm(rng, cells, weights, metre.beats)
        for length in lengths:  # a negative one is a rest
            timed += [(now, length)] * (length > 0)
            now += abs(length)

    degree, below = 7 + _pick(rng, (0, 2, 4)), _pick(rng, ((), (), (), (), (2,), (2, 4), (5,)))
    steps = rng.choice([-3, -2, -1, -1, -1, 0, 0, 1, 1, 1, 2, 3], (8, 12 * metre.beats))
    for start, length in timed:
        bar, place = divmod(start, 12 * metre.beats)
        root, shape = roots[max(bar, 0)], form[bar % 4] if rng.random() < 0.6 else rng.integers(8)
        degree += int(steps[shape, place]) + (degree < 4) - (degree > 14)
        if (place == 0 or length > 12 or rng.random() < 0.4 * (start % 12 == 0)) and (
            degree - root
        ) % 7 not in (0, 2, 4):
            degree += 1 if (degree - root) % 7 == 6 else -1
        for step in (0, *below) if length >= 12 else (0,):
            yield start / 12, length / 12, degree - step, 0


def _accompaniment(
    rng: np.random.Generator, metre: Metre, roots: list[int], bpm: float, alone: bool
) -> Iterator[Written]:
    """One figure, over each bar's chord. Alone, it is shared between the hands."""
    beats, parts = metre.beats, 3 if metre.compound else 2
    half = beats / 2 if beats % 2 == 0 else beats
    triad = _pick(rng, ((0, 2, 4), (0, 4, 7), (2, 4, 7), (0, 4), (4, 7, 9)))
    pace = _pick(rng, (parts, parts, 2 * parts if bpm * parts < 240 else parts, 3 if bpm < 100 else parts))
    broken = _pick(rng, ((0, 4, 2, 4), (0, 2, 4, 7), (0, 4, 7, 4), (0, 4, 7, 9, 11, 9, 7, 4), (0, 7)))
    if beats * pace % 4:
        broken = _pick(rng, ((0, 2, 4), (0, 4, 7), (0, 4, 7, 9, 7, 4), (0, 4, 2, 4, 2, 4)))
    if rng.random() < 0.4:
        broken = (0, *rng.choice([1, 2, 3, 4, 4, 7, 7, 9], round(_pick(rng, (1, half, beats)) * pace) - 1))
    step = 1 / _pick(rng, (3,) if metre.compound else (1, 2) if beats == 4 else (1,) if beats == 3 else (2,))
    cycle = 3 if metre.compound or beats == 3 else 2
    # Each is a list of start, length and steps above the root.
    figures: list[list[tuple[float, float, tuple[int, ...]]]] = [
        [(0, beats, triad)],
        [(0, beats, _pick(rng, ((0,), (-7, 0))))],
        [(at, half, triad) for at in np.arange(0, beats, half)],
        [(at, 1, triad) for at in range(beats)],
        [(at, 1, (int(rng.choice([0, 2, 4, 5])) if at else 0,)) for at in range(beats)],
        *2 * [[(at / pace, 1 / pace, (broken[at % len(broken)],)) for at in range(beats * pace)]],
        *2
        * [
            [
                (at * step, step, triad if at % cycle else (-3 if at else -7,))
                for at in range(round(beats / step))
            ]
        ],
    ]
    if beats == 4 and not metre.compound:
        figures.append([(0, 1.5, (-7, 0)), (1.5, 1.5, triad), (3, 1, triad)])
    figure, turns = _pick(rng, figures[3:] if alone else figures), rng.random() < 0.3
    for bar, root in enumerate(roots):
        if alone:
            yield from (
                (bar * beats + at, half, root - 7, 1) for at in np.arange(0, beats, half if turns else beats)
            )
        for start, length, steps in figures[0] if bar == len(roots) - 1 else figure:
            now = (root + 3) % 7 if turns and start >= half and bar % 4 == 2 else root
            base = now - 7 * (now > 4) + (7 if alone else -7)
            yield from ((bar * beats + start, length, base + step, int(not alone)) for step in steps)


def _played(rng: np.random.Generator, written: list[Written], metre: Metre, bpm: float) -> Piece:
    start, length, degree, staff = np.transpose(sorted(written))
    if not metre.compound and (start % 0.5 == 0).mean() > 0.85 and rng.random() < 0.2:
        ratio = rng.uniform(0.6, 0.7)
        start, length = swung(start, ratio), swung(start + length, ratio) - swung(start, ratio)
    notes, degree, count = np.zeros(len(start), NOTE), degree.astype(int), len(start)
    notes["pitch"] = rng.integers(53, 65) + 12 * (degree // 7) + _pick(rng, list(SCALES))[degree % 7]
    if staff.max() == 0:  # a voice or an instrument of any range
        notes["pitch"] -= rng.choice([0, 5, 12, 17])
    notes["staff"], notes["ending"] = staff if staff.max() else -1, endings(start, length, staff)
    notes["bar"], notes["metre"] = start / metre.beats + 2, METRES.index(metre)
    notes["bar_seconds"] = metre.beats * 60 / bpm

    # The pace wanders, unless it is set by a click.
    grid, looseness = np.arange(-4, start.max() + 8, 0.5), _pick(rng, (0, 0, 0.5, 1, 2))
    pace = looseness * (0.03 * rng.normal(size=len(grid)) + 0.005 * rng.normal(size=len(grid)).cumsum())
    clock = np.cumsum(np.exp(pace - pace.mean())) * 30 / bpm
    jitter = _pick(rng, (0, 0.005, 0.01, 0.015 if staff.max() else 0.035))
    notes["onset"] = np.interp(start, grid, clock) + jitter * rng.normal(size=count)
    touch = rng.choice([0.5, 0.8, 0.9, 0.95, 1.0], 2)[staff.astype(int)] ** np.minimum(1, 1 / length)
    held = length * touch * np.exp(rng.uniform(0, 0.15) * rng.normal(size=count))
    notes["release"] = notes["offset"] = np.maximum(
        np.interp(start + held, grid, clock), notes["onset"] + 0.04
    )
    accent = _pick(rng, (0, 0, 3, 6)) * (1.0 * (start % 1 == 0) + (start % metre.beats == 0))
    loudness = rng.uniform(55, 90) - rng.uniform(0, 15) * staff
    notes["velocity"] = loudness + accent + rng.uniform(0, 8) * rng.normal(size=count)

    lines = np.interp(np.arange(0, start.max() + metre.beats, metre.beats), grid, clock)
    pedal = np.column_stack([lines[:-1] + 0.1, lines[1:]])[
        : None if staff.max() and rng.random() < 0.3 else 0
    ]
    return Piece(np.sort(notes, order="onset"), pedal)
