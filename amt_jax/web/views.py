"""Notes and scores, as the page takes them."""

import io
from typing import Any

import numpy as np

from amt_jax.evaluation.matching import match
from amt_jax.evaluation.metrics import score
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.general_midi import SUSTAINING
from amt_jax.notes.notes import Notes


def view(notes: Notes, reference: Notes | None = None) -> dict[str, Any]:
    """A note is a row of onset, offset, pitch and velocity. `hits` are indices into the `notes`.

    Where notes are bent, `curves` has each one's rows of a time and semitones.
    """
    notes, reference = notes.pitched, None if reference is None else reference.pitched
    program = 0 if notes.program is None else int(notes.program.max(initial=0))
    played = {"pedal": _presses(notes), "program": program, "sustains": program in SUSTAINING}
    if reference is None:
        return {**_drawn(notes), **played}
    # MIDI rounds the times, and the scores are to be those of the saved file. That lacks the pedal's.
    notes.save(midi := io.BytesIO())
    saved = read_notes(midi.getvalue())
    hits, misses, _ = match(reference, saved)
    comparison = {
        "hits": hits.tolist(),
        "misses": _rows(reference[misses]),
        "pedal": _presses(reference),
        "scores": score(reference, notes) | score(reference, saved),
    }
    return {**_drawn(saved), **played, "comparison": comparison}


def _drawn(notes: Notes) -> dict[str, Any]:
    if notes.bends is None:
        return {"notes": _rows(notes)}
    curves = np.split(notes.bends[:, 1:].round(3), notes.bends[:, 0].searchsorted(np.arange(1, len(notes))))
    return {"notes": _rows(notes), "curves": [curve.tolist() for curve in curves]}


def _rows(notes: Notes) -> list[list[float]]:
    return np.column_stack([notes.onset, notes.offset, notes.pitch, notes.velocity]).round(3).tolist()


def _presses(notes: Notes) -> list[list[float]]:
    return [] if notes.pedal is None else notes.pedal.round(3).tolist()
