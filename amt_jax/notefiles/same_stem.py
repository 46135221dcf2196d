"""Several note files for one recording, of which one may be a transcription saved beside the labels."""

import itertools
from collections.abc import Callable, Collection
from pathlib import Path

import numpy as np

from amt_jax.errors import InputError
from amt_jax.notefiles.annotation import Annotation
from amt_jax.notefiles.formats import worst_first
from amt_jax.notefiles.reading import read_file
from amt_jax.notes.notes import Notes

_ROUNDING = 0.002  # seconds, by which formats differ
_MOST = 0.9


def same_notes(first: Annotation, second: Annotation) -> bool:
    """Whether all notes agree, at some kind of length, and in velocity where both files have it."""
    columns = ["pitch", "onset", "offset"] + ["velocity"] * (first.has_velocities and second.has_velocities)

    def rows(notes: Notes) -> np.ndarray:
        return np.column_stack([getattr(notes, x) for x in columns])[np.lexsort((notes.onset, notes.pitch))]

    return any(
        len(a) == len(b) and np.allclose(rows(a), rows(b), rtol=0, atol=_ROUNDING)
        for a, b in itertools.product(first.versions.values(), second.versions.values())
    )


def same_onsets(first: Annotation, second: Annotation) -> bool:
    """Whether nearly all onsets agree, more closely than a transcription's would. For converted copies."""
    a, b = (np.sort(x.notes().pitch * 1e6 + x.notes().onset) for x in (first, second))
    shared = np.searchsorted(b, a + _ROUNDING) > np.searchsorted(b, a - _ROUNDING)
    return bool(shared.sum() >= _MOST * max(len(a), len(b)))


def labels_among(
    paths: Collection[Path], agree: Callable[[Annotation, Annotation], bool] = same_notes
) -> Path:
    """The one whose format keeps the most, if they all agree. Otherwise nothing says which is the truth."""
    *others, best = worst_first(paths)
    for other in others:
        try:
            if agree(read_file(best), read_file(other)):
                continue
            cause = "they differ, as a transcription and its labels do"
        except InputError as error:
            cause = f"they cannot be compared ({error})"
        raise InputError(f"{best} and {other} may each be the labels, and {cause}; move one away")
    return best
