"""Notes, changed as a whole. Each function returns new ones."""

import dataclasses

import numpy as np
from jaxtyping import Int, Real

from amt_jax.notes.general_midi import parse_program
from amt_jax.notes.instruments import INSTRUMENTS
from amt_jax.notes.notes import Notes, changed, retimed


def played_on(notes: Notes, program: int | str | None) -> Notes:
    """All but the drums on one General MIDI instrument, by its number or its name. None changes nothing.

    A part that a model named after its instrument loses that name.
    """
    if program is None:
        return notes
    number, heard = parse_program(program), {instrument.part for instrument in INSTRUMENTS}
    parts = [
        x if x.drums else dataclasses.replace(x, program=number, name="" if x in heard else x.name)
        for x in notes.parts
    ]
    return changed(notes, parts=parts)


def transposed(notes: Notes, semitones: int) -> Notes:
    """Drums stay as they are, and a note that would leave MIDI's range is dropped."""
    if not semitones:
        return notes
    kept = notes.drums | ((notes.pitch + semitones).clip(0, 127) == notes.pitch + semitones)
    notes = notes if kept.all() else notes[kept]
    pitches = {name: x for name, x in notes.columns.items() if name in ("pitch", "exact_pitch")}
    return changed(notes, **{name: x + semitones * ~notes.drums for name, x in pitches.items()})


def cut_at(notes: Notes, seconds: float) -> Notes:
    """What is played before a time, with all that still sounds then ending there."""
    return retimed(notes[notes.onset < seconds], lambda times: np.minimum(times, seconds))


def keys_only(notes: Notes) -> Notes:
    """Ended at their key releases, which must be known, and with no pedal."""
    return changed(notes, offset=notes.release, pedals=None)


def next_on_key(
    pitch: Int[np.ndarray, " note"], onset: Real[np.ndarray, " note"]
) -> Int[np.ndarray, " note"]:
    """The index of the next note on each note's key, or -1."""
    order, following = np.lexsort((onset, pitch)), np.full(len(onset), -1)
    same_key = np.diff(pitch[order]) == 0
    following[order[:-1][same_key]] = order[1:][same_key]
    return following
