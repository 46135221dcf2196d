"""The bars that a MIDI file states, which count if its notes keep to them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from amt_jax.notation.metre import Metre, metre_of
from amt_jax.notation.timeline import QUARTER, Timeline, beat_length
from amt_jax.notefiles import smf
from amt_jax.notes.notes import Notes


class Stated(NamedTuple):
    """What a MIDI file says of its music."""

    timeline: Timeline
    exact: bool  # whether the notes were quantised, and not just played to the click
    fifths: int | None


def stated_by(sequence: smf.Sequence, notes: Notes) -> Stated | None:
    """None unless the file has a time signature, and its notes keep to its beats."""
    if sequence.division < 0 or not sequence.times or not (timeline := timeline_of(sequence)):
        return None
    onsets = notes.onset[np.diff(notes.onset, prepend=-np.inf) > 0.03]
    quarters = timeline.ticks(onsets) / QUARTER
    # A player hits the finer divisions by chance more often, so nearly all notes must lie on those.
    exact = _on_grid(quarters, (6, 8)) >= 0.6 or _on_grid(quarters, (12, 16, 5, 7)) >= 0.9
    beats = np.unique(np.rint(timeline.position(onsets)))
    by_chance = np.mean(
        [_struck(timeline.seconds(beats + shift), onsets) for shift in (-0.4, -0.13, 0.13, 0.4)]
    )
    if not exact and _struck(timeline.seconds(beats), onsets) < max(0.5, by_chance + 0.35):
        return None
    # Programs write C major where nobody has chosen a key.
    signatures = {fifths for _, fifths in sequence.keys if 0 < abs(fifths) <= 7}
    is_one_key = len(signatures) == 1 and len({fifths for _, fifths in sequence.keys}) == 1
    return Stated(timeline, exact, signatures.pop() if is_one_key else None)


def _on_grid(quarters: Float[np.ndarray, " onset"], divisions: tuple[int, ...]) -> float:
    off = np.min([np.abs(quarters - np.rint(quarters * parts) / parts) for parts in divisions], axis=0)
    return float(np.mean(off < 0.005))


def _struck(times: Float[np.ndarray, " time"], onsets: Float[np.ndarray, " onset"]) -> float:
    return float(np.mean(np.searchsorted(onsets, times + 0.04) > np.searchsorted(onsets, times - 0.04)))


def timeline_of(sequence: smf.Sequence) -> Timeline | None:
    changes = {0: Metre(4, 4)} | {
        tick: Metre(*pair) for tick, *pair in sorted(sequence.times, key=lambda x: x[0])
    }
    end = int(smf.strikes(sequence.merged())["tick"].max()) + 1
    changes = {tick: metre for tick, metre in changes.items() if tick < end or tick == 0}
    if not all(metre.is_written for metre in changes.values()) or end > 1e6 * sequence.division:
        return None
    metres: list[Metre] = []
    for (start, metre), until in zip(changes.items(), [*list(changes)[1:], None], strict=True):
        sixteenths = round(((until or end) - start) * 4 / sequence.division)
        bars, rest = divmod(sixteenths, metre.upper * 16 // metre.lower)
        metres += [metre] * (bars + (until is None)) + [metre_of(rest)] * bool(rest and until)
    # Editors write a pickup as a short bar of its own.
    lengths = [metre.beats * beat_length(metre) for metre in metres[:2]]
    lead = lengths[-1] - lengths[0] if lengths[0] < lengths[-1] and metres[0] not in metres[1:2] else 0
    metres[0] = metres[1] if lead else metres[0]

    bare = Timeline(tuple(metres), np.zeros(0), np.zeros(0))
    tempos = [lead + tick * QUARTER / sequence.division for tick, _ in sequence.tempos]
    knots = np.union1d(bare.beat_ticks, tempos)
    knots = knots[(knots >= lead) & (knots <= bare.beat_ticks[-1])]
    knots = np.union1d(knots, [lead])
    positions = np.interp(knots, bare.beat_ticks, np.arange(len(bare.beat_ticks)))
    seconds = sequence.seconds((knots - lead) * sequence.division / QUARTER)
    quarters = np.diff(seconds) / np.diff(knots) * QUARTER
    return Timeline(bare.metres, positions, seconds, float(quarters[0]) if np.ptp(quarters) < 1e-4 else None)
