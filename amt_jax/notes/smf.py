"""The bytes of a Standard MIDI File, parsed into the events that notes depend on.

The parser is our own because pretty_midi refuses the longer MAPS files and misreads SMPTE time, and mido
refuses unknown chunks and running status across a system message.
"""

import dataclasses
import struct
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from amt_jax.errors import InputError

NOTE_OFF, NOTE_ON, CONTROL, PROGRAM, PRESSURE, SYSEX, ESCAPE, META = (
    0x80,
    0x90,
    0xB0,
    0xC0,
    0xD0,
    0xF0,
    0xF7,
    0xFF,
)
TEXT, TEMPO, END_OF_TRACK = 0x01, 0x51, 0x2F
SOUNDING_LENGTHS = (
    "Sounding lengths: any pedal is part of the notes"  # the text that marks such files of ours
)
DRUM_CHANNEL = 9

Message = tuple[int, int, int, int]  # tick, status byte, key or controller, value

_DEFAULT_BEAT = 500_000  # microseconds
_FRAME_RATES = {24: 24.0, 25: 25.0, 29: 30_000 / 1001, 30: 30.0}


@dataclasses.dataclass
class Sequence:
    """Each track's note and controller messages, and the clock that times them."""

    division: int
    tracks: list[list[Message]] = dataclasses.field(default_factory=list)
    tempos: list[tuple[int, int]] = dataclasses.field(default_factory=list)  # tick, microseconds a beat
    programs: list[tuple[int, int, int]] = dataclasses.field(default_factory=list)  # tick, channel, program
    texts: set[str] = dataclasses.field(default_factory=set)
    end: int = 0

    def seconds(self, ticks: ArrayLike) -> Float[np.ndarray, "..."]:
        ticks = np.asarray(ticks)
        if self.division < 0:  # SMPTE: frames a second and ticks a frame, whatever the tempo
            return ticks / (_FRAME_RATES[-(self.division >> 8)] * (self.division & 0xFF))
        changes = [(0, _DEFAULT_BEAT), *sorted(self.tempos, key=lambda change: change[0])]
        start, beat = np.array(changes, np.float64).T
        elapsed = np.concatenate([[0], np.cumsum(np.diff(start) * beat[:-1])])
        last = np.searchsorted(start, ticks, side="right") - 1
        return (elapsed[last] + (ticks - start[last]) * beat[last]) / (self.division * 1e6)


def parse(data: bytes) -> Sequence:
    """Reads formats 0 and 1. Errors give the cause and the cure, and leave naming the file to the caller."""
    if data.startswith(b"RIFF") and data[8:12] == b"RMID":
        data = data[max(data.find(b"MThd"), 0) :]
    if not data.startswith(b"MThd"):
        raise InputError("it has no MIDI header; export it as a Standard MIDI File")
    chunks = _chunks(data)
    _, header = next(chunks)
    if len(header) < 6:
        raise _damaged("its header is too short")
    kind, count, division = struct.unpack_from(">HHh", header)
    if kind > 1:
        raise InputError(f"MIDI format {kind} has no single timeline; export it as format 0 or 1")
    if division == 0 or (division < 0 and not (-(division >> 8) in _FRAME_RATES and division & 0xFF)):
        raise _damaged("its time division is invalid")
    sequence = Sequence(division)
    while len(sequence.tracks) < count:
        name, body = next(chunks)
        if name == b"MTrk":
            try:
                _add_track(sequence, body)
            except IndexError:
                raise _damaged("a track ends within an event") from None
    return sequence


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Yields names and bodies. Asking for more than there are means that the file was cut short."""
    at = 0
    while (end := at + 8 + int.from_bytes(data[at + 4 : at + 8])) <= len(data):
        yield data[at : at + 4], data[at + 8 : end]
        at = end
    raise _damaged("it is cut short")


def _add_track(sequence: Sequence, data: bytes) -> None:
    messages: list[Message] = []
    at = tick = running = 0
    while at < len(data):
        delta, at = _quantity(data, at)
        tick += delta
        status = data[at]
        if status in (META, SYSEX, ESCAPE):  # real files carry the running status across these
            meta = data[at + 1] if status == META else None
            length, start = _quantity(data, at + 1 + (status == META))
            at = start + length
            if at > len(data):
                raise IndexError
            if meta == END_OF_TRACK:
                break
            if meta == TEXT:
                sequence.texts.add(data[start:at].decode("latin-1"))
            if meta == TEMPO:
                beat = int.from_bytes(data[start:at])
                if length != 3 or beat == 0:
                    raise _damaged("a tempo is invalid")
                sequence.tempos.append((tick, beat))
            continue
        if status & 0x80:
            running, at = status, at + 1
        kind = running & 0xF0
        size = 1 if kind in (PROGRAM, PRESSURE) else 2
        first, last = data[at], data[at + size - 1]
        if size == 2 and last == 128:  # some programs count a value one too far
            last = 127
        if not NOTE_OFF <= kind < SYSEX or (first | last) & 0x80:
            raise _damaged(f"track {len(sequence.tracks) + 1} has an invalid message at tick {tick}")
        if kind in (NOTE_OFF, NOTE_ON, CONTROL):
            messages.append((tick, running, first, last))
        elif kind == PROGRAM:
            sequence.programs.append((tick, running & 0x0F, first))
        at += size
    sequence.tracks.append(messages)
    sequence.end = max(sequence.end, tick)


def _quantity(data: bytes, start: int) -> tuple[int, int]:
    """A variable-length number, and the position after it."""
    value = 0
    for at in range(start, start + 4):
        value = value << 7 | data[at] & 0x7F
        if data[at] < 0x80:
            return value, at + 1
    raise _damaged("a number is longer than four bytes")


def _damaged(cause: str) -> InputError:
    return InputError(f"the MIDI file is damaged, as {cause}; download or export it again")
