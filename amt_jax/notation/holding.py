"""From the sound alone, a bass that the hand holds is often taken for a short one under the pedal."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from amt_jax.notation.evidence import Evidence
from amt_jax.notation.outputs import LEGATO
from amt_jax.notes.editing import next_on_key
from amt_jax.notes.notes import Notes, changed

_MOMENT, _CUT_SHORT = 0.1, 1.0  # seconds
_FEW, _MOST = 1 / 3, 2 / 3  # of a press's notes, and of the time that the pedal is down


def held_by_hand(
    notes: Notes, is_lower: Bool[np.ndarray, " note"], evidence: Evidence
) -> tuple[Notes, Evidence]:
    """If the pedal does little in a piece but lengthen the bass, that gets its length and the pedal goes."""
    if notes.pedal is None or notes.release is None:
        return notes, evidence
    moves_on = np.zeros(len(notes))  # when each note's hand next plays
    for hand in (is_lower, ~is_lower):
        onset = notes.onset[hand]
        moves_on[hand] = np.append(onset, np.inf)[np.searchsorted(onset, onset + _MOMENT)]
    again = np.append(notes.onset, np.inf)[next_on_key(notes.pitch, notes.onset)]
    is_short = is_lower & (notes.offset - notes.release > _CUT_SHORT)
    is_idle = []
    for down, up in notes.pedal:
        under = (notes.onset < up - _MOMENT) & (notes.release >= down)
        carried = np.minimum(again[under], up) > moves_on[under] + _MOMENT  # as no hand could
        is_idle.append(is_short[under].any() and carried.mean() <= _FEW)
    seconds = np.diff(notes.pedal)[:, 0]
    if seconds @ is_idle <= _MOST * seconds.sum():
        return notes, evidence
    held = is_lower & (notes.offset > notes.release)
    ending = np.where(held[:, None], np.where(np.arange(4) == LEGATO, 0, -np.inf), evidence.ending)
    notes = changed(notes, release=np.where(held, notes.offset, notes.release), pedal=[])
    return notes, dataclasses.replace(evidence, ending=ending)
