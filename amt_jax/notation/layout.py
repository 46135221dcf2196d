"""Everything that is written on the page, decided from the notes and their bars."""

import dataclasses

import numpy as np
from jaxtyping import Int

from amt_jax.notation import marks
from amt_jax.notation.bars import Bar, bars_of, first_tick
from amt_jax.notation.keys import Key, Name, find_keys, spell
from amt_jax.notation.staves import Staff
from amt_jax.notation.timeline import Timeline
from amt_jax.notes.notes import Notes


@dataclasses.dataclass(frozen=True)
class Layout:
    timeline: Timeline
    first_tick: int  # above 0 where the first bar is a pickup
    last_tick: int  # where the last note ends
    starts: Int[np.ndarray, " note"]  # ticks
    names: list[Name]  # by note
    signed: set[int]  # the notes with an accidental
    bars: list[list[Bar]]  # by staff
    clefs: list[list[marks.Clef]]  # by staff and bar
    keys: list[Key]  # by bar
    tempos: dict[int, float]
    dynamics: dict[int, str]
    pedalling: dict[int, str]


def layout_of(
    notes: Notes,
    staves: list[Staff],
    timeline: Timeline,
    key: Key | None,
    fifths: int | None,
    pickup_wanted: bool,
) -> Layout:
    """`key` is the user's, and `fifths` the signature that a file states."""
    chords = [chord for staff in staves for voice in staff.voices for chord in voice]
    starts = np.zeros(len(notes), int)
    for chord in chords:
        starts[[note.number for note in chord.notes + chord.graces]] = chord.start
    last = max(chord.end for chord in chords)
    timeline = dataclasses.replace(timeline, metres=timeline.metres[: timeline.bar_of(last - 1) + 1])
    first, bar_of, count = (
        first_tick(staves, timeline, pickup_wanted),
        timeline.bar_of(starts),
        len(timeline.metres),
    )
    keys = [key] * count if key else find_keys(notes, bar_of, count, fifths)
    beat_of = np.searchsorted(timeline.beat_ticks, starts, "right")
    names = spell(notes, beat_of, np.array([key.fifths for key in keys])[bar_of])
    bars = [bars_of(staff, timeline, first) for staff in staves]
    return Layout(
        timeline,
        first,
        last,
        starts,
        names,
        {number for staff in bars for number in marks.accidentals_of(staff, keys, names)},
        bars,
        list(map(marks.clefs_of, bars, "GF" if len(staves) == 2 else [None])),
        keys,
        marks.tempos_of(timeline),
        marks.dynamics_of(notes, starts, timeline),
        marks.pedalling_of(notes, starts, timeline, bars[1]) if len(staves) == 2 else {},
    )
