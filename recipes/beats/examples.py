"""Batches: excerpts of pieces, changed as other players and a transcriber would change them."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.notation.features import describe
from amt_jax.notation.metre import METRES
from amt_jax.notation.outputs import FIRST_COUNT, GRACE, PHASES, as_hints
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import Part
from recipes.beats import asap
from recipes.beats.covers import covered, interrupted
from recipes.beats.piece import DRUMS, Piece
from recipes.beats.plain import plain_piece
from recipes.beats.songs import as_piece, read_songs
from recipes.beats.variations import varied

Arrays = dict[str, np.ndarray]

CHORDS, NOTES = 256, 768  # in a row of a batch
# Other ways to write a metre's music, which a user may ask for: the metre, and its bars for each old one.
REWRITINGS = {
    "2/4": (("4/4", 1), ("4/4", 1 / 2), ("2/4", 2), ("2/4", 1 / 2), ("2/2", 1 / 2)),
    "3/4": (("6/8", 1 / 2), ("12/8", 1 / 4), ("3/8", 1), ("3/4", 2), ("3/4", 1 / 2)),
    "4/4": (("2/2", 1), ("2/4", 2), ("4/4", 2), ("4/4", 1 / 2), ("2/4", 1)),
    "6/8": (("3/4", 2), ("3/8", 2), ("12/8", 1 / 2), ("2/4", 1), ("4/4", 1 / 2)),
    "9/8": (("3/4", 1), ("3/4", 3)),
    "12/8": (("6/8", 2), ("4/4", 1), ("3/4", 4)),
    "2/2": (("4/4", 1), ("2/4", 1), ("4/4", 1 / 2), ("2/4", 2)),
    "3/8": (("3/4", 1), ("6/8", 1 / 2)),
}
_NAMES = [str(metre) for metre in METRES]
_BEATS = np.array([metre.beats for metre in METRES])
_DOWNBEATS = np.array([FIRST_COUNT[metre.beats] for metre in METRES])
_PER_NOTE = ("notes", "chord_of", "staff", "ending")


class Corpus(NamedTuple):
    performances: Sequence[Piece]
    songs: Sequence[Piece]
    plain_share: float = 0.25  # of the excerpts; plain ones are shorter
    song_share: float = 0.35

    def excerpt(self, size: int, rng: np.random.Generator, cut_share: float = 0.4) -> Piece:
        """Of about `size` notes. A long piece comes more often than a short one, but not in proportion."""
        if (lot := rng.random()) < self.plain_share:
            return interrupted(plain_piece(rng), rng)
        is_song = lot < self.plain_share + self.song_share
        pieces = self.songs if is_song else self.performances
        weights = np.sqrt([piece.weight for piece in pieces])
        piece = pieces[rng.choice(len(pieces), p=weights / weights.sum())]
        return interrupted(covered(piece, size, rng), rng) if is_song else varied(piece, size, rng, cut_share)


def read_corpus(asap_root: Path, songs_root: Path, split: str) -> Corpus:
    return Corpus(asap.read_pieces(asap_root, split), list(map(as_piece, read_songs(songs_root, split))))


def batch(corpus: Corpus, rows: int, rng: np.random.Generator) -> Arrays:
    made = [_row(corpus, rng) for _ in range(rows)]
    return {name: np.stack([row[name] for row in made]) for name in made[0]}


def _row(corpus: Corpus, rng: np.random.Generator) -> Arrays:
    """Excerpts end to end, with an empty chord between them."""
    parts, chords, notes = collections.defaultdict(list), 0, 0
    while chords < CHORDS - 40 and notes < NOTES - 80:
        piece = corpus.excerpt(min(NOTES - notes, 3 * (CHORDS - chords)) + 60, rng)
        example = _example(piece, rng, CHORDS - chords - 1, NOTES - notes)
        example["chord_of"] += chords
        for name, values in example.items():
            parts[name] += [values] if name in _PER_NOTE else [values, _filler(name, values, 1)]
        chords, notes = chords + len(example["mask"]) + 1, notes + len(example["notes"])
    room = {name: NOTES - notes if name in _PER_NOTE else CHORDS - chords for name in parts}
    return {name: np.concatenate([*x, _filler(name, x[0], room[name])]) for name, x in parts.items()}


def _filler(name: str, like: np.ndarray, count: int) -> np.ndarray:
    value = {"chord_of": CHORDS, "period": np.nan}.get(name, -1 if like.dtype.kind == "i" else 0)
    return np.full((count, *like.shape[1:]), value, like.dtype)


def misheard(piece: Piece, rng: np.random.Generator) -> Piece:
    notes, pedal = piece.notes.copy(), piece.pedal[: 0 if rng.random() < 0.35 else None]
    if rng.random() < 0.2:  # nothing is known of the keys
        notes["release"], pedal = notes["offset"], pedal[:0]
    if rng.random() < 0.35:  # by a transcriber
        ghosts = notes[rng.random(len(notes)) < rng.uniform(0, 0.04)]
        ghosts["pitch"] += rng.choice([-12, 12, 19], len(ghosts))
        ghosts["velocity"] -= 15
        ghosts["staff"] = ghosts["ending"] = -1
        notes = np.concatenate([notes[rng.random(len(notes)) > rng.uniform(0, 0.1)], ghosts])
        lengths = (notes["release"] - notes["onset"]) * np.exp(rng.normal(0, 0.25, len(notes)))
        notes["onset"] += rng.normal(0, 0.007, len(notes))
        notes["release"] = notes["onset"] + lengths
        notes["velocity"] += rng.normal(0, 5, len(notes))
    contrast = 0 if rng.random() < 0.12 else rng.uniform(0.7, 1.2)
    notes["velocity"] = (notes["velocity"] - 64) * contrast + rng.normal(66, 8)
    notes["pitch"] = notes["pitch"].clip(0, 127)
    return Piece(notes[np.lexsort((notes["pitch"], notes["onset"]))], pedal)


def as_notes(piece: Piece) -> Notes:
    notes, velocity = piece.notes, piece.notes["velocity"].round().clip(1, 127)
    programs, part = np.unique(notes["program"], return_inverse=True)
    parts = [Part("", x % DRUMS, x == DRUMS) for x in programs.tolist()]
    columns = notes["onset"], notes["release"], notes["pitch"], velocity
    return Notes(*columns, part=part, parts=parts, pedal=piece.pedal)


def _example(piece: Piece, rng: np.random.Generator, most_chords: int, most_notes: int) -> Arrays:
    piece = misheard(piece, rng)
    notes = piece.notes[: most_notes + 40]
    hinted = rng.random(2) < [0.85, 0.85] if rng.random() < 0.7 else [False, False]
    if hinted[1] and rng.random() < 0.2 and notes["metre"].max() >= 0:
        notes = _rewritten(notes, rng, same_bars=not hinted[0])
    features = describe(as_notes(Piece(notes, piece.pedal)))

    # Most excerpts from within a piece lose their first chords, which would pass for its beginning.
    within = notes["bar"][0] > 3 and len(features.seconds) > 40 and rng.random() < 0.8
    first, starts = 4 * within, np.searchsorted(features.chord_of, np.arange(len(features.seconds) + 1))
    last = min(first + most_chords, np.searchsorted(starts, starts[first] + most_notes, "right") - 1)
    kept = slice(starts[first], starts[last])
    # A chord is labelled by its middle note.
    labels = _chord_labels(notes[(starts[first:last] + starts[first + 1 : last + 1]) // 2])
    metre = labels["metre"] if hinted[0] else np.full(last - first, -1)
    period = _roughly(labels["period"], rng) if hinted[1] else np.full(last - first, np.nan)
    return labels | {
        "chords": features.chords[first:last],
        "hints": as_hints(metre, period),
        "mask": np.ones((last - first, 1), np.float32),
        "notes": features.notes[kept],
        "chord_of": (features.chord_of[kept] - first).astype(np.int32),
        "staff": notes["staff"][kept].astype(np.int32),
        "ending": notes["ending"][kept].astype(np.int32),
    }


def _rewritten(notes: np.ndarray, rng: np.random.Generator, same_bars: bool) -> np.ndarray:
    old = np.bincount(notes["metre"][notes["metre"] >= 0]).argmax()
    name, factor = (choices := REWRITINGS[_NAMES[old]])[rng.integers(len(choices))]
    if same_bars and _BEATS[_NAMES.index(name)] * factor == _BEATS[old]:  # the tempo would not tell
        return notes
    notes = notes.copy()
    notes["bar"] = (notes["bar"] - (1 if notes["bar"][0] < 1.9 else 2)) * factor
    notes["bar_seconds"] /= factor
    notes["metre"] = np.where(notes["metre"] == old, _NAMES.index(name), -1)
    return notes


def _chord_labels(chords: np.ndarray) -> Arrays:
    known, beats = chords["metre"] >= 0, _BEATS[chords["metre"]]
    steps = np.rint(np.nan_to_num(chords["bar"]) * beats * PHASES).astype(int)
    count = _DOWNBEATS[chords["metre"]] + steps // PHASES % beats
    joined = (np.diff(steps, prepend=-1) <= 0) | (np.roll(chords["ending"], 1) == GRACE)
    labels = {"phase": steps % PHASES, "count": count, "metre": chords["metre"], "joined": joined}
    period = np.where(known, np.log(chords["bar_seconds"] / beats), np.nan).astype(np.float32)
    return {name: np.where(known, x, -1).astype(np.int32) for name, x in labels.items()} | {"period": period}


def _roughly(period: Float[np.ndarray, " chord"], rng: np.random.Generator) -> Float[np.ndarray, " chord"]:
    """The tempo as a user or a first hearing would give it."""
    typical = np.nanmedian(period) if np.isfinite(period).any() else np.nan
    padded = np.pad(np.where(np.isnan(period), typical, period), 32, mode="reflect")
    local = np.convolve(padded, np.ones(65) / 65, "valid")
    return typical + rng.random() * (local - typical) + rng.normal(0, 0.07)
