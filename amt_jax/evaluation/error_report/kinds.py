"""What kind of error each missed or false note is."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from amt_jax.evaluation.matching import ONSET_TOLERANCE, Pairs, pair_notes
from amt_jax.notes.notes import Notes

NEAR_SECONDS = 0.2
_REPEAT_SECONDS = 0.5

# A note is of the first kind that fits it.
KINDS = {
    "early": "The right key, heard 50 to 200 ms early",
    "late": "The right key, heard 50 to 200 ms late",
    "split": "One true note is heard as two",
    "merged": "Two true notes are heard as one",
    "repeated key": "The key was also struck in the half second before",
    "octave": "At that moment, a note was played or heard an octave away",
    "semitone": "At that moment, a note was played or heard a semitone away",
    "other": "None of these",
}
RIGHT = ""

Kinds = np.ndarray  # a key of `KINDS` for each note, or `RIGHT`


class Verdicts(NamedTuple):
    reference: Notes
    estimate: Notes
    missed: Kinds  # of the reference's notes
    false: Kinds  # of the estimate's
    hits: Pairs  # those that `note_f1` counts
    near: Pairs  # the early and the late
    whole: Pairs  # those that `note_offset_f1` counts


def judge(reference: Notes, estimate: Notes) -> Verdicts:
    hits = pair_notes(reference, estimate, offsets=False)
    missed, false = (
        np.setdiff1d(np.arange(len(x)), hits[:, side]) for side, x in enumerate((reference, estimate))
    )
    near = pair_notes(reference[missed], estimate[false], offsets=False, tolerance=NEAR_SECONDS)
    near = np.stack([missed[near[:, 0]], false[near[:, 1]]], axis=1)
    late = estimate.onset[near[:, 1]] > reference.onset[near[:, 0]]

    def kinds(side: int, notes: Notes, others: Notes, joined: str) -> Kinds:
        def among(pairs: Pairs) -> Bool[np.ndarray, " note"]:
            return np.isin(np.arange(len(notes)), pairs[:, side])

        earlier, _ = _latest(reference, notes.pitch, notes.onset - 1e-6)
        tests = {
            RIGHT: among(hits),
            "early": among(near[~late]),
            "late": among(near[late]),
            joined: _second_within_one(notes, others),
            "repeated key": earlier >= notes.onset - _REPEAT_SECONDS,
            "octave": _struck_beside(notes, others, 12),
            "semitone": _struck_beside(notes, others, 1),
        }
        return np.select(list(tests.values()), list(tests), "other")

    sides = kinds(0, reference, estimate, "merged"), kinds(1, estimate, reference, "split")
    return Verdicts(reference, estimate, *sides, hits, near, pair_notes(reference, estimate, offsets=True))


def _second_within_one(notes: Notes, others: Notes) -> Bool[np.ndarray, " note"]:
    """Whether a note begins inside one of the others that also overlaps the note before it on its key."""
    onset, offset = _latest(others, notes.pitch, notes.onset)
    _, previous_end = _latest(notes, notes.pitch, notes.onset - 1e-6)
    return (offset > notes.onset) & (previous_end > onset)


def _struck_beside(notes: Notes, others: Notes, semitones: int) -> Bool[np.ndarray, " note"]:
    below, above = (
        _latest(others, notes.pitch + step, notes.onset + ONSET_TOLERANCE)[0]
        for step in (-semitones, semitones)
    )
    return np.maximum(below, above) >= notes.onset - ONSET_TOLERANCE


def _latest(
    notes: Notes, pitch: Int[np.ndarray, " asked"], time: Float[np.ndarray, " asked"]
) -> Float[np.ndarray, "2 asked"]:
    """The onset and offset of the last note begun on each key by each time; minus infinity if none has."""
    found = np.full((2, len(time)), -np.inf)
    for key in np.intersect1d(pitch, notes.pitch):
        played, asked = notes.pitch == key, pitch == key
        times = np.insert([notes.onset[played], notes.offset[played]], 0, -np.inf, axis=1)
        found[:, asked] = times[:, np.searchsorted(times[0], time[asked], "right") - 1]
    return found
