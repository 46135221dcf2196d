"""MIDI messages to notes: strikes paired with releases, and the sustain pedal."""

import collections

import numpy as np
from jaxtyping import Int

from amt_jax.notes import pedal, smf
from amt_jax.notes.performance import Performance

Stroke = tuple[int, int]  # tick, and velocity or 0 for a release
Span = tuple[int, int, int]  # first tick, last tick, velocity

_ALL_SOUND_OFF, _ALL_NOTES_OFF = 120, 123
_INSTANT = 0.001  # seconds given to a note that is released on the tick that struck it


def from_midi(data: bytes) -> Performance:
    """The notes of every track and channel but the drums'."""
    sequence = smf.parse(data)
    keys: dict[tuple[int, int], list[Span]] = collections.defaultdict(list)
    for track in sequence.tracks:
        for key, strokes in _strokes(track).items():
            keys[key] += _pair_in_order(strokes) or _pair_one_at_a_time(strokes, sequence.end)
    moves = _pedal_moves(sequence)
    changes = [pedal.changes(moves, channel).tolist() for channel in range(16)]
    rows = [
        (*span, end, pitch, channel)
        for (channel, pitch), spans in keys.items()
        if channel != smf.DRUM_CHANNEL
        for span, end in zip(
            spans, pedal.sounding_ends([x[:2] for x in spans], changes[channel]), strict=True
        )
    ]
    start, stop, velocity, end, pitch, channel = np.array(rows, np.int64).reshape(-1, 6).T
    onset = sequence.seconds(start)
    release, offset = (np.where(x > onset, x, onset + _INSTANT) for x in map(sequence.seconds, (stop, end)))
    program = _programs(sequence, start, channel)
    columns = {"onset": onset, "offset": offset, "pitch": pitch, "velocity": velocity, "program": program}
    if smf.SOUNDING_LENGTHS in sequence.texts and not len(moves):
        return Performance.of((True, False), None, **columns)
    values = np.column_stack([sequence.seconds(moves[:, 0]), moves[:, 1:]])
    return Performance.of((True, False), values, release=release, **columns)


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


def _pedal_moves(sequence: smf.Sequence) -> Int[np.ndarray, "move 3"]:
    """Rows of tick, value and channel, in order. Every pedal is up by the end."""
    moves = [
        (tick, value, status & 0x0F)
        for track in sequence.tracks
        for tick, status, number, value in track
        if status & 0xF0 == smf.CONTROL and number == pedal.CONTROLLER and status & 0x0F != smf.DRUM_CHANNEL
    ]
    moves.sort(key=lambda move: move[0])
    last = {channel: value for _, value, channel in moves}
    moves += [(sequence.end, 0, channel) for channel, value in last.items() if value >= pedal.DOWN]
    return np.array(moves, np.int64).reshape(-1, 3)


def _programs(
    sequence: smf.Sequence, start: Int[np.ndarray, " note"], channel: Int[np.ndarray, " note"]
) -> Int[np.ndarray, " note"]:
    """Each note's General MIDI instrument, which is the piano until its channel chooses another."""
    programs = np.zeros(len(start), int)
    for number in np.unique(channel):
        chosen = [(tick, program) for tick, where, program in sequence.programs if where == number]
        ticks, choices = np.array([(0, 0), *sorted(chosen, key=lambda change: change[0])]).T
        programs[channel == number] = choices[np.searchsorted(ticks, start[channel == number], "right") - 1]
    return programs
