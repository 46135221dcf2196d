"""MIDI messages to notes: strikes paired with releases, and the sustain pedal."""

import bisect
import collections
from collections.abc import Iterator

import numpy as np

from amt_jax.notes import smf
from amt_jax.notes.notes import Notes

Stroke = tuple[int, int]  # tick, and velocity or 0 for a release
Span = tuple[int, int, int]  # first tick, last tick, velocity

_SUSTAIN, _ALL_SOUND_OFF, _ALL_NOTES_OFF = 64, 120, 123
_PEDAL_DOWN = 64
_INSTANT = 0.001  # seconds given to a note that is released on the tick that struck it


def from_midi(data: bytes, *, pedal: bool) -> Notes:
    """The notes of every track and channel but the drums'."""
    sequence = smf.parse(data)
    keys: dict[tuple[int, int], list[Span]] = collections.defaultdict(list)
    for track in sequence.tracks:
        for key, strokes in _strokes(track).items():
            keys[key] += _pair_in_order(strokes) or _pair_one_at_a_time(strokes, sequence.end)
    pedals = _pedals(sequence) if pedal else {}
    rows = [
        (*span, pitch)
        for (channel, pitch), spans in keys.items()
        if channel != smf.DRUM_CHANNEL
        for span in _sustain(spans, pedals.get(channel, []))
    ]
    start, stop, velocity, pitch = np.array(rows, np.int64).reshape(-1, 4).T
    onset, offset = sequence.seconds(start), sequence.seconds(stop)
    return Notes(onset, np.where(offset > onset, offset, onset + _INSTANT), pitch, velocity)


def _strokes(track: list[smf.Message]) -> dict[tuple[int, int], list[Stroke]]:
    """The strikes and releases of each channel and pitch."""
    strokes = collections.defaultdict(list)
    held: list[dict[int, int]] = [{} for _ in range(16)]
    for tick, status, number, value in track:
        kind, channel = status & 0xF0, status & 0x0F
        if kind != smf.CONTROL:
            velocity = value if kind == smf.NOTE_ON else 0
            strokes[channel, number].append((tick, velocity))
            held[channel][number] = max(held[channel].get(number, 0) + (1 if velocity else -1), 0)
        elif number in (_ALL_SOUND_OFF, _ALL_NOTES_OFF):
            for pitch, count in held[channel].items():
                strokes[channel, pitch] += [(tick, 0)] * count
            held[channel].clear()
    return strokes


def _pair_in_order(strokes: list[Stroke]) -> list[Span] | None:
    """Each release ends the oldest note of its key. None if that leaves a note sounding."""
    held: collections.deque[Stroke] = collections.deque()
    spans = []
    for tick, velocity in strokes:
        if velocity:
            held.append((tick, velocity))
        elif held:
            start, strength = held.popleft()
            spans.append((start, tick, strength))
    return None if held else spans


def _pair_one_at_a_time(strokes: list[Stroke], end: int) -> list[Span]:
    """For a key that lacks a release, where pairing in order would give each later note another's end."""
    strikes = [stroke for stroke in strokes if stroke[1]]
    releases = collections.deque(tick for tick, velocity in strokes if not velocity)
    spans = []
    for index, (start, velocity) in enumerate(strikes, 1):
        limit = strikes[index][0] if index < len(strikes) else end
        while releases and releases[0] < start:
            releases.popleft()
        spans.append((start, releases.popleft() if releases and releases[0] <= limit else limit, velocity))
    return spans


def _pedals(sequence: smf.Sequence) -> dict[int, list[int]]:
    """The ticks at which each channel's pedal goes down, up, down and so on. It is up by the end."""
    moves = (m for track in sequence.tracks for m in track if m[1] & 0xF0 == smf.CONTROL and m[2] == _SUSTAIN)
    pedals: dict[int, list[int]] = collections.defaultdict(list)
    for tick, status, _, value in sorted(moves, key=lambda move: move[0]):
        changes = pedals[status & 0x0F]
        if (value >= _PEDAL_DOWN) != len(changes) % 2:
            changes.append(tick)
    return {channel: changes + [sequence.end] * (len(changes) % 2) for channel, changes in pedals.items()}


def _sustain(spans: list[Span], changes: list[int]) -> Iterator[Span]:
    """A note released under the pedal sounds until the pedal lifts or its key is struck again."""
    strikes = sorted(start for start, _, _ in spans)
    for start, stop, velocity in spans:
        passed = bisect.bisect_right(changes, stop)  # at equal times the pedal moves first
        if passed % 2:
            again = bisect.bisect_right(strikes, start)
            stop = min([changes[passed], *strikes[again : again + 1]])
        yield start, stop, velocity
