"""What is done to decoded notes once all of them are known."""

import numpy as np

from amt_jax.notes.editing import next_on_key
from amt_jax.notes.notes import Notes, changed
from amt_jax.notes.pedal import Presses

_TOGETHER_SECONDS = 0.05
_SHORTEST_PRESS = 0.1  # seconds, as are the next two
_LATE = 0.1  # by which a note's end may be heard after the pedal's move that it belongs to
_MOMENT = 0.003  # more than MIDI's rounding


def monophonic(notes: Notes) -> Notes:
    """Of notes that begin together the loudest stays, or else the longest. It ends when the next begins."""
    kept, first = [], 0
    while first < len(notes):
        stop = int(np.searchsorted(notes.onset, notes.onset[first] + _TOGETHER_SECONDS))
        kept.append(max(range(first, stop), key=lambda index: (notes.velocity[index], notes.offset[index])))
        first = stop
    voice = notes[np.array(kept, int)]
    ends = np.minimum(voice.offset, np.append(voice.onset, np.inf)[1:])
    if voice.release is None:
        return changed(voice, offset=ends, pedals=None)
    # A pedal would blur the one voice.
    return changed(voice, offset=ends, release=ends, pedal=[])


def with_pedal(notes: Notes, presses: Presses) -> Notes:
    """Makes releases and offsets agree with the pedal, since the network heard each by itself."""
    presses = presses[presses[:, 1] - presses[:, 0] >= _SHORTEST_PRESS]
    onset, offset = notes.onset, notes.offset
    release = offset if notes.release is None else notes.release
    down, up = np.vstack([[-np.inf, -np.inf], presses])[np.searchsorted(presses[:, 0], offset)].T
    struck_again = np.append(onset, np.inf)[next_on_key(notes.pitch, onset)]

    escaped = (offset < up) & (offset - down < _LATE) & (onset < down - 2 * _MOMENT) & (offset < struck_again)
    sustained = ~escaped & (offset < up + _LATE) & (onset < up - 2 * _MOMENT)
    sustained &= (offset < up) | (release < up)
    offset = np.where(escaped, down - _MOMENT, np.where(sustained, np.minimum(up, struck_again), offset))
    release = np.where(sustained, np.minimum(np.maximum(release, down + _MOMENT), offset), offset)
    return changed(notes, offset=offset, release=release, pedal=presses)
