"""What the beat model is told of each note, and of each chord: the notes that were struck together."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from amt_jax.notes.general_midi import DRUM_CLASSES, FAMILIES
from amt_jax.notes.notes import Notes

PerNote = Float[np.ndarray, " note"]
PerChord = Float[np.ndarray, " chord"]

_GAP, _SPREAD = 0.03, 0.06  # the most seconds between a chord's neighbours, and between its first and last
_NEIGHBOURS = 20  # notes on either side
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16)  # chords after which a figure may repeat
_LONGEST = 6.0  # seconds; any longer time counts as this


class Features(NamedTuple):
    chord_of: Int[np.ndarray, " note"]
    seconds: PerChord
    notes: Float[np.ndarray, "note feature"]
    chords: Float[np.ndarray, "chord feature"]
    traits: list[Float[np.ndarray, "trait chord"]]  # a few, by kind, in which a bar is like the next
    has_drums: bool


def releases(notes: Notes) -> PerNote:
    """When the keys rose or, where that is unknown, when the notes stopped."""
    return notes.offset if notes.release is None else notes.release


def describe(notes: Notes) -> Features:
    """There must be a note. Drums count for their chords, and have no features of their own."""
    chord_of = _chord_of(notes)
    sizes = np.bincount(chord_of)
    seconds = np.bincount(chord_of, notes.onset) / sizes
    bottom, top = (
        np.lexsort((x, notes.drums, chord_of))[sizes.cumsum() - sizes] for x in (notes.pitch, -notes.pitch)
    )
    is_described = ~notes.drums | notes.drums.all()
    own, own_chord = notes[is_described], chord_of[is_described]
    described = np.column_stack(
        [*_touch(own, own_chord, seconds), *_among_neighbours(own, own_chord), *_in_the_key(own.pitch)]
    )
    of_notes = np.zeros((len(notes), described.shape[1]))
    of_notes[is_described] = described * ~own.drums[:, None]
    changes, pedalling = _changes_of_harmony(notes, chord_of, seconds), _pedalling(notes, seconds)
    section = _rhythm_section(notes, chord_of)
    of_chords = np.column_stack(
        [
            *section,
            np.log(sizes),
            of_notes[bottom],
            of_notes[top],
            *_timing(seconds),
            *changes,
            *_repeats(notes.pitch[bottom]),
            *_repeats(notes.pitch[top]),
            *pedalling,
        ]
    )
    outer, gap = np.stack([bottom, top]), log_seconds(np.diff(seconds, append=np.inf))
    traits = [
        np.vstack([gap, np.roll(gap, 1), np.log(sizes), log_seconds(releases(notes) - notes.onset)[outer]]),
        np.vstack([notes.pitch[outer] / 5, np.tanh(np.diff(notes.pitch[outer], prepend=60) / 4)]),
        np.vstack([notes.velocity[outer] / 10, *changes[:6:2], pedalling[0] / 2]),
        section[[0, 1, 4, -1]],
    ]
    tables = of_notes.astype(np.float32), of_chords.astype(np.float32)
    return Features(chord_of, seconds, *tables, traits, bool(notes.drums.any()))


def _chord_of(notes: Notes) -> Int[np.ndarray, " note"]:
    chords, count, first, last = [], -1, -np.inf, -np.inf
    for onset in notes.onset.tolist():
        if onset - last > _GAP or onset - first > _SPREAD:
            count, first = count + 1, onset
        chords.append(count)
        last = onset
    return np.array(chords)


def log_seconds(seconds: np.ndarray) -> np.ndarray:
    return np.log(np.clip(seconds, 0.02, _LONGEST) / 0.3)


def bumps(values: np.ndarray, lowest: float, highest: float, count: int) -> Float[np.ndarray, "n count"]:
    """Each value, shared between the two nearest of `count` evenly spaced columns."""
    place = np.clip((values - lowest) / (highest - lowest), 0, 1) * (count - 1)
    return 2 * np.maximum(1 - np.abs(place[:, None] - np.arange(count)), 0)


def around(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean of each value and those within `reach` places of it."""
    sums, index = np.concatenate([[0], np.cumsum(values)]), np.arange(len(values))
    first, last = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(values))
    return (sums[last] - sums[first]) / (last - first)


def _touch(notes: Notes, chord_of: Int[np.ndarray, " note"], seconds: PerChord) -> list[np.ndarray]:
    release = releases(notes)
    length, to_next = (
        log_seconds(release - notes.onset),
        log_seconds(np.diff(seconds, append=np.inf))[chord_of],
    )
    outlasted = np.maximum(np.searchsorted(seconds, release - 0.05) - chord_of - 1, 0)
    return [
        (notes.pitch - 62) / 14,
        bumps(notes.pitch, 36, 90, 7),
        (notes.velocity - 64) / 30,
        *((notes.velocity - around(notes.velocity, reach)) / 12 for reach in (3, 24)),
        length,
        length - around(length, 16),
        bumps(length - to_next, -1.6, 1.6, 5),
        np.log1p(np.minimum(outlasted, 24)),
        (notes.onset - seconds[chord_of]) / _GAP,
    ]


def _among_neighbours(notes: Notes, chord_of: Int[np.ndarray, " note"]) -> list[np.ndarray]:
    """Where a note lies among those around it, and how long its register was and stays silent."""

    def near(values: np.ndarray) -> Float[np.ndarray, "neighbour note"]:
        edge = np.full(_NEIGHBOURS, np.nan)
        return (sliding_window_view(np.concatenate([edge, values, edge]), len(values)) - values).astype("f4")

    def least(values: np.ndarray, where: np.ndarray, limit: float) -> PerNote:
        return np.where(where, values, limit).min(axis=0, initial=limit)

    up, later, chords = near(notes.pitch), near(notes.onset), near(chord_of)
    distance, apart = np.abs(up), np.abs(later)
    held = (chords <= 0) & (near(releases(notes)) + releases(notes) - notes.onset > 0.05)
    columns = []
    groups = (chords == 0, held, np.abs(chords) <= 2, np.abs(chords) <= 8)
    for side in (up, -up):
        beside = (chords == 0) & (side > 0)
        columns += [beside.sum(axis=0).clip(max=6) / 2, least(side, beside, 24) / 12 - 1]
        columns += [least(-side, where, 0).clip(min=-48) / -16 for where in groups]
    registers = (distance <= 2, distance <= 9, near(notes.pitch % 12) == 0, up <= 2)
    for side in (chords < 0, chords > 0):
        columns += [log_seconds(least(apart, side & where, _LONGEST)) / 1.5 for where in registers]
    for step in (-1, 1):
        nearest = np.where(chords == step, distance, np.inf).argmin(axis=0)
        interval = np.nan_to_num(up[nearest, np.arange(len(notes))])
        columns += [np.tanh(interval / 3), np.minimum(np.abs(interval), 24) / 12]
    return columns


def _in_the_key(pitch: Int[np.ndarray, " note"]) -> list[np.ndarray]:
    """A note's angle on the circle of fifths, from the mean of the notes around it."""
    point = np.exp(2j * np.pi * 7 * pitch / 12)
    turned = point * np.exp(-1j * np.angle(around(point, 48)))
    return [turned.real, turned.imag, (turned**3).real, (turned**3).imag]


def _timing(seconds: PerChord) -> list[np.ndarray]:
    before, after = (
        log_seconds(np.diff(seconds, prepend=-np.inf)),
        log_seconds(np.diff(seconds, append=np.inf)),
    )
    return [
        before,
        after,
        *(bumps(gap, -2.1, 2.4, 14) for gap in (before, after)),
        bumps(after - before, -np.log(4), np.log(4), 13),
        np.tanh(4 * (after - before)),
        *(np.tanh(2 * (gap - around(after, 6))) for gap in (before, after)),
    ]


def _changes_of_harmony(
    notes: Notes, chord_of: Int[np.ndarray, " note"], seconds: PerChord
) -> list[np.ndarray]:
    """How unlike the pitch classes before a chord are to those from it on, over several spans."""
    chroma = np.zeros((len(seconds) + 1, 12))
    weight = np.sqrt(np.minimum(releases(notes) - notes.onset, 1)) * ~notes.drums
    np.add.at(chroma, (chord_of + 1, notes.pitch % 12), weight)
    sums, columns = chroma.cumsum(axis=0), []
    for span in (0.3, 0.6, 1.2, 2.4):
        before = sums[:-1] - sums[np.searchsorted(seconds, seconds - span)]
        after = sums[np.searchsorted(seconds, seconds + span)] - sums[:-1]
        sizes = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
        change = 1 - (before * after).sum(axis=1) / (sizes + 1e-3)
        columns += [2 * change - 1, 5 * (change - around(change, 3))]
    return columns


def _rhythm_section(notes: Notes, chord_of: Int[np.ndarray, " note"]) -> Float[np.ndarray, "kind chord"]:
    """How hard each class of drum is struck; whether a crash is, or any drum, or only drums; and the bass."""
    is_bass = np.array([x.program in FAMILIES["bass"] and not x.drums for x in notes.parts])[notes.part]
    kinds = [notes.drums & np.isin(notes.pitch, keys) for keys in (*DRUM_CLASSES.values(), (49, 57))]
    struck = np.zeros((chord_of[-1] + 1, len(kinds) + 3))
    np.maximum.at(
        struck,
        chord_of,
        np.column_stack([*kinds, notes.drums, ~notes.drums, is_bass]) * (1 + notes.velocity[:, None] / 64),
    )
    struck[:, -2] = 2 * (struck[:, -2] == 0)
    return struck.T


def _repeats(pitch: Int[np.ndarray, " chord"]) -> list[np.ndarray]:
    """Whether the line moves here as it did some chords ago."""
    steps = np.diff(pitch, prepend=pitch[0])
    earlier = np.pad(steps, (max(_LAGS), 0), constant_values=128)
    return [np.exp(-np.abs(steps - earlier[max(_LAGS) - lag : -lag]) / 2) for lag in _LAGS]


def _pedalling(notes: Notes, seconds: PerChord) -> list[np.ndarray]:
    """Whether the pedal goes down, and whether it comes up, between a chord and the next."""
    presses = np.zeros((0, 2)) if notes.pedal is None else notes.pedal
    edges = np.append(seconds - 0.04, np.inf)
    return [2.0 * (np.diff(np.searchsorted(times, edges)) > 0) for times in presses.T]
