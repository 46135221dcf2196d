"""Swing: eighths that are played long and short, and written plain."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.notation.outputs import PHASES
from amt_jax.notation.timeline import Timeline
from amt_jax.notes.general_midi import DRUM_CLASSES
from amt_jax.notes.notes import Notes

# Where in its beat a swung eighth comes. One that is as late as a sixteenth swings only on a cymbal.
_EARLIEST, _TRIPLET, _LATEST, _DOTTED = 0.56, 2 / 3, 0.71, 0.8
_NEAR = 0.11  # beats
_FEWEST, _MOST = 0.08, 0.65  # of all the beats, and of those with notes between, that must swing
_CYMBALS = DRUM_CLASSES["hi-hat"] + DRUM_CLASSES["cymbals"]


def swing_of(notes: Notes, timeline: Timeline, is_known: bool) -> float | None:
    """Where in its beat the second eighth comes, or None if the eighths are straight."""
    position = timeline.position(notes.onset)
    between = np.flatnonzero((np.abs(position % 1 - 0.525) < 0.325) & _may_swing(position, timeline))
    # A part's first note after a beat tells a swung pair from a triplet, and from sixteenths.
    _, firsts = np.unique([notes.part[between], position[between] // 1], axis=1, return_index=True)
    places, is_cymbal = (
        x[between[firsts]] for x in (position % 1, notes.drums & np.isin(notes.pitch, _CYMBALS))
    )
    ratio = float(np.median(places)) if len(places) else 0.5
    if is_known:
        return ratio if ratio > _EARLIEST else _TRIPLET
    is_near, fewest = np.abs(places - ratio) < _NEAR, max(_FEWEST * len(np.unique(position // 1)), 3)
    latest = _DOTTED if np.sum(is_near & is_cymbal) >= fewest else _LATEST
    return ratio if _EARLIEST < ratio < latest and is_near.sum() >= max(fewest, _MOST * len(places)) else None


def _may_swing(position: Float[np.ndarray, " note"], timeline: Timeline) -> Bool[np.ndarray, " note"]:
    """Only a beat of a quarter has two eighths."""
    has_quarters = np.array([metre.quarters == 1 for metre in timeline.metres])
    return has_quarters[np.searchsorted(timeline.barlines[1:-1], position, "right")]


def straightened(
    timeline: Timeline, onsets: Float[np.ndarray, " note"], ratio: float
) -> tuple[Timeline, Bool[np.ndarray, " note"]]:
    """The timeline on which a staff's swung eighths are plain, and the notes that are in such beats.

    A beat with a triplet or with sixteenths stays as it is.
    """
    position = timeline.position(onsets)
    beats = np.arange(timeline.barlines[-1])
    is_divided = (position % 1 > 0.2) & (position % 1 < 0.44)
    beats = beats[_may_swing(beats, timeline) & ~np.isin(beats, position[is_divided] // 1)]
    kept = timeline.knot_positions[~np.isin(timeline.knot_positions // 1, beats)]
    written, firsts = np.unique(np.concatenate([kept, beats, beats + 1, beats + 0.5]), return_index=True)
    played = np.concatenate([kept, beats, beats + 1, beats + ratio])[firsts]
    plain = dataclasses.replace(timeline, knot_positions=written, knot_seconds=timeline.seconds(played))
    return plain, np.isin(position // 1, beats)


def plain_phases(phase: Float[np.ndarray, "chord phase"]) -> Float[np.ndarray, "chord phase"]:
    """What the model says for the later places of a beat, it says for its middle."""
    plain, late = phase.copy(), slice(PHASES // 2, 3 * PHASES // 4 + 1)
    plain[:, late] = -np.inf
    plain[:, PHASES // 2] = np.logaddexp.reduce(phase[:, late], axis=1)
    return plain
