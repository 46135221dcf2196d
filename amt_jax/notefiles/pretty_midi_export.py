"""Notes as pretty_midi's objects."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pretty_midi

from amt_jax.notefiles import midi_channels
from amt_jax.notes.notes import Notes
from amt_jax.notes.parts import UNKNOWN, Part

_TICK = 1e-6  # seconds
_MOMENT = 1e-3  # between the pairs that set a bend range, as pretty_midi writes those of one tick by number


def to_pretty_midi(notes: Notes) -> pretty_midi.PrettyMIDI:
    midi = pretty_midi.PrettyMIDI(resolution=960)
    for part, own in (notes.split() or {UNKNOWN: notes}).items():
        midi.instruments += _instruments(part, own)
    return midi


def _instruments(part: Part, notes: Notes) -> Iterator[pretty_midi.Instrument]:
    start, stop = (np.rint(times / _TICK).astype(int) for times in (notes.onset, notes.offset))
    # An instrument, unlike a channel, may hold overlapping notes of one pitch.
    placing = dataclasses.replace(
        midi_channels.Placing.of(notes, start, stop, _TICK), pitch=np.arange(len(notes))
    )
    channel = midi_channels.assign(placing, np.ones(len(notes), bool), stop, range(len(notes)), sharing=False)
    wheels = midi_channels.wheels(placing, channel)
    for used in range(channel.max(initial=0) + 1):
        instrument = pretty_midi.Instrument(part.program or 0, part.drums, part.name or part.title)
        columns = (
            x[channel == used].tolist() for x in (notes.velocity, notes.pitch, notes.onset, notes.offset)
        )
        instrument.notes = [pretty_midi.Note(*note) for note in zip(*columns, strict=True)]
        if used in wheels:
            instrument.pitch_bends = [pretty_midi.PitchBend(x, tick * _TICK) for tick, x, _ in wheels[used]]
            controls = enumerate(midi_channels.range_controls(placing.bend_range))
            instrument.control_changes = [
                pretty_midi.ControlChange(*x, i // 2 * _MOMENT) for i, x in controls
            ]
        yield instrument
