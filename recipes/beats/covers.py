"""A sequenced song as people would play it: loosely, and with fewer of its parts or in another feel."""

from collections.abc import Callable

import numpy as np

from amt_jax.notation.metre import METRES
from recipes.beats.piece import DRUMS, Piece, swung
from recipes.beats.variations import in_another_metre

_ENDS = ("release", "offset")
_BEATS = np.array([metre.beats for metre in METRES])
_SWAY = 45  # seconds in which a band speeds up and slows down again, at the least


def loosened(
    piece: Piece, jitter: float, drift: float, rng: np.random.Generator
) -> tuple[Piece, Callable[[np.ndarray], np.ndarray]]:
    """Also gives the clock that takes the old seconds to the new.

    Each part's chords are off by `jitter` seconds, and the tempo sways by up to the share `drift`.
    """
    notes = piece.notes.copy()
    pace, turn, angle = rng.uniform(0.92, 1.08), 2 * np.pi / rng.uniform(_SWAY, 4 * _SWAY), rng.uniform(0, 7)
    lead = rng.uniform(0.2, 2) - pace * notes["onset"][0]

    def clock(seconds: np.ndarray) -> np.ndarray:
        return lead + pace * seconds + drift / turn * (1 + np.sin(turn * seconds + angle))

    _, chord = np.unique(notes["onset"].round(2) + 1e5 * notes["part"], return_inverse=True)
    onset = (
        clock(notes["onset"]) + rng.normal(0, jitter, len(notes))[chord] + rng.normal(0, 0.004, len(notes))
    )
    touch = np.exp(rng.normal(-0.05, 0.1, len(notes)))
    for name in _ENDS:
        notes[name] = onset + np.maximum(pace * (notes[name] - notes["onset"]) * touch, 0.04)
    notes["onset"] = onset
    notes["velocity"] += rng.normal(0, 6, len(notes))
    notes["bar_seconds"] *= pace
    return Piece(np.sort(notes, order="onset"), piece.pedal), clock


def covered(song: Piece, size: int, rng: np.random.Generator) -> Piece:
    """An excerpt of about `size` notes."""
    notes = _some_parts(song.notes, rng)
    size = round(size * (1.4 if (is_cut := rng.random() < 0.2) else 1.1))
    first = 0 if rng.random() < 0.2 else rng.integers(max(len(notes) - size // 2, 1))
    piece = Piece(notes[first : first + size].copy(), song.pedal)
    if piece.notes["metre"].min() == piece.notes["metre"].max() >= 0:
        piece = in_another_metre(piece, rng) if is_cut else piece
        piece = _swinging(piece, rng) if rng.random() < 0.3 else piece
    is_pitched = piece.notes["program"] != DRUMS
    piece.notes["pitch"] += round(rng.normal(0, 3)) * is_pitched
    if rng.random() < 0.3:  # the instruments are not told apart
        piece.notes["program"][is_pitched] = 0
    return loosened(piece, rng.choice([0, 0.008, 0.012, 0.016, 0.02, 0.025]), rng.uniform(0, 0.03), rng)[0]


def _some_parts(notes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One, a few or all; and often without the drums."""
    has_drums = rng.random() < 0.55
    parts = np.unique(notes["part"][notes["program"] != DRUMS])
    kept = rng.permutation(parts)[: rng.choice([2, 3, 5, 99] if has_drums else [1, 1, 2, 3, 99])]
    chosen = notes[np.isin(notes["part"], kept) | (has_drums & (notes["program"] == DRUMS))]
    return chosen if len(chosen) > 60 else notes


def _swinging(piece: Piece, rng: np.random.Generator) -> Piece:
    """Only music in eighths is changed."""
    notes, metre = piece.notes, METRES[piece.notes["metre"][0]]
    beats = (notes["bar"] * metre.beats).round(3)
    if metre.compound or np.mean(beats % 0.5 == 0) < 0.92:
        return piece
    later = (swung(beats, rng.uniform(0.6, 0.7)) - beats) / metre.beats
    notes["bar"] += later
    notes["onset"] += later * notes["bar_seconds"]
    return Piece(np.sort(notes, order="onset"), piece.pedal)


def interrupted(piece: Piece, rng: np.random.Generator) -> Piece:
    """Now and then a bar is cut short, or the player waits before one."""
    notes, lot = piece.notes, rng.random()
    here = notes[rng.integers(len(notes))]
    if lot > 0.16 or here["metre"] < 0:
        return piece
    barline, beats = np.ceil(here["bar"]), _BEATS[here["metre"]]
    lost = (beats // 2) / beats if lot < 0.08 else 0
    kept = notes[(notes["bar"] < barline - lost - 0.01) | (notes["bar"] > barline - 0.01)]
    if len(kept) < len(notes) / 2:
        return piece
    shift = -lost * here["bar_seconds"] if lost else rng.uniform(0.2, 1.5)
    for name in ("onset", *_ENDS):
        kept[name] += shift * (kept["bar"] > barline - 0.01)
    return Piece(np.sort(kept, order="onset"), piece.pedal[:0])
