"""Notes' pitch curves, frame by frame, for a model that follows them.

A bent note has a seat: the key on which it sounds in the rolls. That is its own key at first. Vibrato and
scoops leave it there, and a bend that lasts moves it, so a model need not remember where a note began.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notes.notes import Notes, ranges

WIDEST = 3.0  # semitones from a key, of the pitches that a roll tells there

_LASTING_SECONDS = 0.22  # a cycle of slow vibrato
_MOVING = 0.75  # semitones from the seat; more than half, so that a pitch between two keys stays put


class Cells(NamedTuple):
    """An entry for each frame of each note, in order."""

    note: Int[np.ndarray, " cell"]  # its place among the notes asked for
    frame: Int[np.ndarray, " cell"]
    cover: Float[np.ndarray, " cell"]  # the share of the frame in which the note sounds
    seat: Int[np.ndarray, " cell"]
    pitch: Float[np.ndarray, " cell"]


def cells(notes: Notes, which: Int[np.ndarray, " note"], start: float, seconds: float) -> Cells:
    """Of some of the notes, on frames that are centred `seconds` apart from `start`."""
    begin, end = (np.array([notes.onset[which], notes.offset[which]]) - start) / seconds + 0.5
    note, frame = ranges(np.floor(begin).astype(int), np.floor(end).astype(int) + 1)
    index = which[note]
    times = np.clip(start + frame * seconds, notes.onset[index], notes.offset[index])
    bend = bend_at(notes, index, times)
    moves = np.zeros(len(note), int)
    for bent in np.unique(note[np.abs(bend) > _MOVING]):
        moves[note == bent] = _moves(bend[note == bent], round(_LASTING_SECONDS / seconds / 2 - 0.5))
    cover = np.minimum(end[note], frame + 1) - np.maximum(begin[note], frame)
    return Cells(note, frame, cover, notes.pitch[index] + moves, notes.pitch[index] + bend)


def bend_at(
    notes: Notes, index: Int[np.ndarray, " cell"], times: Float[np.ndarray, " cell"]
) -> Float[np.ndarray, " cell"]:
    """The semitones by which each of these notes is bent at its time."""
    if notes.bends is None or not len(notes.bends):
        return np.zeros(len(index))
    note, since, semitones = notes.bends.T
    row = np.searchsorted(note + 1j * since, index + 1j * times, "right") - 1  # by note, and then by time
    return np.where((row >= 0) & (note[row] == index), semitones[row], 0)


def _moves(bend: Float[np.ndarray, " frame"], reach: int) -> list[int]:
    """How far one note's seat is from its key."""
    lasting = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(bend, reach), 2 * reach + 1), axis=1)
    moves = [0]
    for semitones in lasting[1:].tolist():
        moves.append(round(semitones) if abs(semitones - moves[-1]) > _MOVING else moves[-1])
    return moves
