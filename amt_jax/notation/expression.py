"""Marks of how the notes were played: dynamics, hairpins, staccato and the pedal."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notation.bars import Bar
from amt_jax.notation.paths import steadiest
from amt_jax.notation.timeline import QUARTER, Timeline
from amt_jax.notes.notes import Notes

DYNAMICS = {"pp": 34, "p": 48, "mp": 60, "mf": 72, "f": 86, "ff": 102}  # velocities
_LEAST_SWELL, _STEADINESS, _LONGEST_HAIRPIN = 24, 0.85, 4  # in velocity, as a correlation, and in bars
_STACCATO_SHARE, _STACCATO_SILENCE = 0.45, 0.17  # of the written length that sounds; seconds that do not


class Hairpin(NamedTuple):
    start: int
    end: int
    kind: str  # in MusicXML


def dynamics_of(
    notes: Notes, starts: Int[np.ndarray, " note"], timeline: Timeline, hairpins: list[Hairpin]
) -> dict[int, str]:
    """By tick. Notes that are all as loud as each other get none, and a hairpin leads to its last."""
    if np.ptp(notes.velocity) == 0:
        return {}
    order = np.argsort(starts, kind="stable")
    _, firsts, counts = np.unique(timeline.bar_of(starts[order]), return_index=True, return_counts=True)
    loudness = np.add.reduceat(notes.velocity[order], firsts) / counts
    levels = steadiest(((loudness[:, None] - list(DYNAMICS.values())) / 12) ** 2, 2.5)
    ticks = starts[order][firsts]
    shown = np.ones(len(ticks), bool)
    for start, end, _ in hairpins:
        shown &= (ticks < start) | (ticks >= end) | (ticks == ticks[0])
    ticks, levels = ticks[shown], levels[shown]
    return {int(ticks[x]): list(DYNAMICS)[levels[x]] for x in np.flatnonzero(np.diff(levels, prepend=-1))}


def hairpins_of(notes: Notes, starts: Int[np.ndarray, " note"], timeline: Timeline) -> list[Hairpin]:
    """Over whole bars, in which each chord's loudest note grows or fades steadily."""
    ticks, chord = np.unique(starts, return_inverse=True)
    loudness = np.zeros(len(ticks))
    np.maximum.at(loudness, chord, notes.velocity)
    edges, found = np.searchsorted(ticks, timeline.bar_ticks), []
    for first in range(len(edges) - 1):
        for stop in range(first + 1, min(first + _LONGEST_HAIRPIN + 1, len(edges))):
            if edges[stop] == edges[stop - 1]:  # a silent bar
                break
            span = slice(edges[first], edges[stop])
            if not (merit := _swell(ticks[span], loudness[span])):
                continue
            # The bars at either end must take part in it.
            ends = (slice(*edges[bar : bar + 2]) for bar in (first, stop - 1))
            whole = _slope(ticks[span], loudness[span])
            if all(_slope(ticks[end], loudness[end]) / whole > 0.5 for end in ends):
                found.append((abs(merit), first, stop, "crescendo" if merit > 0 else "diminuendo"))
    taken, hairpins = np.zeros(len(edges), bool), []
    for _, first, stop, kind in sorted(found, reverse=True):
        if not taken[first:stop].any():
            taken[first:stop] = True
            hairpins.append(Hairpin(int(ticks[edges[first]]), int(timeline.bar_ticks[stop]), kind))
    return sorted(hairpins)


def _slope(ticks: Int[np.ndarray, " chord"], loudness: Float[np.ndarray, " chord"]) -> float:
    return float(np.polyfit(ticks - ticks[0], loudness, 1)[0]) if len(ticks) > 1 else 0


def _swell(ticks: Int[np.ndarray, " chord"], loudness: Float[np.ndarray, " chord"]) -> float:
    """The rise, which counts for much less the less steady it is; or 0 for a small one, or a sudden step."""
    if len(ticks) < 5 or np.ptp(loudness) < _LEAST_SWELL:
        return 0
    time, level = (ticks - ticks.mean()) / np.ptp(ticks), loudness - loudness.mean()
    rise = time @ level / (time @ time)
    before = np.arange(1, len(level))
    by_step = (level.cumsum()[:-1] ** 2 * len(level) / (before * before[::-1])).max() / (level @ level)
    by_slope = rise * (time @ level) / (level @ level)
    is_steady = by_slope > max(_STEADINESS**2, by_step)
    return float(rise * by_slope**4) if is_steady and abs(rise) >= _LEAST_SWELL else 0


def staccatos_of(notes: Notes, bars: list[Bar], timeline: Timeline) -> Iterator[int]:
    """The first note of each chord, of a quarter or less, that sounds for much less than is written."""
    chords = [
        item.chord
        for item in (item for bar in bars for items in bar.values() for item in items)
        if item.chord and item.begins and item.chord.end == item.value.end and item.value.written <= QUARTER
    ]
    lengths = (notes.offset - notes.onset).tolist()
    starts, ends = (
        timeline.seconds_of([x.start for x in chords]),
        timeline.seconds_of([x.end for x in chords]),
    )
    for chord, written in zip(chords, (ends - starts).tolist(), strict=True):
        sounds = max(lengths[note.number] for note in chord.notes)
        if sounds < min(_STACCATO_SHARE * written, written - _STACCATO_SILENCE):
            yield chord.notes[0].number


def pedalling_of(
    notes: Notes, starts: Int[np.ndarray, " note"], timeline: Timeline, lower: list[Bar]
) -> list[tuple[int, int]]:
    """The ticks from and to which it is down. Only a press that holds on for over a beat is written.

    Editors hang the marks on the notes and rests of the `lower` staff, so a press shrinks to fit those.
    """
    marks: list[tuple[int, int]] = []
    if notes.pedal is None:
        return marks
    points = np.unique([*starts, *timeline.beat_ticks[timeline.beat_ticks > starts.min()]])
    hooks = np.unique([*_shared_starts(lower), *timeline.bar_ticks[1:]])
    for down, up in notes.pedal:
        # The pedal goes down after the chord that it is to hold, and comes up about the next.
        caught = np.searchsorted(notes.onset, down + 0.05) - 1
        held = notes.onset[caught] > down - 0.6 if caught >= 0 else False
        first = int(starts[min(caught + (not held), len(starts) - 1)])
        last = int(points[np.abs(points - timeline.ticks(up)).argmin()])
        first, last = int(hooks[hooks >= first][0]), int(hooks[hooks <= last].max(initial=0))
        beats = np.interp([first, last], timeline.beat_ticks, np.arange(len(timeline.beat_ticks)))
        if beats[1] - beats[0] > 1.25 and up - down > 0.6 and (not marks or first >= marks[-1][1]):
            marks.append((first, last))
    return marks


def _shared_starts(bars: list[Bar]) -> Iterator[int]:
    """Where all of a staff's voices begin a note or a rest."""
    for bar in filter(None, bars):
        yield from set.intersection(*({item.value.start for item in items} for items in bar.values()))
