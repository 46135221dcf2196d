"""Shares the notes between the staves, and sets each staff's in time and in voices."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from amt_jax.notation.drums import hands_and_feet
from amt_jax.notation.evidence import Evidence
from amt_jax.notation.features import Features, PerNote, log_seconds, releases
from amt_jax.notation.outputs import GRACE
from amt_jax.notation.rhythm import Timing, quantise
from amt_jax.notation.swing import plain_phases, straightened
from amt_jax.notation.timeline import Timeline
from amt_jax.notation.voices import Chord, Struck, voices_of
from amt_jax.notes.notes import Notes

_LONGEST_LEAD = 0.25  # seconds from a grace note to the next note
CRUSH_SECONDS, CRUSH_BEATS = 0.1, 1 / 6
FIGURE_REACH, ALIKE_SEMITONES, ALIKE_LENGTHS = 96, 4, 0.6  # in notes; and the last as a logarithm


class Staff(NamedTuple):
    voices: list[list[Chord]]
    divisions: dict[int, tuple[int, ...]]  # by beat


def first_start(staves: list[Staff]) -> int:
    return min(voice[0].start for staff in staves for voice in staff.voices if voice)


def is_one_line(notes: Notes) -> bool:
    """Whether the notes come one at a time, and one clef holds them."""
    overlap = np.maximum.accumulate(releases(notes))[:-1] - notes.onset[1:]
    together = overlap > np.minimum(0.5 * (releases(notes) - notes.onset)[1:], 0.2)
    low, high = np.percentile(notes.pitch, [3, 97])
    return bool(together.sum() <= 0.2 * len(notes) and (low >= 53 or high <= 69 or high - low <= 24))


def staff_of(notes: Notes, features: Features, evidence: Evidence) -> Int[np.ndarray, " note"]:
    """0 for the upper staff. Each chord is cut in two at one pitch, where the model finds that likeliest."""
    order = np.lexsort((notes.pitch, features.chord_of))
    staff, lower = np.zeros(len(notes), int), _shared(evidence.staff[:, 1] - evidence.staff[:, 0], notes)
    for chord in np.split(order, np.flatnonzero(np.diff(features.chord_of[order])) + 1):
        staff[chord[: np.argmax([0, *lower[chord].cumsum()])]] = 1
    return staff


def _shared(odds: PerNote, notes: Notes) -> PerNote:
    """Averaged over like notes in like figures nearby, so that a figure that repeats stays in its hand."""
    pitch = notes.pitch / ALIKE_SEMITONES
    lengths = log_seconds(releases(notes) - notes.onset) / ALIKE_LENGTHS
    traits = np.stack([pitch, lengths, np.diff(pitch, prepend=pitch[0]), np.diff(pitch, append=pitch[-1])])
    sums, weights = odds.astype(float), np.ones(len(odds))
    for lag in range(1, min(FIGURE_REACH, len(odds))):
        alike = np.exp(-((traits[:, lag:] - traits[:, :-lag]) ** 2).sum(axis=0))
        for own, other in itertools.permutations([slice(lag, None), slice(-lag)]):
            sums[own] += alike * odds[other]
            weights[own] += alike
    return sums / weights


def set_staff(
    notes: Notes,
    which: Bool[np.ndarray, " note"],
    features: Features,
    evidence: Evidence,
    timeline: Timeline,
    exact: bool,
    overlap: float = 0,
) -> Staff:
    """`exact` says that a sequencer placed the notes, so that their times count for more than the model.

    A note that lasts less than `overlap` seconds into the next chord, which outlasts it, ends there.
    """
    if not len(numbers := np.flatnonzero(which)):
        return Staff([[], []], {})
    onset, release, ending = notes.onset[which], releases(notes)[which], np.exp(evidence.ending[which])
    phase = evidence.phase
    if timeline.swing:
        timeline, is_swung = straightened(timeline, onset, timeline.swing)
        is_swung = np.isin(np.arange(len(phase)), features.chord_of[which][is_swung])
        phase = np.where(is_swung[:, None], plain_phases(phase), phase)
    _, chord = np.unique(onset.round(2) if exact else features.chord_of[which], return_inverse=True)
    next_onset = np.append(onset, np.inf)[np.searchsorted(chord, chord, "right")]
    next_release = np.append(release, np.inf)[np.searchsorted(chord, chord, "right")]
    is_slurred = (release > next_onset) & (release < np.minimum(next_onset + overlap, next_release))
    release = np.where(is_slurred, next_onset, release)
    is_kit = bool(notes.drums[0])
    leads = (ending[:, GRACE] > 0.5) & (next_onset - onset < _LONGEST_LEAD)
    leads = (leads | _crushed(notes[which], timeline)) & (not exact and not is_kit)

    # A chord of nothing but grace notes takes no time, and goes with the next.
    timed = np.bincount(chord, ~leads) > 0
    slot = (timed.cumsum() - timed)[chord]
    seconds = np.bincount(slot, onset * ~leads) / np.bincount(slot, ~leads)
    heard = features.chord_of[numbers[np.searchsorted(slot, np.arange(len(seconds)), "right") - 1]]
    apart = np.concatenate(
        [[0], np.cumsum(np.minimum(evidence.joined[:, 0] - evidence.joined[:, 1], 8).clip(-1))]
    )
    joining = np.diff(apart[heard + 1], prepend=0) + 2
    timing = (
        Timing(seconds, None, np.full(len(seconds), 12.0))
        if exact
        else Timing(seconds, phase[heard], joining)
    )
    starts, divisions = quantise(timing, timeline)

    start = starts[slot]
    is_grace = (leads & ~timed[chord]) | (_ornaments(notes[which], start) & (not is_kit))
    columns = (numbers, notes.pitch[which], start, timeline.ticks(onset), timeline.ticks(release), is_grace)
    rows = zip(
        *(column.tolist() for column in columns), [None] * len(start) if exact else ending, strict=True
    )
    struck = [Struck(*row) for row in rows]
    voices = hands_and_feet(struck, timeline) if is_kit else voices_of(struck, divisions, timeline)
    return Staff(voices, divisions)


def _crushed(notes: Notes, timeline: Timeline) -> Bool[np.ndarray, " note"]:
    """Lone notes that step to the next sooner than any rhythm around them would."""
    gaps = np.diff(notes.onset, prepend=-np.inf, append=np.inf)
    before, lead, beats = gaps[:-1], gaps[1:], np.diff(timeline.position(notes.onset), append=np.inf)
    steps = np.isin(np.diff(notes.pitch, append=-9), (-2, -1, 1, 2))
    is_let_go = releases(notes) - notes.onset < 2 * lead
    is_quick = (
        (lead < CRUSH_SECONDS) & (beats < CRUSH_BEATS) & (np.minimum(before, np.roll(lead, -1)) > 2 * lead)
    )
    return steps & is_let_go & is_quick


def _ornaments(notes: Notes, start: Int[np.ndarray, " note"]) -> Bool[np.ndarray, " note"]:
    """Of notes that fall together, those that were let go before the last, or that step to a later one.

    The others are a rolled chord.
    """
    found = releases(notes) < notes.onset[np.searchsorted(start, start, "right") - 1] - 0.01
    for ahead in range(1, min(5, len(notes))):
        early, late = slice(-ahead), slice(ahead, None)
        steps = (np.abs(notes.pitch[late] - notes.pitch[early]) <= 2) & (start[late] == start[early])
        is_brief = releases(notes)[early] < releases(notes)[late] - 0.02
        found[early] |= steps & (notes.onset[late] - notes.onset[early] > 0.03) & is_brief
    return found
