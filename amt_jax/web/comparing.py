"""Notes beside a reference, as `score` compares them."""

from typing import IO, Any

import numpy as np
from jaxtyping import Int

from amt_jax.evaluation.matching import match
from amt_jax.evaluation.metrics import score
from amt_jax.notefiles.reading import read_notes
from amt_jax.notes.misfit import misfit_of_notes
from amt_jax.notes.notes import Notes
from amt_jax.web import messages
from amt_jax.web.pieces import encoded, piece_of


def read_reference(file: IO[bytes]) -> dict[str, Any]:
    with messages.collected() as warnings:
        return {"piece": piece_of(read_notes(file, lengths="sounding")), "warnings": warnings}


def compared(notes: Notes, name: str, reference: Notes, reference_name: str) -> dict[str, Any]:
    """`hits` and `false` are indices into the notes, and `misses` into the reference."""
    # MIDI rounds the times, and the scores are to be those of the saved file. That lacks the pedal's.
    saved = read_notes(encoded(notes, "mid"))
    own = _by_key(notes)[np.argsort(_by_key(saved))]
    hits, misses, false = match(reference, saved)
    misfit = misfit_of_notes(reference.pitched, saved.pitched)
    return {
        "hits": own[hits].tolist(),
        "false": own[false].tolist(),
        "misses": misses.tolist(),
        "scores": score(reference, notes) | score(reference, saved),
        "isMisfit": misfit is not None,
        "warnings": [f"{name}: {misfit.describe(reference_name)}; it is scored as it is"] if misfit else [],
    }


def _by_key(notes: Notes) -> Int[np.ndarray, " note"]:
    """An order that rounding the times leaves as it is."""
    return np.lexsort((notes.onset, notes.pitch, notes.drums))
