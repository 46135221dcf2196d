"""Notes to the bytes of a Standard MIDI File."""

import io
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Int

from amt_jax.errors import InputError, UsageError
from amt_jax.notes import pedal, smf

if TYPE_CHECKING:
    from amt_jax.notes.notes import Notes

Ticks = Int[np.ndarray, " note"]
Timed = tuple[int, str, dict[str, Any]]  # tick, and mido's name and fields of a message

_SLOWEST, _FASTEST = 4, 1000  # the format cannot hold a beat of 17 seconds
_LAST_TICK = 2**28 - 1
_CHANNELS = [channel for channel in range(16) if channel != smf.DRUM_CHANNEL]


def check_tempo(tempo: float) -> None:
    if not _SLOWEST <= tempo <= _FASTEST:
        raise UsageError(f"the tempo is {tempo:g}; give {_SLOWEST} to {_FASTEST} beats a minute")


def to_midi(notes: "Notes", tempo: float, with_pedal: bool = False) -> bytes:
    """One track of piano, with every time within a millisecond of the note's own."""
    import mido

    beat = round(60e6 / tempo)
    # Just under a millisecond a tick: finer ticks would bring long pieces past pretty_midi's limit.
    division = 24 * math.ceil(beat / 24_000)

    def track() -> Iterator[mido.Message | mido.MetaMessage]:
        """One message at a time, since those of two hours would take 30 MB more."""
        yield mido.MetaMessage("set_tempo", tempo=beat)
        if not with_pedal:
            yield mido.MetaMessage("text", text=smf.SOUNDING_LENGTHS)
        now, messages = 0, _messages(notes, beat / division / 1e6, with_pedal)
        for tick, kind, fields in sorted(messages, key=lambda x: x[0]):
            if tick > _LAST_TICK:
                raise InputError(f"a note ends at {notes.end:g} s, later than MIDI can hold; save it as .csv")
            yield mido.Message(kind, time=tick - now, skip_checks=True, **fields)
            now = tick

    mido.MidiFile(type=0, ticks_per_beat=division, tracks=[track()]).save(file=(file := io.BytesIO()))
    return file.getvalue()


def _messages(notes: "Notes", tick: float, with_pedal: bool) -> Iterator[Timed]:
    """In the order that they take on one tick: the pedal, then releases, then strikes."""
    ends = [notes.offset, notes.release if with_pedal and notes.release is not None else notes.offset]
    start, stop, release = (np.rint(times / tick).astype(int) for times in (notes.onset, *ends))
    start = np.where(start < release, start, np.floor(notes.onset / tick).astype(int))
    stop, release = np.maximum(stop, start + 1), np.maximum(release, start + 1)
    presses = np.zeros((0, 2), int)
    if with_pedal and notes.pedal is not None:
        presses = np.maximum(np.rint(notes.pedal / tick), 0).astype(int)
    changes = presses[presses[:, 0] < presses[:, 1]].ravel().tolist()

    # A note that the pedal would not end where it ends goes, at its full length, on a channel with no pedal.
    channel, pedalled = np.zeros(len(notes), int), np.full(len(notes), with_pedal)
    while True:
        channel[pedalled] = _channels(start[pedalled], release[pedalled], notes.pitch[pedalled], _CHANNELS)
        right = _sounding_ends(start, release, notes.pitch + 128 * channel, pedalled, changes) == stop
        if right[pedalled].all():
            break
        pedalled &= right
    with_a_pedal = np.union1d(channel[pedalled], [0]).tolist() if with_pedal else []
    others = [number for number in _CHANNELS if number not in with_a_pedal]
    channel[~pedalled] = _channels(start[~pedalled], stop[~pedalled], notes.pitch[~pedalled], others)

    for used in np.union1d(channel, [0]).tolist():
        yield 0, "program_change", {"channel": used, "program": 0}
    for used in with_a_pedal:
        for number, when in enumerate(changes):
            value = 0 if number % 2 else 127
            yield when, "control_change", {"channel": used, "control": pedal.CONTROLLER, "value": value}
    for kind, times, velocities in (
        ("note_off", np.where(pedalled, release, stop), np.full(len(notes), 64)),
        ("note_on", start, notes.velocity),
    ):
        for when, used, pitch, velocity in np.column_stack(
            [times, channel, notes.pitch, velocities]
        ).tolist():
            yield when, kind, {"channel": used, "note": pitch, "velocity": velocity}


def _sounding_ends(
    start: Ticks, release: Ticks, key: Ticks, pedalled: Bool[np.ndarray, " note"], changes: list[int]
) -> Ticks:
    """Where a reader will end the `pedalled` notes."""
    ends = release.copy()
    for number in np.unique(key[pedalled]):
        which = pedalled & (key == number)
        ends[which] = list(pedal.sounding_ends(list(zip(start[which], release[which], strict=True)), changes))
    return ends


def _channels(start: Ticks, stop: Ticks, pitch: Ticks, choices: list[int]) -> Ticks:
    """The first channel on which each note's key is free: readers differ on how overlapping notes pair."""
    free_from = [dict.fromkeys(choices, 0) for _ in range(128)]
    channels = np.zeros(len(start), int)
    for index in np.argsort(start, kind="stable"):
        key = free_from[pitch[index]]
        channel = next((channel for channel, tick in key.items() if tick <= start[index]), None)
        if channel is None:
            raise InputError(f"over {len(key)} notes of pitch {pitch[index]} sound at once; save it as .csv")
        channels[index], key[channel] = channel, stop[index]
    return channels
