"""Scores of a transcription, as fractions and equal to mir_eval's. A score with nothing to count is 0."""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from amt_jax.errors import InputError
from amt_jax.evaluation.matching import Pairs, counts_within_tolerance, pair_notes, with_right_velocity
from amt_jax.evaluation.parts import part_counts
from amt_jax.notes.editing import keys_only
from amt_jax.notes.notes import Notes
from amt_jax.notes.pedal import Presses

FRAME_SECONDS = 0.01
PEDAL_TOLERANCE = 0.2  # seconds, as in the code of Kong et al. (2021)


def score(reference: Notes, estimate: Notes, *, frame_seconds: float = FRAME_SECONDS) -> dict[str, float]:
    """Scores one recording's transcription.

    Args:
        reference: The true notes.
        estimate: The transcribed ones.
        frame_seconds: Frames are scored at each multiple of this.

    Returns:
        Fractions by name. A note is right if its pitch is, and its onset is within 50 ms (`note_*`).
        `note_offset_*` also wants its offset within 50 ms or a fifth of the true length, whichever is more;
        `note_velocity_*` wants its velocity within a tenth of the range; `note_offset_velocity_*` wants both.
        Each comes as `precision`, `recall`, `f1` and `overlap`. `frame_*` is as in `roll_scores`.

        Where both sides know their key releases, `note_release_*` is `note_offset_*` for those. Where both
        know their pedal and either presses it, `pedal_*` wants a press within 200 ms, `pedal_offset_*` also
        its end as for a note, and `pedal_frame_*` scores the frames in which it is down.

        All of those are of the pitched notes. Where the reference names its instruments, `part_*` and
        `part_offset_*` also want the right family. `drum_*` wants the right one of five classes of drums.
    """
    if not 0 < frame_seconds < np.inf:
        raise InputError(f"frame_seconds is {frame_seconds}; give a positive length of time")
    by_part, reference, estimate = part_scores(reference, estimate), reference.pitched, estimate.pitched
    scores = note_scores(reference, estimate) | by_part
    scores |= frame_scores(reference, estimate, frame_seconds)
    if reference.release is not None and estimate.release is not None:
        true, heard = keys_only(reference), keys_only(estimate)
        scores |= _note_scores("note_release", true, heard, pair_notes(true, heard, offsets=True))
    if (
        reference.pedal is not None
        and estimate.pedal is not None
        and reference.pedal.size + estimate.pedal.size
    ):
        scores |= _pedal_scores(_as_notes(reference.pedal), _as_notes(estimate.pedal), frame_seconds)
    return scores


def note_scores(
    reference: Notes, estimate: Notes, right_velocity: Callable[[Pairs], Pairs] | None = None
) -> dict[str, float]:
    """The four kinds of note score. `right_velocity` picks among matched pairs, in place of mir_eval."""
    right_velocity = right_velocity or functools.partial(with_right_velocity, reference, estimate)
    scores: dict[str, float] = {}
    for name, offsets in (("note", False), ("note_offset", True)):
        pairs = pair_notes(reference, estimate, offsets=offsets)
        scores |= _note_scores(name, reference, estimate, pairs)
        scores |= _note_scores(f"{name}_velocity", reference, estimate, right_velocity(pairs))
    return scores


def onset_scores(reference: Notes, estimate: Notes) -> dict[str, float]:
    """The first kind of `note_scores` alone."""
    return _note_scores("note", reference, estimate, pair_notes(reference, estimate, offsets=False))


def frame_scores(reference: Notes, estimate: Notes, frame_seconds: float = FRAME_SECONDS) -> dict[str, float]:
    return _frame_scores(*_sounding_counts(reference, estimate, frame_seconds))


def part_scores(reference: Notes, estimate: Notes, mt3: bool = False) -> dict[str, float]:
    counts = part_counts(reference, estimate, mt3)
    return {key: x for name in counts for key, x in _retrieval_scores(name, *counts[name]).items()}


def roll_scores(
    reference: Bool[np.ndarray, "time pitch"], estimate: Bool[np.ndarray, "time pitch"]
) -> dict[str, float]:
    """`frame_` precision, recall, f1 and accuracy; `frame_error_` total, substitution, miss, false_alarm.

    These are `mir_eval.multipitch`'s. The errors are shares of the reference's active cells, and can pass 1.
    """
    _check_shapes(reference, estimate)
    rolls = (reference, estimate, np.logical_and(reference, estimate))
    return _frame_scores(*(np.count_nonzero(roll, axis=-1) for roll in rolls))


def average_precision(labels: Shaped[np.ndarray, "*shape"], scores: Float[np.ndarray, "*shape"]) -> float:
    """The mean, over the true cells, of the precision when each one's score is the threshold.

    All cells are pooled and nothing is interpolated: scikit-learn's micro average.
    """
    _check_shapes(labels, scores)
    if np.isnan(scores).any():
        raise InputError("some scores are NaN, so they have no order; check the model's outputs")
    everything, positives = np.sort(scores, axis=None), np.sort(scores[labels.astype(bool)])
    hits = len(positives) - np.searchsorted(positives, positives)
    chosen = len(everything) - np.searchsorted(everything, positives)
    return _share(np.sum(hits / chosen), len(positives))


def _as_notes(pedal: Presses) -> Notes:
    """Presses are scored as the notes of one key."""
    return Notes(pedal[:, 0], pedal[:, 1], np.zeros(len(pedal)), np.ones(len(pedal)))


def _pedal_scores(reference: Notes, estimate: Notes, frame_seconds: float) -> dict[str, float]:
    scores = _retrieval_scores(
        "pedal_frame", *_sounding_counts(reference, estimate, frame_seconds).sum(axis=1)
    )
    for name, offsets in (("pedal", False), ("pedal_offset", True)):
        pairs = pair_notes(reference, estimate, offsets=offsets, tolerance=PEDAL_TOLERANCE)
        scores |= _retrieval_scores(name, len(reference), len(estimate), len(pairs))
    return scores


def _note_scores(name: str, reference: Notes, estimate: Notes, pairs: Pairs) -> dict[str, float]:
    onsets = np.stack([reference.onset[pairs[:, 0]], estimate.onset[pairs[:, 1]]])
    offsets = np.stack([reference.offset[pairs[:, 0]], estimate.offset[pairs[:, 1]]])
    overlaps = (offsets.min(0) - onsets.max(0)) / (offsets.max(0) - onsets.min(0))
    scores = _retrieval_scores(name, len(reference), len(estimate), len(pairs))
    return scores | {f"{name}_overlap": _share(overlaps.sum(), len(pairs))}


def _frame_scores(
    true: Int[np.ndarray, " time"], estimated: Int[np.ndarray, " time"], hits: Int[np.ndarray, " time"]
) -> dict[str, float]:
    """From the active cells in each frame, or in each stretch of equal frames."""
    fewer, more = np.minimum(true, estimated), np.maximum(true, estimated)
    errors = {
        "total": more - hits,
        "substitution": fewer - hits,
        "miss": true - fewer,
        "false_alarm": estimated - fewer,
    }
    return {
        **_retrieval_scores("frame", true.sum(), estimated.sum(), hits.sum()),
        "frame_accuracy": _share(hits.sum(), (true + estimated - hits).sum()),
        **{f"frame_error_{kind}": _share(cells.sum(), true.sum()) for kind, cells in errors.items()},
    }


def _sounding_counts(reference: Notes, estimate: Notes, frame_seconds: float) -> Int[np.ndarray, "3 stretch"]:
    """The active cells of the reference, the estimate and both, between each note event and the next.

    No roll is built, so the cost follows the number of notes and not the recording's length.
    """
    if reference.exact_pitch is not None or estimate.exact_pitch is not None:
        return counts_within_tolerance(reference, estimate, frame_seconds)
    times = np.concatenate([reference.onset, reference.offset, estimate.onset, estimate.offset])
    pitches = np.concatenate([reference.pitch, reference.pitch, estimate.pitch, estimate.pitch])
    steps = np.repeat([[1, -1, 0, 0], [0, 0, 1, -1]], np.repeat([len(reference), len(estimate)], 2), axis=1)
    frames = np.ceil(np.round(times / frame_seconds, 6))  # a time on the grid must stay on it

    by_key = np.lexsort((frames, pitches))
    frames, held = frames[by_key], np.cumsum(steps[:, by_key], axis=1) > 0
    changes = np.diff(np.vstack([held, held.all(0)]).astype(int), prepend=0)
    by_time = np.argsort(frames)
    return np.cumsum(changes[:, by_time], axis=1)[:, :-1] * np.diff(frames[by_time]).astype(int)


def _retrieval_scores(name: str, true: int, estimated: int, hits: int) -> dict[str, float]:
    return {
        f"{name}_precision": _share(hits, estimated),
        f"{name}_recall": _share(hits, true),
        f"{name}_f1": _share(2 * hits, true + estimated),
    }


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0


def _check_shapes(reference: np.ndarray, estimate: np.ndarray) -> None:
    if reference.shape != estimate.shape:
        raise InputError(f"the rolls have shapes {reference.shape} and {estimate.shape}; make them equal")
