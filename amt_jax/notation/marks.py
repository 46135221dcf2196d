"""What is written around the notes: accidentals, clefs, octave signs, tempo, dynamics and the pedal."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from amt_jax.notation.bars import Bar
from amt_jax.notation.keys import Key, Name, name_of
from amt_jax.notation.paths import steadiest
from amt_jax.notation.timeline import Timeline
from amt_jax.notes.notes import Notes


class Clef(NamedTuple):
    sign: str
    octave: int  # 1 under an 8va sign, and -1 over an 8vb
    middle: int  # the pitch that sounds on the middle line


CLEFS = (Clef("G", 0, 71), Clef("F", 0, 50), Clef("G", 1, 83), Clef("F", -1, 38))
DYNAMICS = {"pp": 34, "p": 48, "mp": 60, "mf": 72, "f": 86, "ff": 102}  # velocities


def accidentals_of(bars: list[Bar], keys: list[Key], names: list[Name]) -> Iterator[int]:
    """The notes of a staff that need a sign, and those that undo a sign of the bar before."""
    before: dict[tuple[str, int], int] = {}
    for bar, key in zip(bars, keys, strict=True):
        signature = dict(name_of(place) for place in range(key.fifths - 1, key.fifths + 6))
        chords = [item.chord for items in bar.values() for item in items if item.chord and item.begins]
        now: dict[tuple[str, int], int] = {}
        for chord in sorted(chords, key=lambda chord: chord.start):
            for note in chord.graces + chord.notes:
                letter, sharps, octave = names[note.number]
                line, usual = (letter, octave), signature[letter]
                if sharps != now.get(line, usual) or (line not in now and sharps != before.get(line, usual)):
                    yield note.number
                now[line] = sharps
        before = now


def clefs_of(bars: list[Bar], usual: str | None) -> list[Clef]:
    """For each bar, weighing ledger lines against changes. With no `usual` sign, one clef serves them all."""
    middles, costs = np.array([clef.middle for clef in CLEFS]), np.zeros((len(bars), len(CLEFS)))
    for number, bar in enumerate(bars):
        chords = [item.chord for items in bar.values() for item in items if item.chord]
        if pitches := [chord.notes[end].pitch for chord in chords for end in (0, -1)]:
            ledger_lines = np.maximum(np.abs(np.array(pitches)[:, None] - middles) - 7, 0) / 3.43
            costs[number] = (np.maximum(ledger_lines - (2 if usual else 0), 0) ** 2).mean(axis=0)
    if usual is None:
        return [CLEFS[costs[:, :2].sum(axis=0).argmin()]] * len(bars)
    costs += [0.25 * (clef.sign != usual) + 0.9 * abs(clef.octave) for clef in CLEFS]
    changes = [[0.8 if old.sign != new.sign else 0.2 for new in CLEFS] for old in CLEFS]
    # A tie between two clefs, or into an octave sign, reads as a slur between two notes.
    tied = np.array([any(items[0].chord and not items[0].begins for items in bar.values()) for bar in bars])
    return [CLEFS[index] for index in steadiest(costs, np.array(changes) + 3 * tied[:, None, None])]


def tempos_of(timeline: Timeline) -> dict[int, float]:
    """Beats a minute, by the bar from which they hold."""
    seconds = timeline.seconds(timeline.barlines)
    periods = np.log(np.diff(seconds) / np.diff(timeline.barlines))
    choices = np.arange(periods.min(), periods.max() + 0.05, 0.05)
    level = steadiest(np.minimum(np.abs(periods[:, None] - choices), 0.4), 2.5)
    tempos, bar = {}, 0
    for _, run in itertools.groupby(zip(level, (metre.quarters for metre in timeline.metres), strict=True)):
        bars = len(list(run))
        tempos[bar], bar = bpm_of(timeline, bar, bar + bars), bar + bars
    return tempos


def bpm_of(timeline: Timeline, first: int, last: int) -> float:
    """The usual pace from one bar up to another: the mean of its beats, less the quickest and the slowest."""
    periods = np.sort(
        np.diff(timeline.seconds(np.arange(timeline.barlines[first], timeline.barlines[last] + 1)))
    )
    return float(60 / periods[len(periods) // 5 : len(periods) - len(periods) // 5].mean())


def dynamics_of(notes: Notes, starts: Int[np.ndarray, " note"], timeline: Timeline) -> dict[int, str]:
    """By tick. Notes that are all as loud as each other get none."""
    if np.ptp(notes.velocity) == 0:
        return {}
    order = np.argsort(starts, kind="stable")
    _, firsts, counts = np.unique(timeline.bar_of(starts[order]), return_index=True, return_counts=True)
    loudness = np.add.reduceat(notes.velocity[order], firsts) / counts
    levels = steadiest(((loudness[:, None] - list(DYNAMICS.values())) / 12) ** 2, 2.5)
    changes = np.flatnonzero(np.diff(levels, prepend=-1))
    return {int(starts[order][firsts[bar]]): list(DYNAMICS)[levels[bar]] for bar in changes}


def pedalling_of(
    notes: Notes, starts: Int[np.ndarray, " note"], timeline: Timeline, lower: list[Bar]
) -> dict[int, str]:
    """By tick, "start", "change" or "stop". Only a press that holds on for over a beat is written.

    Editors hang the marks on the notes and rests of the `lower` staff, so a press shrinks to fit those.
    """
    marks: dict[int, str] = {}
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
        if beats[1] - beats[0] > 1.25 and up - down > 0.6 and first >= next(reversed(marks), 0):
            marks[first], marks[last] = "change" if first in marks else "start", "stop"
    return marks


def _shared_starts(bars: list[Bar]) -> Iterator[int]:
    """Where all of a staff's voices begin a note or a rest."""
    for bar in filter(None, bars):
        yield from set.intersection(*({item.value.start for item in items} for items in bar.values()))
