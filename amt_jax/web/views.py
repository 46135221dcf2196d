"""Notes and scores, as the page takes them."""

import io
from typing import Any

import numpy as np

from amt_jax.evaluation.matching import match_indices
from amt_jax.evaluation.metrics import score
from amt_jax.notes.notes import Notes
from amt_jax.notes.reading import read_notes


def view(notes: Notes, reference: Notes | None = None) -> dict[str, Any]:
    """A note is a row of onset, offset, pitch and velocity. `hits` are indices into the `notes`."""
    program = 0 if notes.program is None else int(notes.program.max(initial=0))
    played = {"pedal": _presses(notes), "program": program}
    if reference is None:
        return {"notes": _rows(notes), **played}
    # MIDI rounds the times, and the scores are to be those of the saved file. That lacks the pedal's.
    notes.save(midi := io.BytesIO())
    saved = read_notes(midi.getvalue())
    hits, misses, _ = match_indices(reference, saved)
    comparison = {
        "hits": hits.tolist(),
        "misses": _rows(reference[misses]),
        "pedal": _presses(reference),
        "scores": score(reference, notes) | score(reference, saved),
    }
    return {"notes": _rows(saved), **played, "comparison": comparison}


def _rows(notes: Notes) -> list[list[float]]:
    return np.column_stack([notes.onset, notes.offset, notes.pitch, notes.velocity]).round(3).tolist()


def _presses(notes: Notes) -> list[list[float]]:
    return [] if notes.pedal is None else notes.pedal.round(3).tolist()
