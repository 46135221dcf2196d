"""Notes and scores, as the page takes them."""

from typing import Any

import numpy as np

from amt_jax.evaluation.matching import match_indices
from amt_jax.evaluation.metrics import score
from amt_jax.notes.notes import Notes


def view(notes: Notes, reference: Notes | None = None) -> dict[str, Any]:
    """A note is a row of onset, offset, pitch and velocity. `hits` are indices into the `notes`."""
    shown: dict[str, Any] = {"notes": _rows(notes), "pedal": _presses(notes)}
    if reference is not None:
        hits, misses, _ = match_indices(reference, notes)
        shown["comparison"] = {
            "hits": hits.tolist(),
            "misses": _rows(reference[misses]),
            "pedal": _presses(reference),
            "scores": score(reference, notes),
        }
    return shown


def _rows(notes: Notes) -> list[list[float]]:
    return np.column_stack([notes.onset, notes.offset, notes.pitch, notes.velocity]).round(3).tolist()


def _presses(notes: Notes) -> list[list[float]]:
    return [] if notes.pedal is None else notes.pedal.round(3).tolist()
