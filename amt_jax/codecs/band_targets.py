"""The targets that say who plays: each note's family and instrument, and the drums' hits."""

import dataclasses
from collections.abc import Container

import numpy as np
from jaxtyping import Bool

from amt_jax.codecs.rolls import HostRoll, Labels
from amt_jax.notes.general_midi import DRUM_CLASSES, FAMILIES
from amt_jax.notes.instruments import DRUM_KEYS, INSTRUMENTS
from amt_jax.notes.notes import Notes

# Only so much of a note tells its family: long notes then count no more than others, and a note that is
# struck over another instrument's held one is not taken for both.
TELLING_SECONDS = 0.4
_VARIANTS = [key for _, keys in DRUM_KEYS for key in keys]


def family(labels: Labels) -> HostRoll | None:
    """A roll for each family, side by side."""
    if (notes := _beginnings(labels)) is None:
        return None
    return np.hstack([_frame(labels, notes, programs) for programs in FAMILIES.values()])


def instrument(labels: Labels) -> HostRoll | None:
    """A column for each instrument: 1 where it plays, and -1 where only others of its family do."""
    if (notes := _beginnings(labels)) is None:
        return None
    plays = np.stack([_frame(labels, notes, x.programs).max(axis=1) for x in INSTRUMENTS], axis=1) > 0.5
    related = np.array([[a.family == b.family for a in INSTRUMENTS] for b in INSTRUMENTS])
    return np.where(plays, 1, -1.0 * (plays @ related)).astype(np.float32)


def drum_onset(labels: Labels) -> HostRoll:
    return _hits(labels).onset


def drum_velocity(labels: Labels) -> HostRoll | None:
    return _hits(labels).velocity


def drum_variant(labels: Labels) -> HostRoll:
    """Like `drum_onset` for a class's variant, such as an open hi-hat, and negative for its other hits."""
    is_variant = np.isin(labels.notes.pitch, _VARIANTS)
    return _hits(labels, is_variant).onset - _hits(labels, ~is_variant).onset


def _beginnings(labels: Labels) -> Notes | None:
    """Of the crop's pitched notes; None if the instrument of one is unknown."""
    notes = labels.notes
    near = labels.near
    programs = [notes.parts[part].program for part in notes.part[near].tolist()]
    if None in programs:
        return None
    onset = notes.onset[near]
    offset = np.minimum(notes.offset[near], onset + TELLING_SECONDS)
    return Notes(onset, offset, notes.pitch[near], notes.velocity[near], program=programs)


def _frame(labels: Labels, notes: Notes, programs: Container[int]) -> HostRoll:
    playing = [index for index, part in enumerate(notes.parts) if part.program in programs]
    if not playing:
        return np.zeros((labels.frames, labels.grid.pitches), np.float32)
    return Labels(notes[np.isin(notes.part, playing)], labels.grid, labels.frames, labels.start).frame


def _hits(labels: Labels, wanted: Bool[np.ndarray, " note"] | bool = True) -> Labels:
    """With a key for each class."""
    notes = labels.notes
    classes = np.select(
        [np.isin(notes.pitch, keys) for keys in DRUM_CLASSES.values()], range(len(DRUM_CLASSES)), -1
    )
    hit = notes.drums & (classes >= 0) & wanted
    hits = Notes(notes.onset[hit], notes.offset[hit], classes[hit], notes.velocity[hit])
    grid = dataclasses.replace(labels.grid, lowest=0, pitches=len(DRUM_CLASSES))
    return Labels(hits, grid, labels.frames, labels.start, labels.has_velocities)
