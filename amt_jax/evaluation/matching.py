"""Which estimated notes are which reference notes: mir_eval's matching, in linear time."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Int, Real

from amt_jax.errors import InputError
from amt_jax.notes.notes import Notes

Pairs = Int[np.ndarray, "pair 2"]  # an index into the reference, and one into the estimate

ONSET_TOLERANCE = 0.05
OFFSET_RATIO = 0.2
VELOCITY_TOLERANCE = 0.1
_PITCH_TOLERANCE = 0.5  # semitones
_BATCH_NOTES = 128
_MAX_COMPARISONS = 25_000_000


def match(reference: Notes, estimate: Notes) -> tuple[Int[np.ndarray, " _"], ...]:
    """The indices of the hits, the misses and the false notes, by the rule of `note_f1`.

    Misses are reference notes, and the others estimated ones. Drums are in none of the three.
    """
    true, heard = (np.flatnonzero(~notes.drums) for notes in (reference, estimate))
    found, right = pair_notes(reference.pitched, estimate.pitched, offsets=False).T
    return heard[right], np.delete(true, found), np.delete(heard, right)


def pair_notes(
    reference: Notes, estimate: Notes, *, offsets: bool, tolerance: float = ONSET_TOLERANCE
) -> Pairs:
    """The pairs that `mir_eval.transcription.match_notes` gives, in its order. `tolerance` is the onsets'."""
    from mir_eval import transcription, util  # a second to import

    def intervals_and_hertz(notes: Notes, which: Int[np.ndarray, " note"]) -> tuple[np.ndarray, np.ndarray]:
        return np.stack([notes.onset[which], notes.offset[which]], 1), util.midi_to_hz(_exact(notes)[which])

    pairs = []
    for true, estimated in _independent_batches(reference, estimate, tolerance):
        matching = transcription.match_notes(
            *intervals_and_hertz(reference, true),
            *intervals_and_hertz(estimate, estimated),
            onset_tolerance=tolerance,
            offset_ratio=OFFSET_RATIO if offsets else None,
            offset_min_tolerance=ONSET_TOLERANCE,
        )
        pairs += [(true[i], estimated[j]) for i, j in matching]
    return np.array(sorted(pairs), int).reshape(-1, 2)


def with_right_velocity(reference: Notes, estimate: Notes, pairs: Pairs) -> Pairs:
    """The pairs whose velocities agree, as `mir_eval.transcription_velocity` judges that: on a scale that
    stretches the reference's over [0, 1]."""
    if not len(pairs):
        return pairs
    stretched = (reference.velocity - reference.velocity.min()) / max(np.ptp(reference.velocity), 1)
    return close_after_fitting(stretched, estimate.velocity, pairs)


def close_after_fitting(
    reference: Real[np.ndarray, " true"], estimate: Real[np.ndarray, " estimated"], pairs: Pairs
) -> Pairs:
    """The pairs whose values are within a tenth, after a linear fit of the estimate to the reference."""
    if not len(pairs):
        return pairs
    true, estimated = reference[pairs[:, 0]], estimate[pairs[:, 1]]
    slope, intercept = np.linalg.lstsq(np.stack([estimated, np.ones(len(pairs))], 1), true)[0]
    return pairs[np.abs(slope * estimated + intercept - true) < VELOCITY_TOLERANCE]


def counts_within_tolerance(
    reference: Notes, estimate: Notes, frame_seconds: float
) -> Int[np.ndarray, "3 stretch"]:
    """For fractional pitches: the cells of each side, and the pairs within 50 cents, between events."""
    events = sorted(
        (frame, side, pitch, step)
        for side, notes in enumerate((reference, estimate))
        for times, step in ((notes.onset, 1), (notes.offset, -1))
        for frame, pitch in zip(
            np.ceil(np.round(times / frame_seconds, 6)), _exact(notes).tolist(), strict=True
        )
    )
    sounding: list[collections.Counter[float]] = [collections.Counter(), collections.Counter()]
    counts = []
    for (frame, side, pitch, step), (following, *_) in itertools.pairwise(events):
        sounding[side][pitch] += step
        if not sounding[side][pitch]:
            del sounding[side][pitch]
        if following > frame:
            true, estimated = map(sorted, sounding)
            counts.append(
                np.array([len(true), len(estimated), _pairs(true, estimated)]) * int(following - frame)
            )
    return np.array(counts, int).reshape(-1, 3).T


def _pairs(true: list[float], estimated: list[float]) -> int:
    """The most pairs within 50 cents that two sorted lists of pitches can form. It consumes the lists."""
    count = 0
    while true and estimated:
        if abs(true[-1] - estimated[-1]) <= _PITCH_TOLERANCE:
            count += 1
            del true[-1], estimated[-1]
        else:
            (true if true[-1] > estimated[-1] else estimated).pop()
    return count


def _exact(notes: Notes) -> Real[np.ndarray, " note"]:
    return notes.pitch if notes.exact_pitch is None else notes.exact_pitch


def _independent_batches(
    reference: Notes, estimate: Notes, tolerance: float
) -> Iterator[tuple[Int[np.ndarray, " true"], Int[np.ndarray, " estimated"]]]:
    """Splits the notes into small sets with no matches between them, as mir_eval compares every pair."""
    onset = np.concatenate([reference.onset, estimate.onset])
    pitch = np.concatenate([reference.pitch, estimate.pitch])
    heights, height = np.unique(np.concatenate([_exact(reference), _exact(estimate)]), return_inverse=True)
    lane = np.cumsum(np.diff(heights, prepend=-np.inf) > _PITCH_TOLERANCE + 1e-3)[height]
    order = np.lexsort((onset, lane))
    # The extra millisecond covers mir_eval's rounding of distances.
    apart = (np.diff(lane[order]) != 0) | (np.diff(onset[order]) > tolerance + 1e-3)
    breaks = np.flatnonzero(apart) + 1
    _, first_of_batch = np.unique(breaks // _BATCH_NOTES, return_index=True)
    for batch in np.split(order, breaks[first_of_batch]):
        true, estimated = batch[batch < len(reference)], batch[batch >= len(reference)] - len(reference)
        if len(true) * len(estimated) > _MAX_COMPARISONS:
            raise InputError(
                f"pitch {pitch[batch[len(batch) // 2]]} is struck thousands of times with no pause of "
                f"{tolerance} s, which is too dense to score; check that the times are in seconds"
            )
        yield true, estimated
