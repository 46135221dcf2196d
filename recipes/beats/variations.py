"""Changes to a performance. ASAP has so few pieces that a model would otherwise learn them by heart."""

import numpy as np

from amt_jax.notation.metre import METRES, parse_metre
from recipes.beats.piece import Piece

# A bar has groups of three or four units, and each group loses one. A row has the new metre, the groups in
# an old bar, the units in a group, and the new bars in an old one.
CUTS = {
    "2/4": (("3/4", 1 / 2, 4, 1 / 2), ("3/8", 1, 4, 1), ("6/8", 2, 4, 1), ("3/4", 1, 4, 1)),
    "3/4": (("2/4", 1, 3, 1), ("4/4", 1, 3, 1 / 2), ("2/2", 1, 3, 1 / 4), ("9/8", 3, 4, 1)),
    "4/4": (("3/4", 1, 4, 1), ("3/4", 1, 4, 1), ("6/8", 2, 4, 1), ("12/8", 4, 4, 1)),
    "6/8": (("2/4", 2, 3, 1), ("4/4", 2, 3, 1 / 2), ("9/8", 1 / 2, 4, 1 / 2)),
    "9/8": (("3/4", 3, 3, 1), ("6/8", 1, 3, 1)),
    "12/8": (("4/4", 4, 3, 1), ("9/8", 1, 4, 1)),
    "2/2": (("3/4", 1, 4, 1), ("6/8", 2, 4, 1)),
    "3/8": (("2/4", 1, 3, 1 / 2),),
}
_TIMES = ("onset", "release", "offset")


def varied(piece: Piece, size: int, rng: np.random.Generator, cut_share: float = 0.4) -> Piece:
    """An excerpt of about `size` notes."""
    is_melody, is_cut = rng.random(2) < [0.06, cut_share]
    size = round(size * (2 if is_melody else 1.4 if is_cut else 1))
    first = 0 if rng.random() < 0.12 else rng.integers(max(len(piece.notes) - size // 2, 1))
    piece = Piece(piece.notes[first : first + size].copy(), piece.pedal)
    if piece.notes["metre"].min() == piece.notes["metre"].max() >= 0:
        piece = in_another_metre(piece, rng) if is_cut else piece
        piece = _steadied(piece, rng) if rng.random() < 0.25 else piece
    piece = _melody_of(piece) if is_melody else _respaced(piece, rng)
    stretch = np.exp(rng.normal(0.04, 0.16))
    for name in (*_TIMES, "bar_seconds"):
        piece.notes[name] *= stretch
    piece.notes["pitch"] += round(rng.normal(0, 3))
    return Piece(piece.notes, piece.pedal * stretch)


def _warped(notes: np.ndarray, pedal: np.ndarray, when: np.ndarray, shift: np.ndarray) -> Piece:
    for name in _TIMES:
        notes[name] += np.interp(notes[name], when, shift)
    for name in _TIMES[1:]:
        notes[name] = np.maximum(notes[name], notes["onset"] + 0.03)
    moved = np.sort((pedal + np.interp(pedal, when, shift)).ravel()).reshape(-1, 2)
    return Piece(np.sort(notes, order="onset"), moved[moved[:, 0] < moved[:, 1]])


def in_another_metre(piece: Piece, rng: np.random.Generator) -> Piece:
    choices = CUTS[str(METRES[piece.notes["metre"][0]])]
    name, groups, units, bars = choices[rng.integers(len(choices))]
    notes, lost = piece.notes, rng.integers(1, units)
    place = (notes["bar"] - 1) * groups * units
    group, within = np.divmod(place + 0.02, units)
    kept = within.astype(int) != lost
    if kept.sum() < 50:
        return piece
    edges = (units * np.arange(group.min(), group.max() + 1)[:, None] + [lost, lost + 1]).ravel()
    known, chord = np.unique(place.round(2), return_inverse=True)
    when = np.interp(edges, known, np.sort(np.bincount(chord, notes["onset"]) / np.bincount(chord))) - 0.02
    shift = -np.cumsum(np.diff(when, prepend=when[0]) * (np.arange(len(when)) % 2))
    notes["bar"] = 2 + (group + (within - 0.02 - (within > lost)) / (units - 1)) / groups * bars
    notes["bar_seconds"] *= (units - 1) / units / bars
    notes["metre"] = METRES.index(parse_metre(name))
    return _warped(notes[kept], piece.pedal, when, shift)


def _steadied(piece: Piece, rng: np.random.Generator) -> Piece:
    """Moves the notes towards where a metronome would have them."""
    notes, share = piece.notes, rng.choice([0.6, 0.9, 1])
    bar_seconds = np.median(notes["bar_seconds"])
    notes["bar_seconds"] += share * (bar_seconds - notes["bar_seconds"])
    return _warped(
        notes, piece.pedal, notes["onset"].copy(), share * (notes["bar"] * bar_seconds - notes["onset"])
    )


def _melody_of(piece: Piece) -> Piece:
    upper = piece.notes[piece.notes["staff"] != 1]
    upper = upper[np.lexsort((-upper["pitch"], np.round(upper["bar"] * 96)))]
    upper = np.sort(upper[np.diff(np.round(upper["bar"] * 96), prepend=-1) != 0], order="onset")
    if len(upper) < 50:
        return piece
    upper["staff"] = upper["ending"] = -1
    ends = np.append(np.maximum(upper["onset"][1:], upper["onset"][:-1] + 0.03), np.inf)
    upper["release"] = upper["offset"] = np.minimum(upper["offset"], ends)
    return Piece(upper, piece.pedal[:0])


def _respaced(piece: Piece, rng: np.random.Generator) -> Piece:
    """Gives each hand other intervals, another touch and another weight."""
    notes = piece.notes
    for staff in (0, 1):
        if not (hand := notes["staff"] == staff).any():
            continue
        if rng.random() < 0.25:
            middle, scale = notes["pitch"][hand].mean(), rng.uniform(0.7, 1.3) * rng.choice([1, 1, -1])
            notes["pitch"][hand] = np.rint(middle + scale * (notes["pitch"][hand] - middle))
        held = (notes["release"] - notes["onset"])[hand] * np.exp(rng.normal(0, 0.15))
        notes["release"][hand] = notes["onset"][hand] + held
        notes["velocity"][hand] += rng.normal(0, 4)
    if rng.random() < 0.25:  # and thins the texture
        notes = notes[rng.random(len(notes)) > rng.uniform(0, 0.6) * (notes["staff"] == rng.integers(2))]
        notes["ending"] = -1
    return Piece(notes, piece.pedal)
