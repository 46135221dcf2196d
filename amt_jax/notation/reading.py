"""From notes to a score, stage by stage. The costly stages are kept for when an option is changed."""

import copy
import dataclasses
import functools
import logging

import numpy as np
from jaxtyping import Bool, Int

from amt_jax.errors import InputError
from amt_jax.notation.evidence import Evidence, weigh
from amt_jax.notation.features import Features, describe, releases
from amt_jax.notation.intonation import in_tune
from amt_jax.notation.layout import Layout, layout_of
from amt_jax.notation.lyrics import lyrics_of, nearest
from amt_jax.notation.marks import tempos_of
from amt_jax.notation.melody import soloist
from amt_jax.notation.metre import kind_of, parse_metre
from amt_jax.notation.options import Options
from amt_jax.notation.outputs import PHASES
from amt_jax.notation.players import Player, chosen, players_of, with_strings
from amt_jax.notation.setting import LOWEST_C, Heard, set_player
from amt_jax.notation.stated import stated_by
from amt_jax.notation.staves import first_start
from amt_jax.notation.steady import track_steady
from amt_jax.notation.swing import swing_of
from amt_jax.notation.timeline import Timeline
from amt_jax.notation.tracking import find_pulse, track_free
from amt_jax.notefiles import smf
from amt_jax.notes.notes import Notes

_UNISON, _TOGETHER = 0.005, 0.06  # seconds
# The networks hold 20 kB for each chord, and the page an element for each bar of each note.
_MOST_HOURS, _MOST_NOTES, _MOST_BEATS, _MOST_HELD_BEATS = 12, 100_000, 100_000, 500_000
_log = logging.getLogger(__name__)


class Reading:
    def __init__(self, played: Notes, sequence: smf.Sequence | None = None) -> None:
        """`sequence` is the MIDI file that they are from, if any."""
        _check_notes(played)
        self.played, self.sequence, self.players = played, sequence, players_of(played)
        self.notes = _writable(in_tune(played), self.players)
        self.has_set_length = np.zeros(len(self.notes), bool)  # by a user, so that it is not guessed
        self.offered = self.players  # those of whom the options choose
        self.lyrics = lyrics_of(sequence, self.notes, self.players) if sequence else {}
        guide = self.notes if len(self.players) == 1 else guide_of(self.notes)
        self.stated = stated_by(sequence, guide) if sequence else None
        self.features = describe(guide)
        self._bars = functools.lru_cache(8)(self._find_bars)

    def layout(self, options: Options) -> Layout:
        notes = self.notes
        shown = chosen(self.offered, notes.parts, options.part_names)
        shown = [soloist(notes, shown, list(self.lyrics))] if options.lead_sheet else shown
        shown = with_strings(shown) if options.tab else shown
        hints = options.bpm, options.steady, bool(options.swing)
        timeline, evidence, exact = self._bars(options.time, *hints)
        if options.time is None and timeline.metres[0].beats <= (options.pickup or 0) < 4:
            timeline, evidence, exact = self._bars("4/4", *hints)  # the guess has no room for the pickup
        _check_size(notes, timeline)
        if options.pickup is not None:
            timeline, evidence = _with_pickup(
                timeline, evidence, self._first_position(timeline), options.pickup
            )
        # The bar after the last note is for what is rounded into it, and is dropped if nothing is.
        timeline = timeline.covering(
            self._first_position(timeline), timeline.position(releases(notes).max()) + 1
        )

        may_swing = options.swing or (options.swing is None and timeline.quarter)
        swing = swing_of(notes, timeline, bool(options.swing)) if may_swing else None
        timeline = dataclasses.replace(timeline, swing=swing)

        # Those who are left out are set too, so that a part has the bars of the whole score.
        hidden = [x for x in self.players if x.members not in [player.members for player in shown]]
        heard = [self._heard(player, timeline, evidence) for player in shown + hidden]
        wishes = [options] * len(shown) + [Options()] * len(hidden)
        while True:
            settings = [
                set_player(*each, timeline, exact, is_alone=len(shown) == 1)
                for each in zip(shown + hidden, heard, wishes, strict=True)
            ]
            if first_start([staff for x in settings for staff in x.staves]) < timeline.bar_ticks[1]:
                break
            timeline = timeline.covering(
                timeline.barlines[1], timeline.barlines[-1] - 1
            )  # the first note went to the next bar
        fifths = self.stated.fifths if self.stated else None
        if self._keeps_its_bars(options.time, options.bpm) and not options.steady:
            options = dataclasses.replace(options, bpm=None)  # and its later tempos
        return layout_of(notes, settings, len(shown), timeline, options, fifths, self.lyrics)

    def paced(self, factor: float) -> "Reading":
        """The same with the beats that it finds halved or doubled, where a new search might find others."""

        def bars(
            time: str | None, bpm: float | None, *others: bool | None
        ) -> tuple[Timeline, Evidence, bool]:
            timeline, _, exact = self._bars(time, bpm and bpm / factor, *others)
            first = np.searchsorted(timeline.barlines[:-1], self._first_position(timeline))
            return (timeline := timeline.paced(factor, int(first))), _on(timeline, self.features), exact

        paced = copy.copy(self)
        paced._bars = functools.lru_cache(8)(bars)
        return paced

    def _heard(self, player: Player, timeline: Timeline, evidence: Evidence) -> Heard:
        """Hands and endings are judged from a player's own notes, and places in the beat from everyone's."""
        numbers = np.flatnonzero(np.isin(self.notes.part, player.members))
        is_lower = None if player.lower_hand is None else self.notes.part[numbers] == player.lower_hand
        is_set = self.has_set_length[numbers]
        if len(self.players) == 1:
            return Heard(numbers, self.notes, is_lower, self.features, _without_endings(evidence, is_set))
        features = describe(notes := self.notes[numbers])
        chord = nearest(self.features.seconds, features.seconds)
        is_shared = np.abs(self.features.seconds[chord] - features.seconds) < _TOGETHER
        own = dataclasses.replace(_on(timeline, features), phase=evidence.phase[chord] * is_shared[:, None])
        return Heard(numbers, notes, is_lower, features, _without_endings(own, is_set))

    def _first_position(self, timeline: Timeline) -> float:
        """A first note that is played a little off the beat is on it."""
        first = self.features.seconds[0]
        first = first if first - self.notes.onset[0] < _TOGETHER else self.notes.onset[0]
        position = float(timeline.position(first))
        plain = [round(position * parts) / parts for parts in ((1, 2, 4, 3) if timeline.quarter else (1,))]
        return next((x for x in plain if abs(position - x) < 0.11), round(position * PHASES) / PHASES)

    def _keeps_its_bars(self, time: str | None, bpm: float | None) -> bool:
        """Whether a file states them, and the user says nothing else."""
        return (
            self.stated is not None
            and (time is None or parse_metre(time) in self.stated.timeline.metres)
            and (bpm is None or abs(bpm - tempos_of(self.stated.timeline)[0]) <= 0.5)
        )

    def _find_bars(
        self, time: str | None, bpm: float | None, steady: bool | None, swings: bool
    ) -> tuple[Timeline, Evidence, bool]:
        """The timeline, what the model says of the notes on it, and whether they lie on it exactly."""
        if self.stated and self._keeps_its_bars(time, bpm):
            timeline = self.stated.timeline
            if steady is not None:
                quarter = 60 / (bpm or tempos_of(timeline)[0]) / timeline.metres[0].quarters
                timeline = dataclasses.replace(timeline, quarter=quarter if steady else None)
            return timeline, _on(timeline, self.features), self.stated.exact
        metre = parse_metre(time) if time else None
        pulse = find_pulse(self.features, metre, bpm, swings)
        if steady is not False or metre is None:
            found = track_steady(self.features, pulse, metre, bpm, bool(steady))
            if found.holds if steady is None else steady:
                return found.timeline, found.evidence, False
            pulse = pulse.favouring(found.metre)
        return *track_free(self.features, pulse, metre, bpm), False


def _on(timeline: Timeline, features: Features) -> Evidence:
    """What the model says of notes whose bars are known, but for their places in the beat."""
    bars, beat = timeline.bar_of(timeline.ticks(features.seconds)), timeline.position(features.seconds)
    kinds = np.array([kind_of(metre) for metre in timeline.metres])
    evidence = weigh(features, kinds[bars], np.log(timeline.seconds(beat + 1) - timeline.seconds(beat)))
    return dataclasses.replace(evidence, phase=np.zeros_like(evidence.phase))


def _without_endings(evidence: Evidence, which: Bool[np.ndarray, " note"]) -> Evidence:
    return dataclasses.replace(evidence, ending=np.where(which[:, None], np.nan, evidence.ending))


def _check_notes(notes: Notes) -> None:
    if not len(notes):
        raise InputError("there are no notes to write; give a piece that has some")
    _refuse_over(_MOST_NOTES, len(notes), "notes")
    if notes.end - min(notes.onset[0], 0) > 3600 * _MOST_HOURS:
        raise InputError(f"the notes last over {_MOST_HOURS} hours; check that their times are in seconds")


def _writable(notes: Notes, players: list[Player]) -> Notes:
    is_low = (notes.pitch < LOWEST_C) & ~notes.drums
    if is_low.any():
        _log.warning("MusicXML has no pitch below C0, so %d notes are written an octave higher", is_low.sum())
    owner = np.zeros(len(notes.parts), int)
    for index, player in enumerate(players):
        owner[list(player.members)] = index
    return _without_unisons(notes, notes.pitch + 12 * is_low, owner[notes.part])


def guide_of(notes: Notes) -> Notes:
    """What the bars are found from. Parts that double each other count once."""
    return _without_unisons(notes, notes.pitch, notes.drums.astype(int))


def _without_unisons(notes: Notes, pitch: Int[np.ndarray, " note"], owner: Int[np.ndarray, " note"]) -> Notes:
    """A key that one owner strikes twice at once is one note."""
    key = 128 * owner + pitch
    order = np.lexsort((notes.onset, key))
    is_new = (np.diff(key[order], prepend=-1) > 0) | (np.diff(notes.onset[order], prepend=0) > _UNISON)
    firsts, kept = np.flatnonzero(is_new), order[is_new]
    offset, release, velocity = (
        np.maximum.reduceat(x[order], firsts) for x in (notes.offset, releases(notes), notes.velocity)
    )
    columns = notes.onset[kept], offset, pitch[kept], velocity
    return Notes(*columns, release=release, part=notes.part[kept], parts=notes.parts, pedals=notes.pedals)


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
