"""Notes to the bytes of a Standard MIDI File."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool

from amt_jax.errors import InputError, UsageError
from amt_jax.notes import midi_channels, pedal, smf
from amt_jax.notes.arrays import NoteArrays
from amt_jax.notes.midi_channels import Crowded, Placing, Ticks

Timed = tuple[int, str, dict[str, Any]]  # tick, and mido's name and fields of a message

_SLOWEST, _FASTEST = 4, 1000  # the format cannot hold a beat of 17 seconds
_LAST_TICK = 2**28 - 1
_CHANNELS = [channel for channel in range(16 * smf.CHANNELS) if channel % smf.CHANNELS != smf.DRUM_CHANNEL]
_ONE_PORT = _CHANNELS[: smf.CHANNELS - 1]


def check_tempo(tempo: float) -> None:
    if not _SLOWEST <= tempo <= _FASTEST:
        raise UsageError(f"the tempo is {tempo:g}; give {_SLOWEST} to {_FASTEST} beats a minute")


def to_midi(notes: NoteArrays, tempo: float, with_pedal: bool = False) -> bytes:
    """Every time is within a millisecond of the note's own. There is a track for each port, so mostly one."""
    import mido

    beat = round(60e6 / tempo)
    # Just under a millisecond a tick: finer ticks would bring long pieces past pretty_midi's limit.
    division = 24 * math.ceil(beat / 24_000)
    messages = sorted(_messages(notes, beat / division / 1e6, with_pedal), key=lambda x: x[0])
    if messages[-1][0] > _LAST_TICK:
        raise InputError(f"a note ends at {notes.end:g} s, later than MIDI can hold; save it as .csv")
    ports = 1 + max(fields["channel"] for *_, fields in messages) // smf.CHANNELS

    def track(port: int) -> Iterator[mido.Message | mido.MetaMessage]:
        """One message at a time, since those of two hours would take 30 MB more."""
        if port == 0:
            yield mido.MetaMessage("set_tempo", tempo=beat)
        if port == 0 and not with_pedal:
            yield mido.MetaMessage("text", text=smf.SOUNDING_LENGTHS)
        if ports > 1:
            yield mido.MetaMessage("midi_port", port=port)
        now = 0
        for tick, kind, fields in messages:
            if 0 <= (channel := fields["channel"] - port * smf.CHANNELS) < smf.CHANNELS:
                yield mido.Message(kind, time=tick - now, skip_checks=True, **fields | {"channel": channel})
                now = tick

    midi = mido.MidiFile(type=int(ports > 1), ticks_per_beat=division, tracks=list(map(track, range(ports))))
    midi.save(file=(file := io.BytesIO()))
    return file.getvalue()


def _messages(notes: NoteArrays, tick: float, with_pedal: bool) -> Iterator[Timed]:
    """In the order that they take on one tick: the pedal, releases, programs, bends, and then strikes."""
    ends = [notes.offset, notes.release if with_pedal and notes.release is not None else notes.offset]
    start, stop, release = (np.rint(times / tick).astype(int) for times in (notes.onset, *ends))
    start = np.where(start < release, start, np.floor(notes.onset / tick).astype(int))
    stop, release = np.maximum(stop, start + 1), np.maximum(release, start + 1)
    presses = np.zeros((0, 2), int)
    if with_pedal and notes.pedal is not None:
        presses = np.maximum(np.rint(notes.pedal / tick), 0).astype(int)
    changes = presses[presses[:, 0] < presses[:, 1]].ravel().tolist()

    placing = Placing.of(notes, start, stop, tick)
    channel, pedalled = _placed(placing, release, changes if with_pedal else None)

    programs = midi_channels.program_changes(placing, channel)
    for used in np.union1d(channel, [0]).tolist():
        yield 0, "program_change", {"channel": used, "program": programs.get((0, used), 0)}
    for used in np.union1d(channel[pedalled], [0]).tolist():
        for number, when in enumerate(changes):
            value = 0 if number % 2 else 127
            yield when, "control_change", {"channel": used, "control": pedal.CONTROLLER, "value": value}
    yield from _strokes("note_off", np.where(pedalled, release, stop), channel, notes.pitch, 64)
    for (when, used), program in programs.items():
        if when:
            yield when, "program_change", {"channel": used, "program": program}
    for used, curve in midi_channels.wheels(placing, channel).items():
        for control, value in midi_channels.range_controls(placing.bend_range):
            yield 0, "control_change", {"channel": used, "control": control, "value": value}
        yield from ((when, "pitchwheel", {"channel": used, "pitch": value}) for when, value in curve)
    yield from _strokes("note_on", start, channel, notes.pitch, notes.velocity)


def _strokes(kind: str, times: Ticks, channel: Ticks, pitch: Ticks, velocity: Ticks | int) -> Iterator[Timed]:
    for when, used, key, strength in np.transpose(
        np.broadcast_arrays(times, channel, pitch, velocity)
    ).tolist():
        yield when, kind, {"channel": used, "note": key, "velocity": strength}


def _placed(
    placing: Placing, release: Ticks, changes: list[int] | None
) -> tuple[Ticks, Bool[np.ndarray, " note"]]:
    """Each note's channel, and whether that has the pedal, which moves at `changes`."""
    try:
        return _place(placing, release, changes, _ONE_PORT, sharing=False)
    except Crowded:
        if not placing.curves and not np.ptp(placing.program):
            raise
    try:
        return _place(placing, release, changes, _ONE_PORT, sharing=True)
    except Crowded:  # the last resort, since not every player knows of ports
        return _place(placing, release, changes, _CHANNELS, sharing=True)


def _place(
    placing: Placing, release: Ticks, changes: list[int] | None, choices: list[int], sharing: bool
) -> tuple[Ticks, Bool[np.ndarray, " note"]]:
    """A note that the pedal would not end where it ends goes, at full length, on a channel with no pedal."""
    channel, pedalled = np.zeros(len(release), int), np.full(len(release), changes is not None)
    if len(held := placing.program[release < placing.stop]):  # other instruments need no pedal
        pedalled &= np.isin(placing.program, held)
    while changes is not None:
        channel[pedalled] = midi_channels.assign(placing, pedalled, release, choices, sharing)
        keys = placing.pitch + 128 * channel
        right = _sounding_ends(placing.start, release, keys, pedalled, changes) == placing.stop
        if right[pedalled].all():
            choices = [number for number in choices[1:] if number not in channel[pedalled]]
            break
        pedalled &= right
    channel[~pedalled] = midi_channels.assign(placing, ~pedalled, placing.stop, choices, sharing)
    return channel, pedalled


def _sounding_ends(
    start: Ticks, release: Ticks, key: Ticks, pedalled: Bool[np.ndarray, " note"], changes: list[int]
) -> Ticks:
    """Where a reader will end the `pedalled` notes."""
    ends = release.copy()
    for number in np.unique(key[pedalled]):
        which = pedalled & (key == number)
        ends[which] = list(pedal.sounding_ends(list(zip(start[which], release[which], strict=True)), changes))
    return ends
