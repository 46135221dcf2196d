"""Reads two note files so that their lengths mean the same, and warns if one is shifted or transposed."""

import logging
from pathlib import Path
from typing import NamedTuple

from amt_jax.notefiles.annotation import Annotation
from amt_jax.notefiles.reading import read_file, require_known_lengths, with_lengths
from amt_jax.notes.misfit import misfit_of_notes
from amt_jax.notes.notes import Lengths, Notes

_log = logging.getLogger(__name__)


class Comparable(NamedTuple):
    reference: Notes
    estimate: Notes
    lengths: Lengths | None  # None if that is unknown and changes nothing
    has_velocities: bool  # whether the reference states any


def read_pair(
    reference: Path, estimate: Path, lengths: Lengths | None, table_lengths: str | None
) -> Comparable:
    """A table is taken as it is, and MIDI is read to match a reference table, or one of stated lengths.

    If `lengths` are asked for, a reference table must hold those.
    """
    true, heard = (read_file(path, table_lengths) for path in (reference, estimate))
    for path, file, other in ((reference, true, heard), (estimate, heard, true)):
        if not other.assumed and _depends_on_pedal(other):
            require_known_lengths(file, path)
    sides = [true, heard] if table_lengths else [true]
    if not (lengths or true.assumed):
        lengths = "sounding" if all("sounding" in side.versions for side in sides) else "key_release"
    pair = Comparable(
        with_lengths(true, lengths, reference),
        with_lengths(heard, lengths if len(heard.versions) > 1 else None, estimate),
        lengths,
        true.has_velocities,
    )
    if misfit := misfit_of_notes(pair.reference.pitched, pair.estimate.pitched):
        _log.warning("%s: %s; it is scored as it is", estimate, misfit.describe(str(reference)))
    return pair


def _depends_on_pedal(file: Annotation) -> bool:
    """Whether the pedal extends any of its notes, or might."""
    notes = file.notes("sounding")
    return notes.release is None or bool((notes.release != notes.offset).any())
