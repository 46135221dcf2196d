"""Scores in which a note must be on the right instrument too."""

from collections.abc import Iterable, Mapping

import numpy as np
from jaxtyping import Int

from amt_jax.evaluation.matching import pair_notes
from amt_jax.notes.general_midi import DRUM_CLASSES, FAMILIES, PROGRAMS
from amt_jax.notes.notes import Notes

Counts = Int[np.ndarray, " 3"]  # the true notes, the estimated ones, and the pairs


def _table(groups: Mapping[str, Iterable[int]], others: Int[np.ndarray, " 128"]) -> Int[np.ndarray, " 128"]:
    for number, members in enumerate(groups.values()):
        others[list(members)] = number
    return others


# The few programs of no family, such as sound effects, each match only themselves.
_FAMILY = _table(FAMILIES, len(FAMILIES) + np.array(PROGRAMS))
_DRUM_CLASS = _table(DRUM_CLASSES, np.full(128, -1))


def part_counts(reference: Notes, estimate: Notes, mt3: bool = False) -> dict[str, Counts]:
    """For `part` and `part_offset`, pooled over the families; and for `drum`, over the five classes.

    With `mt3`, instruments are General MIDI's groups of eight programs, each drum must have its very key,
    and the drums count among the parts, by their onsets (Gardner et al. 2022).
    """
    if reference.program is None and not reference.drums.any():
        return {}
    family = np.array(PROGRAMS) // 8 if mt3 else _FAMILY
    drum_class = np.arange(128) if mt3 else _DRUM_CLASS
    drums = _count(_hits(reference, drum_class), _hits(estimate, drum_class), offsets=False)
    true, heard = (_by_family(notes.pitched, family) for notes in (reference, estimate))
    counts = {"drum": drums} if drums.any() else {}
    if true or (mt3 and drums[0]):
        pairs = [(true.get(x, Notes.empty()), heard.get(x, Notes.empty())) for x in true | heard]
        for name, offsets in (("part", False), ("part_offset", True)):
            counts[name] = sum((_count(*pair, offsets) for pair in pairs), drums * mt3)
    return counts


def _by_family(notes: Notes, family: Int[np.ndarray, " 128"]) -> dict[int, Notes]:
    """Notes that name no instrument are a piano's, as they are when saved."""
    own = family[np.zeros(len(notes), int) if notes.program is None else notes.program]
    return {number: notes[own == number] for number in np.unique(own).tolist()}


def _hits(notes: Notes, drum_class: Int[np.ndarray, " 128"]) -> Notes:
    """The drum hits, each with its class as its pitch. A drum of no class is left out."""
    drums = notes[notes.drums & (drum_class[notes.pitch] >= 0)]
    return Notes(drums.onset, drums.offset, drum_class[drums.pitch], drums.velocity)


def _count(reference: Notes, estimate: Notes, offsets: bool) -> Counts:
    pairs = pair_notes(reference, estimate, offsets=offsets) if len(reference) and len(estimate) else ()
    return np.array([len(reference), len(estimate), len(pairs)])
