"""Generated music for other instruments: melodies, chorales, guitar pieces, bass lines and songs."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from amt_jax.notes.notes import Notes
from amt_jax.synthesis import singer
from amt_jax.synthesis.compose import BEATS_PER_BAR, SCALES

T = TypeVar("T")
Note = tuple[float, float, int]  # its first and last beat, and its pitch
Part = tuple[int, list[Note]]  # with its General MIDI program

# Programs with their ranges, from the highest part of a quartet to the lowest.
_SECTIONS = (
    {40: (57, 91), 73: (62, 91), 68: (60, 84), 71: (58, 84), 56: (58, 80), 64: (58, 82), 74: (65, 88)},
    {71: (53, 76), 41: (52, 76), 65: (53, 76), 69: (55, 76), 60: (50, 72), 21: (53, 77), 49: (55, 79)},
    {66: (46, 70), 42: (45, 70), 57: (45, 67), 41: (48, 70), 60: (45, 67), 53: (48, 67)},
    {70: (36, 62), 42: (36, 60), 67: (38, 60), 58: (31, 53), 43: (30, 52)},
)
_LEADS = {22: (60, 84), 11: (55, 84), 12: (50, 84), 26: (48, 79), 29: (48, 79), 80: (55, 84), 45: (50, 79)}
# SoundFonts' other organs sound as much an octave below their keys, which would blur the labels.
_ELECTRONIC, _ORGANS, _OVERDRIVEN = (80, 80, 81, 81, 82, 84, 85, 89, 90), (19, 20), (29, 30)
_GUITARS, _KEYBOARDS, _BASSES = (24, 24, 25, 25, 25, 26, 27), (0, 0, 4, 6, 46, 48), (32, 33, 34, 35, 38)
_FIDDLES = (*[(40, (55, 91))] * 4, (41, (48, 79)), (42, (36, 69)))
_OPEN_STRINGS = (40, 45, 50, 55, 59, 64)
_SHORTEST_SECONDS = 0.045


@dataclasses.dataclass(frozen=True)
class _Piece:
    """A key, a tempo, and a chord for every beat."""

    rng: np.random.Generator
    scale: list[int]  # all its pitches
    roots: list[int]  # as steps of the scale
    beat: float  # seconds

    def tones(self, beat: float, low: int, high: int) -> list[int]:
        root = self.roots[min(int(beat), len(self.roots) - 1)]
        return [x for step, x in enumerate(self.scale) if (step - root) % 7 in (0, 2, 4) and low <= x <= high]

    def pick(self, choices: Sequence[T]) -> T:
        return choices[int(self.rng.integers(len(choices)))]

    def near(self, pitch: float, choices: Sequence[int], spread: float) -> int:
        aim = pitch + self.rng.normal(0, spread)
        return min(choices, key=lambda choice: abs(choice - aim))


def _melody(piece: _Piece, low: int, high: int, gaps: float, slower: float = 1) -> Iterator[Note]:
    """`gaps` is the share of its notes that stop short of the next, for a consonant or a new breath."""
    rng, pitch, beat = piece.rng, (low + high) // 2, 0.0
    lengths = piece.pick(
        [(0.25, 0.25, 0.25, 0.5), (0.25, 0.5, 0.5, 1, 1.5), (0.5, 0.5, 1, 1, 2), (0.5, 1, 2, 3)]
    )
    while beat < len(piece.roots):
        length = slower * piece.pick(lengths) * rng.lognormal(0, 0.07)
        choices = [x for x in (piece.scale if rng.random() < 0.9 else range(128)) if low <= x <= high]
        others = [x for x in choices if x != pitch or rng.random() < 0.5]
        pitch = piece.near(0.9 * pitch + 0.05 * (low + high), others, piece.pick([2, 2, 2, 6]))
        gap = min(rng.uniform(0.03, 0.15) / piece.beat, 0.4 * length) * (rng.random() < gaps)
        yield beat, beat + length - gap, pitch
        beat += length + (rng.uniform(0.5, 2) if rng.random() < 0.07 else 0)


def _solo(piece: _Piece) -> Iterator[Part]:
    program, limits = piece.pick(list(piece.pick([*_SECTIONS, _SECTIONS[0], _LEADS]).items()))
    yield program, list(_melody(piece, *limits, gaps=piece.rng.uniform(0, 0.6)))


def _ornamented(piece: _Piece) -> Iterator[Part]:
    """A solo whose longer notes become trills and runs, of up to 18 notes a second."""
    for program, plain in _solo(piece):
        notes: list[Note] = []
        for first, last, pitch in plain:
            count = int((last - first) * piece.beat / piece.rng.uniform(0.055, 0.12))
            if count < 3 or piece.rng.random() < 0.4:
                notes.append((first, last, pitch))
                continue
            step = piece.scale.index(piece.near(pitch, piece.scale, 0))
            turns = np.arange(count)
            moves = piece.pick([turns % 2, turns % 2, 4 - abs(turns % 8 - 4), abs(turns % 8 - 4) - 4])
            times = itertools.pairwise(np.linspace(first, last, count + 1).tolist())
            notes += [(*span, piece.scale[step + move]) for span, move in zip(times, moves, strict=True)]
        yield program, notes


def _unaccompanied(piece: _Piece) -> Iterator[Part]:
    """A bowed instrument alone: runs and broken chords, with double stops and chords across the strings."""
    rng, notes, beat = piece.rng, [], 0.0
    program, (low, high) = piece.pick(_FIDDLES)
    lengths = piece.pick([(0.25,), (0.25, 0.25, 0.5), (0.25, 0.5, 0.5, 1), (0.5, 0.5, 1)])
    stopped, detached, pitch = rng.uniform(-0.3, 0.6), rng.uniform(-0.3, 0.8), (low + high) // 2
    scale = [x for x in piece.scale if low <= x <= high]
    while beat < len(piece.roots):
        length, stride = piece.pick(lengths), piece.pick([-5, -2, -2, 2, 2, 5])
        choices = scale if abs(stride) == 2 else piece.tones(beat, low, high)
        for _ in range(max(round(1 / length), 2)):
            others = [x for x in choices if x != pitch or rng.random() < 0.15]
            pitch = piece.near(0.9 * pitch + 0.05 * (low + high) + stride, others, 2)
            end = beat + length * rng.lognormal(0, 0.1)
            stop = end - (end - beat) * rng.uniform(0.05, 0.35) * (rng.random() < detached)
            below = [x for x in piece.tones(beat, low, pitch - 3) if x >= pitch - 12]
            if below and length > 0.25 and rng.random() < stopped:
                notes.append((beat, stop, second := piece.pick(below)))
                if second - 7 >= low and rng.random() < 0.3:  # the bow soon leaves a chord's lowest string
                    notes.append((beat, (beat + stop) / 2, piece.near(second - 7, scale, 1)))
            notes.append((beat, stop, pitch))
            beat = end
    yield program, notes


def _sung(piece: _Piece) -> Iterator[Part]:
    low = int(piece.rng.integers(*piece.pick([(38, 48), (41, 66)])))
    yield singer.PROGRAM, list(_melody(piece, low, low + 15, gaps=piece.rng.uniform(0.3, 0.95)))


def _chorale(piece: _Piece) -> Iterator[Part]:
    """Up to four parts that move together, with passing notes and a breath after each phrase."""
    rng, taken = piece.rng, set()
    holds = np.cumsum([0, *rng.choice([1, 1, 1, 1, 2], len(piece.roots))]).tolist()
    for section in sorted(rng.choice(4, piece.pick([2, 3, 4, 4, 4]), replace=False)):
        program, (low, high) = piece.pick([x for x in _SECTIONS[section].items() if x[0] not in taken])
        taken.add(program)
        notes: list[Note] = []
        pitch = centre = low + (high - low) * rng.uniform(0.3, 0.6)
        for number, (beat, end) in enumerate(itertools.pairwise(holds)):
            pitch = piece.near((2 * pitch + centre) / 3, piece.tones(beat, low, high), 2)
            start, stop = beat + abs(rng.normal(0, 0.03)) / piece.beat, end - 0.3 * (number % 8 == 7)
            if notes and notes[-1][1] == beat:
                tongued = notes[-1][2] == pitch or rng.random() < 0.3
                notes[-1] = (
                    notes[-1][0],
                    start - tongued * rng.uniform(0.01, 0.08) / piece.beat,
                    notes[-1][2],
                )
            if rng.random() < 0.25:
                notes.append((start, start := (beat + end) / 2, pitch))
                pitch = piece.scale[piece.scale.index(pitch) + piece.pick([-1, 1])]
            notes.append((start, stop, pitch))
        yield program, notes


def _guitar(piece: _Piece, programs: Sequence[int] = _GUITARS) -> Iterator[Part]:
    """Strummed or picked. A string rings until it is played again, or the hand moves."""
    rng, notes = piece.rng, []
    strummed, step = rng.random() < 0.5, piece.pick([0.5, 0.5, 1, 1 / 3])
    for bar in range(0, len(piece.roots), BEATS_PER_BAR):
        fret = piece.pick([0, 0, 0, 2, 3, 5, 7])
        shape = sorted(
            {piece.tones(bar, string + fret, 127)[0] for string in _OPEN_STRINGS[rng.integers(3) :]}
        )
        muted, ringing = rng.random() < 0.25, dict.fromkeys(shape, bar + BEATS_PER_BAR - 0.1)
        for count in reversed(range(round(BEATS_PER_BAR / step))):
            if count and rng.random() < (0.35 if strummed else 0.1):
                continue
            if strummed:
                strings = shape[::-1][: rng.integers(2, 5)] if count % 2 else shape[: rng.integers(3, 7)]
            else:
                strings = sorted({piece.pick(shape[1:]), *(shape[:1] if count % 4 == 0 else [])})
            apart = rng.uniform(0.003, 0.02) / piece.beat
            for order, pitch in enumerate(strings):
                start = bar + count * step + order * apart
                longest = 0.7 * step if muted else 2.2 / piece.beat
                notes.append((start, min(ringing[pitch], start + longest), pitch))
                ringing[pitch] = start
    yield piece.pick(programs), notes


def _plucked_solo(piece: _Piece) -> Iterator[Part]:
    low = int(piece.rng.integers(40, 58))
    yield (
        piece.pick(_GUITARS + _OVERDRIVEN),
        list(_melody(piece, low, low + 26, 0.3, slower=piece.pick([1, 2, 4]))),
    )


def _electronic_solo(piece: _Piece) -> Iterator[Part]:
    low = int(piece.rng.integers(40, 80))
    melody = _melody(piece, low, low + 22, gaps=piece.rng.random(), slower=piece.pick([1, 2, 4]))
    yield piece.pick(_ELECTRONIC), list(melody)


def _bass_line(piece: _Piece) -> Iterator[Part]:
    low = int(piece.rng.integers(21, 33))
    program = 38 if low < 28 else piece.pick([*_BASSES, 38, 39])
    yield program, list(_melody(piece, low, low + 19, gaps=piece.rng.uniform(0.3, 1)))


def _held_chords(piece: _Piece) -> Iterator[Part]:
    """A chorale on one keyboard."""
    notes = {(round(note[0]), note[2]): note for _, part in _chorale(piece) for note in part}
    yield piece.pick(_ORGANS + _ELECTRONIC[-5:]), list(notes.values())


def _riff(piece: _Piece) -> Iterator[Part]:
    """Power chords: a low root with its fifth, and at times its octave."""
    rng, notes, beat = piece.rng, [], 0.0
    shape, lengths = (
        piece.pick([(0, 7), (0, 7), (0, 7, 12), (0, 5), (0,)]),
        piece.pick([(0.5,), (0.5, 0.5, 1, 2)]),
    )
    roots, touch = [x for x in piece.scale if 38 <= x <= 54], rng.uniform(0.6, 0.98)
    root, apart = piece.pick(roots), rng.uniform(0, 0.012) / piece.beat
    while beat < len(piece.roots):
        length, root = piece.pick(lengths), root if rng.random() < 0.5 else piece.near(root, roots, 4)
        notes += [(beat + i * apart, beat + touch * length, root + x) for i, x in enumerate(shape)]
        beat += length
    yield piece.pick(_OVERDRIVEN), notes


def _song(piece: _Piece) -> Iterator[Part]:
    yield from piece.pick([_sung, _sung, _sung, _solo, _solo, _electronic_solo])(piece)
    yield from _guitar(piece, _GUITARS + _KEYBOARDS)
    if piece.rng.random() < 0.5:
        beats = range(0, len(piece.roots), 2)
        yield piece.pick(_BASSES), [(x, x + 1.8, piece.pick(piece.tones(x, 30, 45))) for x in beats]


_FORMS = {
    **{_solo: 0.05, _unaccompanied: 0.11, _sung: 0.1, _chorale: 0.2, _guitar: 0.06, _plucked_solo: 0.12},
    **{_song: 0.07, _electronic_solo: 0.08, _bass_line: 0.07, _held_chords: 0.03, _riff: 0.03},
    _ornamented: 0.08,
}


def arrange(seed: int, seconds: float) -> Notes:
    """A piece that fits inside `seconds`."""
    rng = np.random.default_rng(seed)
    form = list(_FORMS)[rng.choice(len(_FORMS), p=list(_FORMS.values()))]
    tonic, steps, beat = int(rng.integers(12)), SCALES[rng.integers(len(SCALES))], 60 / rng.uniform(60, 135)
    scale = [tonic + 12 * octave + step for octave in range(10) for step in steps]
    chords = rng.choice([0, 0, 1, 2, 3, 3, 4, 4, 5, 6], int(seconds / beat) + 1)
    piece = _Piece(
        rng,
        scale,
        chords.repeat(1 if form in (_chorale, _held_chords) else BEATS_PER_BAR)[: len(chords)].tolist(),
        beat,
    )

    rows = []
    for program, notes in form(piece):
        dynamic = rng.uniform(55, 100)
        for first, last, pitch in notes:
            velocity = np.clip(rng.normal(dynamic + 15 * np.sin(first / 5 + program), 9), 25, 127).round()
            rows.append((first * beat + 0.3, min(last * beat + 0.3, seconds), pitch, velocity, program))
    table = np.reshape([row for row in rows if row[1] - row[0] >= _SHORTEST_SECONDS], (-1, 5))
    return Notes(*table.T[:4], program=table.T[4])
