"""Strings and frets for a guitar or a bass, chosen so that the hand stretches and moves little."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from amt_jax.notation.voices import Chord, Struck

_FRETS, _REACH = 24, 4  # on the neck, and between one hand's fingers
_SHAPES = 12  # that are tried for a chord
HEIGHT_COST, STRETCH_COST, SHIFT_COST, CROSSING_COST = 0.12, 0.3, 0.5, 0.08  # for each fret or string

Shape = tuple[int, ...]  # for each note of a chord its string, counted from the lowest, or -1 for none


class Tablature(NamedTuple):
    strings: tuple[int, ...]  # their open pitches, from the lowest
    places: dict[int, tuple[int, int]]  # by note: its string, of which the highest is 1, and its fret


def tablature_of(chords: list[Chord], usual: tuple[int, ...]) -> Tablature:
    """Notes have no place if they are off the neck, or if no hand could add them to their chord."""
    strokes: list[list[Struck]] = []
    in_order = sorted(chords, key=lambda chord: chord.start)
    for _, group in itertools.groupby(in_order, lambda chord: chord.start):
        together = list(group)
        strokes += [[grace] for chord in together for grace in chord.graces]
        strokes.append(sorted((note for chord in together for note in chord.notes), key=lambda x: x.pitch))
    strings = _tuned(usual, min(stroke[0].pitch for stroke in strokes))
    options = [_shapes(tuple(note.pitch for note in stroke), strings) for stroke in strokes]

    # Viterbi over the shape and the fret of the first finger, which open strings leave where it was.
    positions = np.arange(1, _FRETS + 1)
    apart = np.abs(positions[:, None] - positions)
    shifts = SHIFT_COST * (apart + 2 * (apart > 0))
    total, last, steps = np.zeros((1, _FRETS)), np.zeros(1), []
    for shapes, costs in options:
        middles = np.array([np.mean(shape) for shape in shapes])
        moved = total[:, :, None] + shifts
        ways = moved.min(axis=1)[:, None] + CROSSING_COST * np.abs(last[:, None] - middles)[..., None]
        steps.append((ways.argmin(axis=0).astype(np.int8), moved.argmin(axis=1).astype(np.int8)))
        total, last = ways.min(axis=0) + costs, middles
    shape, position = np.unravel_index(total.argmin(), total.shape)
    places = {}
    for stroke, (shapes, _), (by_shape, by_position) in reversed(
        [*zip(strokes, options, steps, strict=True)]
    ):
        for note, string in zip(stroke, shapes[shape], strict=True):
            if string >= 0:
                places[note.number] = len(strings) - string, note.pitch - strings[string]
        shape = by_shape[shape, position]
        position = by_position[shape, position]
    return Tablature(strings, places)


def _tuned(usual: tuple[int, ...], lowest: int) -> tuple[int, ...]:
    """For a note below them: all a semitone down, the lowest a tone down, or with a further string."""
    below = usual[0] - lowest
    if below == 1:
        return tuple(string - 1 for string in usual)
    if below == 2:
        return lowest, *usual[1:]
    return usual if below <= 0 else (usual[0] - min(max(below, 5), 7), *usual)


@functools.lru_cache(4096)
def _shapes(pitches: tuple[int, ...], strings: tuple[int, ...]) -> tuple[list[Shape], np.ndarray]:
    """The easiest of those that hold the most notes, and the cost of each with the hand at each fret."""

    def stopped(shape: Shape) -> list[int]:
        return [
            fret for x, pitch in zip(shape, pitches, strict=False) if x >= 0 and (fret := pitch - strings[x])
        ]

    def effort(shape: Shape) -> float:
        frets = stopped(shape) or [0]
        return HEIGHT_COST * max(frets) + STRETCH_COST * (max(frets) - min(frets))

    def is_playable(shape: Shape) -> bool:
        frets = stopped(shape) or [0]
        fingers = 1 + sum(fret > min(frets) for fret in frets)  # the first may lie across the strings
        return max(frets) - min(frets) <= _REACH and (fingers <= 4 or len(set(frets)) <= 2)

    shapes: list[Shape] = [()]
    for pitch in pitches:
        reaching = [x for x, string in enumerate(strings) if 0 <= pitch - string <= _FRETS]
        grown = ((*shape, x) for shape in shapes for x in (*reaching, -1) if x < 0 or x not in shape)
        shapes = sorted(filter(is_playable, grown), key=lambda x: (x.count(-1), effort(x)))[: 20 * _SHAPES]
    shapes = [shape for shape in shapes[:_SHAPES] if shape.count(-1) == shapes[0].count(-1)]
    costs, hand = np.zeros((len(shapes), _FRETS)), np.arange(1, _FRETS + 1)
    for row, shape in zip(costs, shapes, strict=True):
        row += effort(shape)
        if frets := stopped(shape):
            row += np.where((hand <= min(frets)) & (max(frets) <= hand + _REACH), 0, np.inf)
            row += STRETCH_COST * (max(frets) == hand + _REACH)
    return shapes, costs
