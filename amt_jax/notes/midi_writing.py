"""Notes to the bytes of a Standard MIDI File."""

import math
import struct

import numpy as np
from jaxtyping import Int

from amt_jax.errors import InputError, UsageError
from amt_jax.notes import smf
from amt_jax.notes.notes import Notes

_SLOWEST, _FASTEST = 4, 1000  # the format cannot hold a beat of 17 seconds
_LAST_TICK = 2**28 - 1
_CHANNELS = [channel for channel in range(16) if channel != smf.DRUM_CHANNEL]


def check_tempo(tempo: float) -> None:
    if not _SLOWEST <= tempo <= _FASTEST:
        raise UsageError(f"the tempo is {tempo:g}; give {_SLOWEST} to {_FASTEST} beats a minute")


def to_midi(notes: Notes, tempo: float) -> bytes:
    """One track of piano, with every time within a millisecond of the note's own."""
    beat = round(60e6 / tempo)
    # Just under a millisecond a tick: finer ticks would bring long pieces past pretty_midi's limit.
    division = 24 * math.ceil(beat / 24_000)
    tick = beat / division / 1e6
    if notes.end > _LAST_TICK * tick:
        raise InputError(f"a note ends at {notes.end:g} s, later than MIDI can hold; save it as .csv")
    start, stop = (np.rint(times / tick).astype(int) for times in (notes.onset, notes.offset))
    start = np.where(start < stop, start, np.floor(notes.onset / tick).astype(int))
    stop = np.maximum(stop, start + 1)
    channel = _channels(start, stop, notes.pitch)

    releases = np.column_stack([stop, smf.NOTE_OFF | channel, notes.pitch, np.full(len(notes), 64)])
    strikes = np.column_stack([start, smf.NOTE_ON | channel, notes.pitch, notes.velocity])
    messages = np.concatenate([releases, strikes])
    messages = messages[np.argsort(messages[:, 0], kind="stable")]  # on one tick, releases stay first

    track = bytearray([0, smf.META, smf.TEMPO, 3]) + beat.to_bytes(3)
    for used in np.union1d(channel, [0]):
        track += bytes([0, smf.PROGRAM | used, 0])
    for delta, message in zip(
        np.diff(messages[:, 0], prepend=0), messages[:, 1:].astype(np.uint8), strict=True
    ):
        track += _quantity(int(delta)) + message.tobytes()
    track += bytes([0, smf.META, smf.END_OF_TRACK, 0])
    return struct.pack(">4sIHHH4sI", b"MThd", 6, 0, 1, division, b"MTrk", len(track)) + track


def _channels(
    start: Int[np.ndarray, " note"], stop: Int[np.ndarray, " note"], pitch: Int[np.ndarray, " note"]
) -> Int[np.ndarray, " note"]:
    """The first channel on which each note's key is free: readers differ on how overlapping notes pair."""
    free_from = [dict.fromkeys(_CHANNELS, 0) for _ in range(128)]
    channels = np.zeros(len(start), int)
    for index in np.argsort(start, kind="stable"):
        key = free_from[pitch[index]]
        channel = next((channel for channel, tick in key.items() if tick <= start[index]), None)
        if channel is None:
            raise InputError(f"over {len(key)} notes of pitch {pitch[index]} sound at once; save it as .csv")
        channels[index], key[channel] = channel, stop[index]
    return channels


def _quantity(value: int) -> bytes:
    """Seven bits a byte, the top bit set on all but the last."""
    groups = [value & 0x7F]
    while value := value >> 7:
        groups.append(value & 0x7F | 0x80)
    return bytes(reversed(groups))
