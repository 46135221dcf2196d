"""Notes as pretty_midi's objects."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from amt_jax.notes import midi_channels
from amt_jax.notes.arrays import NoteArrays

if TYPE_CHECKING:
    import pretty_midi

_TICK = 1e-6  # seconds
_MOMENT = 1e-3  # between the pairs that set a bend range, as pretty_midi writes those of one tick by number


def to_pretty_midi(notes: NoteArrays) -> "pretty_midi.PrettyMIDI":
    import pretty_midi

    start, stop = (np.rint(times / _TICK).astype(int) for times in (notes.onset, notes.offset))
    # An instrument, unlike a channel, may hold overlapping notes of one pitch.
    placing = dataclasses.replace(
        midi_channels.Placing.of(notes, start, stop, _TICK), pitch=np.arange(len(notes))
    )
    part = midi_channels.assign(placing, np.ones(len(notes), bool), stop, range(len(notes)), sharing=False)
    wheels, midi = midi_channels.wheels(placing, part), pretty_midi.PrettyMIDI(resolution=960)
    for number in range(part.max(initial=0) + 1):
        program = int(placing.program[part == number].max(initial=0))
        name = pretty_midi.program_to_instrument_name(program) if program else "Piano"
        instrument = pretty_midi.Instrument(program, name=name)
        columns = (
            x[part == number].tolist() for x in (notes.velocity, notes.pitch, notes.onset, notes.offset)
        )
        instrument.notes = [pretty_midi.Note(*note) for note in zip(*columns, strict=True)]
        if number in wheels:
            instrument.pitch_bends = [pretty_midi.PitchBend(x, tick * _TICK) for tick, x in wheels[number]]
            controls = enumerate(midi_channels.range_controls(placing.bend_range))
            instrument.control_changes = [
                pretty_midi.ControlChange(*x, i // 2 * _MOMENT) for i, x in controls
            ]
        midi.instruments.append(instrument)
    return midi
