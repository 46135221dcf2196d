"""Tracks of messages, as the bytes of a Standard MIDI File."""

import heapq
import io
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from amt_jax.errors import InputError
from amt_jax.notefiles import smf

if TYPE_CHECKING:
    import mido

_LAST_TICK = 2**28 - 1


def to_bytes(tracks: Sequence[smf.Track], division: int) -> bytes:
    """Each track's messages and metas must be in order. On one tick, the metas come first."""
    import mido

    if any((track.messages["tick"] > _LAST_TICK).any() for track in tracks):
        raise InputError("a note ends later than MIDI can hold; save it as .csv")
    midi = mido.MidiFile(
        type=int(len(tracks) > 1), ticks_per_beat=division, tracks=list(map(_events, tracks))
    )
    midi.save(file=(file := io.BytesIO()))
    return file.getvalue()


def _events(track: smf.Track) -> Iterator["mido.Message | mido.MetaMessage"]:
    """Yields them one at a time, since a list for two hours of music would take 30 MB."""
    import mido

    # A track that leaves the first port names each that it is on, from its beginning.
    now, port = 0, -1 if (track.messages["channel"] >= smf.CHANNELS).any() else 0
    for event in heapq.merge(track.metas, track.messages.tolist(), key=lambda event: event[0]):
        wait, now = event[0] - now, event[0]
        if not isinstance(event, smf.Meta):
            _, kind, channel, *data = event
            if port != (port := channel // smf.CHANNELS):
                yield mido.MetaMessage("midi_port", port=port, time=wait)
                wait = 0
            size = 1 if kind in (smf.PROGRAM, smf.PRESSURE) else 2
            yield mido.Message.from_bytes([kind | channel % smf.CHANNELS, *data[:size]], wait)
        elif event.kind in (smf.SYSEX, smf.ESCAPE):
            yield mido.Message("sysex", data=[byte for byte in event.body if byte < 0x80], time=wait)
        else:
            yield mido.UnknownMetaMessage(event.kind, event.body, wait)
