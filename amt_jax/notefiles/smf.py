"""The bytes of a Standard MIDI File, parsed into the events that notes depend on.

The parser is our own. pretty_midi refuses the longer MAPS files and misreads SMPTE time. mido refuses unknown
chunks and running status across a system message. symusic 0.6 refuses SMPTE time, fails on that running
status, and drops without a word the notes that are never released, or only by All Notes Off.
"""

import dataclasses
import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from amt_jax.errors import InputError
from amt_jax.notes.checks import MAX_NOTES, TOO_MANY

NOTE_OFF, NOTE_ON, CONTROL, PROGRAM, PRESSURE, BEND = 0x80, 0x90, 0xB0, 0xC0, 0xD0, 0xE0
SYSEX, ESCAPE, META = 0xF0, 0xF7, 0xFF
TEXT, TRACK_NAME, PORT, TEMPO, END_OF_TRACK = 0x01, 0x03, 0x21, 0x51, 0x2F
TIME_SIGNATURE, KEY_SIGNATURE = 0x58, 0x59
# One of these texts marks each file of ours.
SOUNDING_LENGTHS = b"Sounding lengths: any pedal is part of the notes"
KEY_RELEASES = b"Key releases: the pedal holds the notes"
CHANNELS = 16  # of a port; those of the next are counted on from there
DRUM_CHANNEL = 9

MESSAGE = np.dtype([("tick", "i8"), ("kind", "i2"), ("channel", "i2"), ("number", "i2"), ("value", "i2")])
Messages = np.ndarray  # of those fields; the number is a key, a controller or a program

# A time, perhaps a status, and two data bytes, as nearly every event has.
_PLAIN_EVENTS = re.compile(rb"(?:[\x80-\xff]{0,3}[\x00-\x7f][\x80-\xbf\xe0-\xef]?[\x00-\x7f]{2}){1,500}")
_BLOCK_BYTES = 2**16
_DEFAULT_BEAT = 500_000  # microseconds
_FRAME_RATES = {24: 24.0, 25: 25.0, 29: 30_000 / 1001, 30: 30.0}


class Meta(NamedTuple):
    """A meta event, or with the kind `SYSEX` or `ESCAPE` a system message."""

    tick: int
    kind: int
    body: bytes


class Track(NamedTuple):
    messages: Messages
    metas: list[Meta]  # without ports, which are part of the channels, and the end of the track

    @property
    def name(self) -> str:
        names = (meta.body.strip(b"\0 ") for meta in self.metas if meta.kind == TRACK_NAME)
        name = next(filter(None, names), b"")
        try:
            return name.decode()
        except UnicodeDecodeError:  # MIDI states no encoding, and older programs write this one
            return name.decode("latin-1")


@dataclasses.dataclass
class Sequence:
    """Each track's messages, and the clock that times them."""

    division: int
    tracks: list[Track] = dataclasses.field(default_factory=list)
    end: int = 0
    strikes: int = 0

    def metas(self, kind: int) -> list[Meta]:
        """Those of all tracks, in order."""
        found = (meta for track in self.tracks for meta in track.metas if meta.kind == kind)
        return sorted(found, key=lambda meta: meta.tick)

    @property
    def tempos(self) -> list[tuple[int, int]]:
        """Ticks, and the microseconds of a beat from then on."""
        return [(tick, int.from_bytes(body)) for tick, _, body in self.metas(TEMPO)]

    @property
    def times(self) -> list[tuple[int, int, int]]:
        """Ticks, and time signatures as in 6/8."""
        return [(tick, body[0], 2 ** body[1]) for tick, _, body in self.metas(TIME_SIGNATURE) if body[1:]]

    @property
    def keys(self) -> list[tuple[int, int]]:
        """Ticks, and the number of sharps or minus that of flats."""
        return [(tick, int.from_bytes(x[:1], signed=True)) for tick, _, x in self.metas(KEY_SIGNATURE) if x]

    def merged(self) -> Messages:
        """The messages of all tracks, in the order in which they are played."""
        messages = np.concatenate([np.zeros(0, MESSAGE), *(track.messages for track in self.tracks)])
        return messages[np.argsort(messages["tick"], kind="stable")]

    def seconds(self, ticks: ArrayLike) -> Float[np.ndarray, "..."]:
        ticks = np.asarray(ticks)
        if self.division < 0:  # SMPTE: frames a second and ticks a frame, whatever the tempo
            return ticks / (_FRAME_RATES[-(self.division >> 8)] * (self.division & 0xFF))
        changes = [(0, _DEFAULT_BEAT), *self.tempos]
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
    """Block by block, so that a file of too many notes is refused soon and in little memory."""
    blocks: list[Messages] = []
    kept, ports, end, running = [], [], 0, 0
    for block, metas in _blocks(data):
        events = _events(block, end, running)
        is_meta = events["kind"] + events["channel"] == META
        messages, end = events[~is_meta], int(events["tick"][-1])
        if (invalid := (messages["kind"] == 0) | (messages["kind"] == SYSEX)).any():
            place = messages["tick"][invalid][0]
            raise _damaged(f"track {len(sequence.tracks) + 1} has an invalid message at tick {place}")
        if len(messages):
            running = int(messages["kind"][-1] + messages["channel"][-1])
        places = sum(map(len, blocks)) + np.cumsum(~is_meta)[is_meta]
        for (meta, body), tick, place in zip(metas, events["tick"][is_meta].tolist(), places, strict=True):
            if meta == TEMPO and (len(body) != 3 or not any(body)):
                raise _damaged("a tempo is invalid")
            if meta == PORT and body:
                ports.append((place, body[0]))
            elif meta != END_OF_TRACK:
                kept.append(Meta(tick, meta, body))
        blocks.append(messages)
        sequence.strikes += len(strikes(messages))
        if sequence.strikes > MAX_NOTES:
            raise InputError(TOO_MANY)
    messages = np.concatenate([np.zeros(0, MESSAGE), *blocks])
    if ports:  # the first holds from the start, as some programs name it after their first messages
        places, numbers = np.array(ports).T
        messages["channel"] += CHANNELS * np.repeat(numbers, np.diff([0, *places[1:], len(messages)]))
    sequence.tracks.append(Track(messages, kept))
    sequence.end = max(sequence.end, end)


def _blocks(data: bytes) -> Iterator[tuple[bytearray, list[tuple[int, bytes]]]]:
    """A track, rewritten so that every event has two data bytes; and the meta events' types and bodies."""
    block, metas, at, one_byte = bytearray(), [], 0, False
    while at < len(data):
        if not one_byte and (plain := _PLAIN_EVENTS.match(data, at)):
            block += plain[0]
            at = plain.end()
        elif (status := data[start := _quantity(data, at)[1]]) in (META, SYSEX, ESCAPE):
            block += data[at:start] + bytes([META, 0, 0])
            length, body = _quantity(data, start + 1 + (status == META))
            if (at := body + length) > len(data):
                raise IndexError
            metas.append((data[start + 1] if status == META else status, data[body:at]))
            at = len(data) if metas[-1][0] == END_OF_TRACK else at
        else:
            one_byte = PROGRAM <= status < BEND if status & 0x80 else one_byte
            values = start + (status >> 7)
            first, last = data[values], 0 if one_byte else data[values + 1]
            if status > SYSEX or first > 127 or last > 128:
                block += data[at:start] + bytes([SYSEX, 0, 0])  # which marks it as invalid
                break
            block += data[at:values] + bytes([first, min(last, 127)])  # some programs count one too far
            at = values + 2 - one_byte
        if len(block) > _BLOCK_BYTES:
            yield block, metas
            block, metas = bytearray(), []
    if block:
        yield block, metas


def _events(block: bytearray, tick: int, running: int) -> Messages:
    """Each has three bytes below 128: the last of its time, and its data. Any status lies between them."""
    raw = np.frombuffer(block, np.uint8).astype(np.int64)
    time, number, value = np.flatnonzero(raw < 0x80).reshape(-1, 3).T
    digits = time - np.append(-1, value[:-1])
    deltas = sum((digits > place) * (raw[time - place] & 0x7F) << 7 * place for place in range(4))
    stated = np.append(running, np.where(number - time == 2, raw[time + 1], 0))
    # Real files carry the running status across meta events.
    latest = np.maximum.accumulate(np.arange(len(stated)) * ((stated != 0) & (stated != META)))
    status = np.where(stated == META, META, stated[latest])[1:]
    events = np.zeros(len(time), MESSAGE)
    events["tick"], events["kind"], events["channel"] = tick + np.cumsum(deltas), status & 0xF0, status & 0x0F
    events["number"], events["value"] = raw[number], raw[value]
    return events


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
