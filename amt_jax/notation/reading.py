"""From notes to a score, stage by stage. The costly stages are kept for when an option is changed."""

import dataclasses
import functools
import logging

import numpy as np

from amt_jax.errors import InputError
from amt_jax.notation.evidence import Evidence, weigh
from amt_jax.notation.features import describe, releases
from amt_jax.notation.keys import parse_key
from amt_jax.notation.layout import Layout, layout_of
from amt_jax.notation.metre import kind_of, parse_metre
from amt_jax.notation.options import Options
from amt_jax.notation.outputs import PHASES
from amt_jax.notation.stated import stated_by
from amt_jax.notation.staves import first_start, is_one_line, set_staff, staff_of
from amt_jax.notation.timeline import Timeline
from amt_jax.notation.tracking import track
from amt_jax.notefiles import smf
from amt_jax.notes.notes import Notes

_LOWEST_C, _UNISON = 12, 0.005
# The networks hold 20 kB for each chord, and the page an element for each bar of each note.
_MOST_HOURS, _MOST_NOTES, _MOST_BEATS, _MOST_HELD_BEATS = 12, 100_000, 100_000, 500_000
_log = logging.getLogger(__name__)


class Reading:
    def __init__(self, played: Notes, sequence: smf.Sequence | None = None) -> None:
        """`sequence` is the MIDI file that they are from, if any."""
        self.played, self.sequence, self.notes = played, sequence, _writable(played.pitched)
        self.stated = stated_by(sequence, played.pitched) if sequence else None
        self.features = describe(self.notes)
        self._bars = functools.lru_cache(8)(self._find_bars)

    def layout(self, options: Options) -> Layout:
        notes, features = self.notes, self.features
        timeline, evidence, exact = self._bars(options.time, options.bpm)
        _check_size(notes, timeline)
        if options.pickup is not None:
            timeline, evidence = _with_pickup(
                timeline, evidence, self._first_position(timeline), options.pickup
            )
        # The bar after the last note is for what is rounded into it, and is dropped if nothing is.
        timeline = timeline.covering(
            self._first_position(timeline), timeline.position(releases(notes).max()) + 1
        )

        count = options.staves or (1 if is_one_line(notes) else 2)
        staff = staff_of(notes, features, evidence) if count == 2 else np.zeros(len(notes), int)
        while True:
            staves = [set_staff(notes, staff == x, features, evidence, timeline, exact) for x in range(count)]
            if first_start(staves) < timeline.bar_ticks[1]:
                break
            timeline = timeline.covering(
                timeline.barlines[1], timeline.barlines[-1] - 1
            )  # the first note went to the next bar
        key, fifths = parse_key(options.key) if options.key else None, self.stated and self.stated.fifths
        return layout_of(notes, staves, timeline, key, fifths, bool(options.pickup))

    def _first_position(self, timeline: Timeline) -> float:
        """A first note that is played a little off the beat is on it."""
        position = float(timeline.position(self.features.seconds[0]))
        return (
            round(position) if abs(position - round(position)) < 0.11 else round(position * PHASES) / PHASES
        )

    def _find_bars(self, time: str | None, bpm: float | None) -> tuple[Timeline, Evidence, bool]:
        """The timeline, what the model says of the notes on it, and whether they lie on it exactly."""
        metre = parse_metre(time) if time else None
        if self.stated and bpm is None and (metre is None or metre in self.stated.timeline.metres):
            timeline = self.stated.timeline
            bars = timeline.bar_of(timeline.ticks(self.features.seconds))
            beat = timeline.position(self.features.seconds)
            kinds, periods = (
                np.array([kind_of(x) for x in timeline.metres]),
                timeline.seconds(beat + 1) - timeline.seconds(beat),
            )
            return (
                timeline,
                _without_phase(weigh(self.features, kinds[bars], np.log(periods))),
                self.stated.exact,
            )
        return *track(self.features, metre, bpm), False


def _writable(notes: Notes) -> Notes:
    """A key that two parts strike at once is one note."""
    if not len(notes):
        raise InputError("there are no notes to write, or only drums; give a piece that has some")
    _refuse_over(_MOST_NOTES, len(notes), "notes")
    if notes.end - min(notes.onset[0], 0) > 3600 * _MOST_HOURS:
        raise InputError(f"the notes last over {_MOST_HOURS} hours; check that their times are in seconds")
    if low := np.count_nonzero(notes.pitch < _LOWEST_C):
        _log.warning("MusicXML has no pitch below C0, so %d notes are written an octave higher", low)
    pitch = np.where(notes.pitch < _LOWEST_C, notes.pitch + 12, notes.pitch)
    order = np.lexsort((notes.onset, pitch))
    is_new = (np.diff(pitch[order], prepend=-1) > 0) | (np.diff(notes.onset[order], prepend=0) > _UNISON)
    firsts, kept = np.flatnonzero(is_new), order[is_new]
    offset, release, velocity = (
        np.maximum.reduceat(x[order], firsts) for x in (notes.offset, releases(notes), notes.velocity)
    )
    return Notes(notes.onset[kept], offset, pitch[kept], velocity, release=release, pedal=notes.pedal)


def _check_size(notes: Notes, timeline: Timeline) -> None:
    starts, ends = timeline.position(notes.onset), timeline.position(releases(notes))
    _refuse_over(_MOST_BEATS, ends.max() - starts.min(), "beats")
    _refuse_over(_MOST_HELD_BEATS, (ends - starts).sum(), "beats in all its notes' lengths")


def _refuse_over(most: int, count: float, what: str) -> None:
    if count > most:
        raise InputError(
            f"the score would have {count:,.0f} {what}, and the limit is {most:,}; split the piece"
        )


def _with_pickup(
    timeline: Timeline, evidence: Evidence, first: float, pickup: float
) -> tuple[Timeline, Evidence]:
    """Moves all barlines alike, so that one comes `pickup` beats after the first note."""
    timeline = (
        timeline.covering(first, max(first, timeline.barlines[-1] - 1))
        if first >= timeline.barlines[1]
        else timeline
    )
    if pickup >= (beats := timeline.metres[0].beats):
        raise InputError(
            f"the pickup is {pickup:g} beats; give less than a bar of {timeline.metres[0]} has, or a time"
        )
    shift = round((-pickup % beats - first % beats) * PHASES)
    return timeline.shifted(shift / PHASES), dataclasses.replace(
        evidence, phase=np.roll(evidence.phase, shift, axis=1)
    )


def _without_phase(evidence: Evidence) -> Evidence:
    return dataclasses.replace(evidence, phase=np.zeros_like(evidence.phase))
