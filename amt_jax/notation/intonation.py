"""A singer who drifts crosses from one key of the piano to the next, and still means the same notes."""

import numpy as np

from amt_jax.notation.paths import steadiest
from amt_jax.notation.staves import is_one_line
from amt_jax.notes.notes import Notes, changed

_DRIFTS = np.arange(-30, 31) / 10  # semitones
_APART = np.abs(_DRIFTS[:, None] - _DRIFTS)
_MOVE_COSTS = 12 * _APART * (0.2 + _APART)  # where a note that lies between two keys costs 2


def in_tune(notes: Notes) -> Notes:
    """Without bends, and with each single line at the pitches that it would have had without its drift."""
    if notes.bends is None or not len(notes.bends):
        return notes
    note, since, semitones = notes.bends.T
    note = note.astype(int)
    until = np.where(np.diff(note, append=-1) == 0, np.roll(since, -1), notes.offset[note])
    # The fraction of a semitone, as an angle: vibrato, scoops and whole bends then cancel out.
    bent = np.exp(2j * np.pi * semitones) - 1
    turns = np.ones(len(notes), complex)
    np.add.at(turns, note, bent * (until - since) / (notes.offset - notes.onset)[note])
    pitch = notes.pitch.copy()
    for part in np.unique(notes.part[note]):
        if is_one_line(notes[own := notes.part == part]):
            costs = -(turns[own, None] * np.exp(-2j * np.pi * _DRIFTS)).real
            costs[0] += 9 * np.abs(_DRIFTS).round()
            drift = _DRIFTS[steadiest(costs, _MOVE_COSTS)]
            pitch[own] += np.rint(np.angle(turns[own]) / (2 * np.pi) - drift).astype(int)
    return changed(notes, pitch=pitch.clip(0, 127), exact_pitch=None, bends=None)
