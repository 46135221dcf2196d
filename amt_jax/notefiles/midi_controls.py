"""What a MIDI channel's other messages do to its notes: pedals, programs and pitch bends."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notefiles import smf
from amt_jax.notes import pedal
from amt_jax.notes.checks import Bends
from amt_jax.notes.notes import ranges

Moves = Int[np.ndarray, "move 3"]  # tick, value, channel
EachNote = Int[np.ndarray, " note"]

USUAL_BEND_RANGE = 2  # semitones
WHEEL = 8192  # the wheel's steps from its centre to the end of the range
# A pair of controllers selects a parameter, of which 0, 0 is the bend range; another pair gives its value.
SELECT_COARSE, SELECT_FINE, VALUE_COARSE, VALUE_FINE = 101, 100, 6, 38
NO_PARAMETER = 127

_SELECT_UNREGISTERED = (98, 99)
_RESET = 121  # Reset All Controllers: the pedals rise and the wheel goes back
_MAX_BENDS = 10_000_000


class Played(NamedTuple):
    """Notes in ticks."""

    start: EachNote
    release: EachNote
    velocity: EachNote
    end: EachNote  # of the sound
    pitch: EachNote
    channel: EachNote
    track: EachNote


def pedal_moves(messages: smf.Messages, controller: int, end: int) -> Moves:
    """A pedal's moves, in order. One that is still down is lifted at the end."""
    moves = []
    depth: dict[int, int] = {}
    for tick, _, channel, number, value in smf.controls(messages, controller, _RESET).tolist():
        if number == controller or depth.get(channel):
            depth[channel] = value if number == controller else 0
            moves.append((tick, depth[channel], channel))
    moves += [(end, 0, channel) for channel, value in depth.items() if value >= pedal.DOWN]
    return np.array(moves, np.int64).reshape(-1, 3)


def programs(sequence: smf.Sequence, played: Played) -> EachNote:
    """Each note's General MIDI instrument: the last that its track chose, or else its channel, or a piano."""
    found = np.zeros(len(played.start), int)
    tracks = ((track.messages, played.track == number) for number, track in enumerate(sequence.tracks))
    for messages, notes in itertools.chain([(sequence.merged(), True)], tracks):
        changes = messages[messages["kind"] == smf.PROGRAM]
        for channel in np.unique(changes["channel"]):
            own, chosen = notes & (played.channel == channel), changes[changes["channel"] == channel]
            last = np.searchsorted(chosen["tick"], played.start[own], "right") - 1
            found[own] = np.where(last >= 0, chosen["number"][last], found[own])
    return found


def bends(messages: smf.Messages, played: Played) -> Bends | None:
    """Each note's bends, timed in ticks, from its channel's pitch wheel. None if there are too many."""
    tables, room = [np.zeros((0, 3))], _MAX_BENDS
    for channel in np.unique(messages["channel"][messages["kind"] == smf.BEND]):
        ticks, semitones = _wheel(messages[messages["channel"] == channel]).T
        own = np.flatnonzero(played.channel == channel)
        first = np.searchsorted(ticks, played.start[own], "right") - 1
        stop = np.maximum(np.searchsorted(ticks, played.end[own]), first + 1)
        first += semitones[first] == 0
        if (room := room - (stop - first).sum()) < 0:
            return None
        note, move = ranges(first, stop)
        times = np.maximum(ticks[move], played.start[own[note]])
        tables.append(np.column_stack([own[note], times, semitones[move]]))
    return np.concatenate(tables)


def _wheel(messages: smf.Messages) -> Float[np.ndarray, "move 2"]:
    """The ticks at which one channel's bend changes, from tick 0, and the semitones from then on."""
    curve, position = {0: 0.0}, 0
    unselected = {SELECT_COARSE: NO_PARAMETER, SELECT_FINE: NO_PARAMETER}
    selected, whole, cents = unselected, USUAL_BEND_RANGE, 0
    for tick, kind, _, number, value in messages[np.isin(messages["kind"], (smf.CONTROL, smf.BEND))].tolist():
        if kind == smf.BEND:
            position = (value << 7 | number) - WHEEL
        elif number in selected:
            selected = selected | {number: value}
        elif number in _SELECT_UNREGISTERED:
            selected = unselected
        elif number == _RESET:
            selected, position = unselected, 0
        elif number in (VALUE_COARSE, VALUE_FINE) and not any(selected.values()):
            whole, cents = (value, 0) if number == VALUE_COARSE else (whole, value)
        curve[tick] = position / WHEEL * (whole + cents / 100)
    rows = np.array(list(curve.items()))
    return rows[np.diff(rows[:, 1], prepend=np.inf) != 0]
