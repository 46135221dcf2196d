"""Keys, and the names of notes. Both lie on the line of fifths, where F is -1, C is 0 and F sharp is 6."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.errors import UsageError
from amt_jax.notation.features import releases
from amt_jax.notation.paths import steadiest
from amt_jax.notes.notes import Notes

_LETTERS = "FCGDAEB"
# How common each note is in a major key and in a minor one, from six fifths below the signature's major
# tonic to eleven above it. In C major that is from G flat to E sharp.
_LOWEST = -6
_PROFILES = np.array(
    [
        [0.02, 0.1, 0.45, 0.4, 0.9, 10, 21, 20, 12, 9, 15, 9, 1.5, 0.7, 0.55, 0.35, 0.08, 0.02],
        [0.01, 0.02, 0.04, 0.25, 1.1, 8, 14, 3.5, 10, 21, 20, 11, 1.8, 1.6, 7, 1.4, 0.3, 0.1],
    ]
)
_COSTS = -np.log(_PROFILES / _PROFILES.sum(axis=1, keepdims=True))
NEW_SIGNATURE, NEW_KEY, FAR_KEY, RESOLVING = 14.0, 6.0, 0.02, 1.5  # chosen on ASAP's validation split


class Key(NamedTuple):
    fifths: int  # the signature's sharps, or minus its flats
    minor: bool

    def __str__(self) -> str:
        letter, sharps = name_of(self.fifths + 3 * self.minor)
        return letter + "#" * sharps + "b" * -sharps + "m" * self.minor

    def moved(self, semitones: int) -> "Key":
        """Of two signatures that sound alike, the one with fewer signs."""
        if semitones % 12 == 0:
            return self
        fifths = (self.fifths + 7 * semitones + 6) % 12 - 6
        return Key(6 if fifths == -6 and self.fifths > 0 else fifths, self.minor)


class Name(NamedTuple):
    letter: str
    sharps: int
    octave: int


_USUAL = [Key(fifths, minor) for minor in (False, True) for fifths in range(-6, 6)]


def name_of(place: int) -> tuple[str, int]:
    """The letter and the sharps of a place on the line of fifths."""
    return _LETTERS[(place + 1) % 7], (place + 1) // 7


def parse_key(text: str) -> Key:
    found = re.fullmatch(r"([A-Ga-g])([#b\u266f\u266d]?) ?(m|min|minor|maj|major|)", str(text).strip())
    if not found:
        raise UsageError(f"{text!r} is no key; give one such as Eb, or F#m for a minor key")
    sharps, minor = (
        (found[2] in ("#", "\u266f")) - (found[2] in ("b", "\u266d")),
        found[3] in ("m", "min", "minor"),
    )
    key = Key(_LETTERS.index(found[1].upper()) - 1 + 7 * sharps - 3 * minor, minor)
    if abs(key.fifths) > 7:
        raise UsageError(f"{key} has no key signature; give {Key((key.fifths + 6) % 12 - 6, minor)}")
    return key


def _places(keys: list[Key]) -> tuple[Int[np.ndarray, "12 key 2"], Float[np.ndarray, "12 key 2"]]:
    """For each pitch class in each key, its flatter name and its sharper one, and their costs."""
    fifths, minor = np.array(keys, int).T
    lower = (7 * np.arange(12)[:, None] - fifths - _LOWEST) % 12
    index = np.stack([lower, lower + 12], axis=-1)
    costs = np.pad(_COSTS, ((0, 0), (0, 6)), constant_values=12)[minor[:, None], index]
    return index + _LOWEST + fifths[:, None], costs


def find_keys(
    notes: Notes, bar_of: Int[np.ndarray, " note"], bars: int, fifths: int | None, swings: bool
) -> list[Key]:
    """The key of each bar, which changes only for a long section. `fifths` is a signature that is known."""
    keys = _USUAL if fifths is None else [Key(fifths, False), Key(fifths, True)]
    chroma = np.zeros((bars, 12))
    np.add.at(chroma, (bar_of, notes.pitch % 12), np.sqrt(np.minimum(releases(notes) - notes.onset, 2)))
    costs = chroma / np.maximum(chroma.sum(axis=1, keepdims=True), 1e-9) @ _places(keys)[1].min(axis=-1)
    costs = np.minimum(costs - costs.min(axis=1, keepdims=True), 1.2)
    # Pieces tend to begin over their tonic, and more so to end over it.
    tonics = np.array([7 * (key.fifths + 3 * key.minor) % 12 for key in keys])
    first, last = (notes.pitch[np.abs(notes.onset - notes.onset[end]) < 0.1].min() % 12 for end in (0, -1))
    if (
        swings and first == last and fifths is None
    ):  # a blues flattens its seventh, as the subdominant's key does
        blues, subdominant = (np.argmax(tonics == (last + x) % 12) for x in (0, 5))
        costs[:, blues] = costs[:, [blues, subdominant]].min(axis=1)
    home = costs.sum(axis=0) - (0.3 + 0.03 * bars) * ((tonics == first) / 2 + (tonics == last))
    home += 0.01 * np.abs([key.fifths for key in keys])
    costs += 0.1 * (np.arange(len(keys)) != home.argmin())
    costs[0] += home - costs.sum(axis=0) if bars < 16 else 0
    path = steadiest(costs, NEW_SIGNATURE / 2)
    return [keys[index] for index in (path if np.ptp(path) else np.full(bars, home.argmin()))]


def spell(notes: Notes, beat_of: Int[np.ndarray, " note"], fifths: Int[np.ndarray, " note"]) -> list[Name]:
    """By the key of the moment and by where a note leads. `fifths` is the signature over each note."""
    keys = [Key(signature, minor) for minor in (False, True) for signature in range(-10, 11)]
    signatures, (places, costs) = np.array(keys)[:, 0], _places(keys)
    _, moment = np.unique(beat_of, return_inverse=True)
    by_beat = np.zeros((moment.max() + 1, len(keys)))
    away = np.abs(signatures - fifths[:, None])
    np.add.at(by_beat, moment, costs.min(axis=-1)[notes.pitch % 12] + FAR_KEY * away)
    key = steadiest(by_beat, NEW_KEY + 0.5 * np.abs(signatures - signatures[:, None]))[moment]

    choices, cost = places[notes.pitch % 12, key], costs[notes.pitch % 12, key]
    cost[:, 1] -= RESOLVING * _leads(notes)
    cost += 2 * (np.abs(choices - 2) > 10) + 100 * (np.abs(choices - 2) > 17)  # double and triple signs
    cost += 100 * (
        (notes.pitch[:, None] - (choices + 1) // 7) < 12
    )  # below the lowest octave that is written
    names = map(name_of, choices[np.arange(len(notes)), cost.argmin(axis=1)].tolist())
    return [Name(*x, (pitch - x[1]) // 12 - 1) for x, pitch in zip(names, notes.pitch.tolist(), strict=True)]


def _leads(notes: Notes) -> Int[np.ndarray, " note"]:
    """1 or -1 where the next note nearby is a semitone above or below, and otherwise 0."""
    leads, settled = np.zeros(len(notes), int), np.zeros(len(notes), bool)
    for ahead in range(1, min(12, len(notes))):
        step = notes.pitch[ahead:] - notes.pitch[:-ahead]
        follows = (np.abs(step) <= 2) & (step != 0) & (notes.onset[ahead:] - notes.onset[:-ahead] > 0.04)
        leads[:-ahead] += step * (follows & ~settled[:-ahead] & (np.abs(step) == 1))
        settled[:-ahead] |= follows
    return leads
