"""The bytes of a Standard MIDI File, parsed into the events that notes depend on.

The parser is our own because pretty_midi refuses the longer MAPS files and misreads SMPTE time, and mido
refuses unknown chunks and running status across a system message.
"""

import array
import dataclasses
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from amt_jax.errors import InputError
from amt_jax.notes.arrays import MAX_NOTES, TOO_MANY

NOTE_OFF, NOTE_ON, CONTROL, PROGRAM, PRESSURE, BEND = 0x80, 0x90, 0xB0, 0xC0, 0xD0, 0xE0
SYSEX, ESCAPE, META = 0xF0, 0xF7, 0xFF
TEXT, TRACK_NAME, PORT, TEMPO, END_OF_TRACK = 0x01, 0x03, 0x21, 0x51, 0x2F
SOUNDING_LENGTHS = (
    "Sounding lengths: any pedal is part of the notes"  # the text that marks such files of ours
)
CHANNELS = 16  # of a port; those of the next are counted on from there
DRUM_CHANNEL = 9

_MESSAGE = np.dtype([("tick", "i8"), ("kind", "i2"), ("channel", "i2"), ("number", "i2"), ("value", "i2")])
Messages = np.ndarray  # of those fields; the number is a key, a controller or a program

_DEFAULT_BEAT = 500_000  # microseconds
_FRAME_RATES = {24: 24.0, 25: 25.0, 29: 30_000 / 1001, 30: 30.0}


class Track(NamedTuple):
    name: str
    messages: Messages


@dataclasses.dataclass
class Sequence:
    """Each track's messages, and the clock that times them."""

    division: int
    tracks: list[Track] = dataclasses.field(default_factory=list)
    tempos: list[tuple[int, int]] = dataclasses.field(default_factory=list)  # tick, microseconds a beat
    texts: set[str] = dataclasses.field(default_factory=set)
    end: int = 0
    strikes: int = 0  # but for those of drums

    def merged(self) -> Messages:
        """The messages of all tracks, in the order in which they are played."""
        messages = np.concatenate([np.zeros(0, _MESSAGE), *(track.messages for track in self.tracks)])
        return messages[np.argsort(messages["tick"], kind="stable")]

    def seconds(self, ticks: ArrayLike) -> Float[np.ndarray, "..."]:
        ticks = np.asarray(ticks)
        if self.division < 0:  # SMPTE: frames a second and ticks a frame, whatever the tempo
            return ticks / (_FRAME_RATES[-(self.division >> 8)] * (self.division & 0xFF))
        changes = [(0, _DEFAULT_BEAT), *sorted(self.tempos, key=lambda change: change[0])]
        start, beat = np.array(changes, np.float64).T
        elapsed = np.concatenate([[0], np.cumsum(np.diff(start) * beat[:-1])])
        last = np.searchsorted(start, ticks, side="right") - 1
        return (elapsed[last] + (ticks - start[last]) * beat[last]) / (self.division * 1e6)


def pitched(messages: Messages) -> Messages:
    return messages[messages["channel"] % CHANNELS != DRUM_CHANNEL]


def controls(messages: Messages, *numbers: int) -> Messages:
    return messages[(messages["kind"] == CONTROL) & np.isin(messages["number"], numbers)]


def strikes(messages: Messages) -> Messages:
    return messages[(messages["kind"] == NOTE_ON) & (messages["value"] > 0)]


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
    """Its loop is kept lean, so that a file of too many notes is refused within seconds."""
    ticks, words = array.array("q"), array.array("l")
    name, ports, room = "", [], MAX_NOTES - sequence.strikes
    at, size, tick, running, kind = 0, len(data), 0, 0, 0
    while at < size:
        if (delta := data[at]) < 0x80:
            at += 1
        else:
            delta, at = _quantity(data, at)
        tick += delta
        if (first := data[at]) >= 0x80:
            if first >= SYSEX and first in (
                META,
                SYSEX,
                ESCAPE,
            ):  # real files carry running status across these
                meta, body, at = _long_event(data, at)
                if meta == END_OF_TRACK:
                    break
                if meta == TEXT:
                    sequence.texts.add(body.decode("latin-1"))
                elif meta == TRACK_NAME:
                    name = name or body.decode(errors="replace").strip("\0 ")
                elif meta == PORT and body:
                    ports.append((len(ticks), body[0]))
                elif meta == TEMPO:
                    if len(body) != 3 or not any(body):
                        raise _damaged("a tempo is invalid")
                    sequence.tempos.append((tick, int.from_bytes(body)))
                continue
            running, kind, at = first, first & 0xF0, at + 1
            first = data[at]
        if PROGRAM <= kind <= PRESSURE:
            last, at = 0, at + 1
        else:
            last, at = data[at + 1], at + 2
        if first > 127 or last > 128 or not 0 < kind < SYSEX:
            raise _damaged(f"track {len(sequence.tracks) + 1} has an invalid message at tick {tick}")
        if last and kind == NOTE_ON and running != NOTE_ON + DRUM_CHANNEL and (room := room - 1) < 0:
            raise InputError(TOO_MANY)
        ticks.append(tick)
        words.append(running << 16 | first << 8 | last)
    sequence.tracks.append(Track(name, _messages(np.asarray(ticks), np.asarray(words), ports)))
    sequence.end, sequence.strikes = max(sequence.end, tick), MAX_NOTES - room


def _long_event(data: bytes, at: int) -> tuple[int | None, bytes, int]:
    """A meta event's type, or None for a system message; its body; and the position after it."""
    is_meta = data[at] == META
    length, start = _quantity(data, at + 1 + is_meta)
    if start + length > len(data):
        raise IndexError
    return data[at + 1] if is_meta else None, data[start : start + length], start + length


def _messages(
    ticks: Int[np.ndarray, " message"], words: Int[np.ndarray, " message"], ports: list[tuple[int, int]]
) -> Messages:
    """From each one's three bytes, and the places at which the port changes."""
    messages = np.zeros(len(ticks), _MESSAGE)
    messages["tick"], messages["kind"], messages["channel"] = ticks, words >> 16 & 0xF0, words >> 16 & 0x0F
    messages["number"] = words >> 8 & 0xFF
    messages["value"] = np.minimum(words & 0xFF, 127)  # some programs count a value one too far
    if ports:  # the first holds from the start, as some programs name it after their first messages
        places, numbers = np.array(ports).T
        messages["channel"] += CHANNELS * np.repeat(numbers, np.diff([0, *places[1:], len(ticks)]))
    return messages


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
