"""What is written around the notes: accidentals, clefs, octave signs and the tempo."""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from amt_jax.notation.bars import Bar
from amt_jax.notation.instruments import BASS, TREBLE, Clef
from amt_jax.notation.keys import Key, Name, name_of
from amt_jax.notation.paths import steadiest
from amt_jax.notation.timeline import Timeline

CLEFS = (TREBLE, BASS, TREBLE._replace(middle=83, octave=1), BASS._replace(middle=38, octave=-1))
_HESITATION, _HOLD = 0.5, 1.2  # beats of waiting that make a fermata, in steady music and in free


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


def clef_of(bars: list[Bar], choices: tuple[Clef, ...]) -> Clef:
    """The one that needs the fewest ledger lines. A clef with an 8 must save some."""
    costs = _ledger_costs(bars, choices, 0).sum(axis=0)
    return choices[np.argmin(costs + [0.1 * sum(map(bool, bars)) * abs(x.figure) for x in choices])]


def _ledger_costs(bars: list[Bar], clefs: tuple[Clef, ...], free: int) -> Float[np.ndarray, "bar clef"]:
    middles, costs = np.array([clef.middle for clef in clefs]), np.zeros((len(bars), len(clefs)))
    for number, bar in enumerate(bars):
        chords = [item.chord for items in bar.values() for item in items if item.chord]
        if pitches := [chord.notes[end].pitch for chord in chords for end in (0, -1)]:
            ledger_lines = np.maximum(np.abs(np.array(pitches)[:, None] - middles) - 7, 0) / 3.43
            costs[number] = (np.maximum(ledger_lines - free, 0) ** 2).mean(axis=0)
    return costs


def clefs_of(bars: list[Bar], usual: Clef) -> list[Clef]:
    """For each bar of one of two staves, weighing ledger lines against changes."""
    costs = _ledger_costs(bars, CLEFS, 2)
    costs += [0.25 * (clef.sign != usual.sign) + 0.9 * abs(clef.octave) for clef in CLEFS]
    changes = [[0.8 if old.sign != new.sign else 0.2 for new in CLEFS] for old in CLEFS]
    # A tie between two clefs, or into an octave sign, reads as a slur between two notes.
    tied = np.array([any(items[0].chord and not items[0].begins for items in bar.values()) for bar in bars])
    return [CLEFS[index] for index in steadiest(costs, np.array(changes) + 3 * tied[:, None, None])]


def tempos_of(timeline: Timeline) -> dict[int, float]:
    """Beats a minute, by the bar from which they hold."""
    if timeline.quarter:
        return {0: 60 / timeline.quarter / timeline.metres[0].quarters}
    seconds = timeline.seconds(timeline.barlines)
    periods = np.log(np.diff(seconds) / np.diff(timeline.barlines))
    choices = np.arange(periods.min(), periods.max() + 0.05, 0.05)
    level = steadiest(np.minimum(np.abs(periods[:, None] - choices), 0.4), 2.5)
    tempos, bar = {}, 0
    for _, run in itertools.groupby(zip(level, (metre.quarters for metre in timeline.metres), strict=True)):
        bars = len(list(run))
        tempos[bar], bar = bpm_of(timeline, bar, bar + bars), bar + bars
    return tempos


def fermatas_of(timeline: Timeline, starts: Int[np.ndarray, " note"]) -> list[int]:
    """The ticks just before the chords for which the player has waited."""
    ticks = np.unique(starts)
    seconds, beats = (
        np.diff(timeline.seconds_of(ticks)),
        np.diff(timeline.position(timeline.seconds_of(ticks))),
    )
    periods = np.pad(np.diff(timeline.seconds(np.arange(len(timeline.beat_ticks)))), 6, "reflect")
    usual = np.median(sliding_window_view(periods, 13), axis=1)
    usual = usual[np.searchsorted(timeline.beat_ticks, ticks[:-1], "right") - 1]
    wait = seconds - beats * usual
    least = _HESITATION if timeline.quarter else _HOLD
    return (ticks[1:][wait > least * np.maximum(usual, 0.5)] - 1).tolist()


def bpm_of(timeline: Timeline, first: int, last: int) -> float:
    """The usual pace from one bar up to another: the mean of its beats, less the quickest and the slowest."""
    periods = np.sort(
        np.diff(timeline.seconds(np.arange(timeline.barlines[first], timeline.barlines[last] + 1)))
    )
    return float(60 / periods[len(periods) // 5 : len(periods) - len(periods) // 5].mean())
