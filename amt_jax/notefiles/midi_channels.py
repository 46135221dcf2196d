"""Which MIDI channel plays each note. A channel has one part and one pitch bend at a time."""

import bisect
import collections
import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Int

from amt_jax.errors import InputError
from amt_jax.notefiles import midi_controls
from amt_jax.notefiles.midi_controls import USUAL_BEND_RANGE, WHEEL
from amt_jax.notes.notes import Notes

Ticks = Int[np.ndarray, " note"]
Curve = list[tuple[int, int]]  # ticks, and the wheel's position from then on
Point = TypeVar("Point", bound=tuple[int, ...])

_EVER = -(2**63)


class Crowded(InputError):
    """No channel is free for a note."""


@dataclasses.dataclass(frozen=True)
class Placing:
    """What decides the notes' channels."""

    start: Ticks
    stop: Ticks  # of the sound
    pitch: Int[np.ndarray, " note"]
    part: Int[np.ndarray, " note"]
    curves: dict[int, Curve]  # of the notes that bend, each from its start
    bend_range: int  # semitones

    @classmethod
    def of(cls, notes: Notes, start: Ticks, stop: Ticks, tick_seconds: float) -> "Placing":
        index, seconds, semitones = (np.zeros((0, 3)) if notes.bends is None else notes.bends).T
        bend_range = min(math.ceil(np.abs(semitones).max(initial=USUAL_BEND_RANGE)), 127)
        note, wheel = index.astype(int), np.clip(np.rint(semitones / bend_range * WHEEL), -WHEEL, WHEEL - 1)
        tick = np.where(seconds > notes.onset[note], np.rint(seconds / tick_seconds), start[note])
        points: dict[int, dict[int, int]] = {}
        for bent, when, position in np.array([note, tick, wheel], int).T[tick < stop[note]].tolist():
            points.setdefault(bent, {int(start[bent]): 0})[when] = position
        curves = {bent: _changes(x.items()) for bent, x in points.items() if any(x.values())}
        return cls(start, stop, notes.pitch, notes.part, curves, bend_range)

    def curve(self, note: int, since: int, until: int) -> Curve:
        points = self.curves.get(note, [(since, 0)])
        first = bisect.bisect_right(points, (since, WHEEL))
        return [(since, points[first - 1][1]), *points[first : bisect.bisect_left(points, (until, -WHEEL))]]


@dataclasses.dataclass
class _Channel:
    part: int
    longest: int = -1  # the note that ends last
    silent_from: int = _EVER
    key_free_from: dict[int, int] = dataclasses.field(default_factory=dict)


def assign(
    placing: Placing, which: Bool[np.ndarray, " note"], key_up: Ticks, choices: Sequence[int], sharing: bool
) -> Int[np.ndarray, " chosen"]:
    """The first channel of its part on which each chosen note fits; else a new one, or a silent one.

    A note fits where its key is free, as readers differ on how overlapping notes pair. A bent note is alone
    on its channel, unless `sharing` lets it join notes that bend alike.
    """
    columns = (placing.start, placing.stop, key_up, placing.pitch, placing.part)
    start, stop, lifted, pitch, part = (column.tolist() for column in columns)
    channels: list[_Channel] = []

    def fits(note: int, channel: _Channel) -> bool:
        if channel.part != part[note] or channel.key_free_from.get(pitch[note], _EVER) > start[note]:
            return False
        both = note, channel.longest
        if channel.silent_from <= start[note] or placing.curves.keys().isdisjoint(both):
            return True
        overlap = start[note], min(stop[note], channel.silent_from)
        return sharing and placing.curve(note, *overlap) == placing.curve(channel.longest, *overlap)

    places = np.zeros(len(start), int)
    for note in sorted(np.flatnonzero(which).tolist(), key=start.__getitem__):
        place = next((i for i, channel in enumerate(channels) if fits(note, channel)), None)
        if place is None and len(channels) < len(choices):
            place = len(channels)
            channels.append(_Channel(part[note]))
        if place is None:
            place = next((i for i, x in enumerate(channels) if x.silent_from <= start[note]), None)
        if place is None:
            kind = "that differ in part or bend" if sharing else f"of pitch {pitch[note]}"
            raise Crowded(f"over {len(choices)} notes {kind} sound at once; save it as .csv")
        channel, places[note] = channels[place], choices[place]
        channel.part, channel.key_free_from[pitch[note]] = part[note], lifted[note]
        if stop[note] > channel.silent_from:
            channel.longest, channel.silent_from = note, stop[note]
    return places[which]


def wheels(placing: Placing, channel: Int[np.ndarray, " note"]) -> dict[int, list[tuple[int, int, int]]]:
    """For each channel on which a note bends: ticks, the wheel's position, and the part that moves it there.

    The wheel rests between notes, as their tails ring.
    """
    points: dict[int, dict[int, tuple[int, int, int]]] = collections.defaultdict(dict)
    for note in np.flatnonzero(np.isin(channel, channel[list(placing.curves)])).tolist():
        for tick, position in placing.curves.get(note, [(int(placing.start[note]), 0)]):
            points[int(channel[note])][tick] = tick, position, int(placing.part[note])
    return {used: _changes(sorted(curve.values())) for used, curve in points.items()}


def range_controls(semitones: int) -> list[tuple[int, int]]:
    """The controllers and values that set a channel's bend range, and then select no parameter."""
    select = (midi_controls.SELECT_COARSE, midi_controls.SELECT_FINE)
    value = [(midi_controls.VALUE_COARSE, semitones), (midi_controls.VALUE_FINE, 0)]
    return [*((x, 0) for x in select), *value, *((x, midi_controls.NO_PARAMETER) for x in select)]


def _changes(points: Iterable[Point]) -> list[Point]:
    """The points that move the wheel."""
    return [next(run) for _, run in itertools.groupby(points, lambda point: point[1])]
