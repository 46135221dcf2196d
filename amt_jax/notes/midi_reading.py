"""MIDI messages to notes: strikes paired with releases, and held by the sustain pedal."""

import collections
import dataclasses

import numpy as np

from amt_jax.notes import midi_controls, pedal, smf
from amt_jax.notes.annotation import Annotation, annotate
from amt_jax.notes.midi_controls import Played
from amt_jax.notes.midi_remarks import remarks

Stroke = tuple[int, int]  # tick, and velocity or 0 for a release
Span = tuple[int, int, int]  # first tick, last tick, velocity

_ALL_SOUND_OFF = 120
_ALL_KEYS_UP = (
    _ALL_SOUND_OFF,
    123,
    124,
    125,
    126,
    127,
)  # All Notes Off, and the changes of mode that imply it
_INSTANT = 0.001  # seconds given to a note that is released on the tick that struck it


def from_midi(data: bytes) -> Annotation:
    """The notes of every track and channel but the drums'."""
    sequence = smf.parse(data)
    messages = smf.pitched(sequence.merged())
    moves = midi_controls.pedal_moves(messages, pedal.CONTROLLER, sequence.end)
    played = _played(sequence, moves, smf.controls(messages, _ALL_SOUND_OFF))
    onset, release, offset = map(sequence.seconds, (played.start, played.release, played.end))
    columns = {
        "onset": onset,
        "offset": np.where(offset > onset, offset, onset + _INSTANT),
        "pitch": played.pitch,
        "velocity": played.velocity,
        "program": midi_controls.programs(messages, played),
    }
    values = None
    if len(moves) or smf.SOUNDING_LENGTHS not in sequence.texts:
        columns["release"] = np.where(release > onset, release, onset + _INSTANT)
        values = np.column_stack([sequence.seconds(moves[:, 0]), moves[:, 1:]])
    found = list(remarks(sequence, messages, played))
    if (bends := midi_controls.bends(messages, played)) is None:
        found.append("its pitch bends are too many to keep, so they are left out")
    else:
        bends[:, 1] = sequence.seconds(bends[:, 1])
    annotation = annotate(columns, (True, False), values, bends if bends is not None and len(bends) else None)
    return dataclasses.replace(annotation, remarks=tuple(found))


def _played(sequence: smf.Sequence, moves: midi_controls.Moves, silences: smf.Messages) -> Played:
    keys: dict[tuple[int, int], list[Span]] = collections.defaultdict(list)
    each = (smf.controls(track.messages, *_ALL_KEYS_UP) for track in sequence.tracks)
    lifts = {number: messages for number, messages in enumerate(each) if len(messages)}
    for number, track in enumerate(sequence.tracks):
        # Another track's message lifts this one's keys too, but for those struck on the same tick.
        others = [messages for other, messages in lifts.items() if other != number]
        messages = smf.pitched(np.concatenate([*others, track.messages]))
        for key, strokes in _strokes(messages[np.argsort(messages["tick"], kind="stable")]).items():
            keys[key] += _pair_in_order(strokes) or _pair_one_at_a_time(strokes, sequence.end)
    changes = {channel: pedal.changes(moves, channel).tolist() for channel in {x for x, _ in keys}}
    rows = [
        (*span, end, pitch, channel)
        for (channel, pitch), spans in keys.items()
        for span, end in zip(
            spans, pedal.sounding_ends([x[:2] for x in spans], changes[channel]), strict=True
        )
    ]
    played = Played(*np.array(rows, np.int64).reshape(-1, 6).T)
    for channel in np.unique(silences["channel"]):  # which the pedal does not outlast
        own, ticks = played.channel == channel, silences["tick"][silences["channel"] == channel]
        following = np.append(ticks, sequence.end)[np.searchsorted(ticks, played.start[own], "right")]
        played.end[own] = np.minimum(played.end[own], following)
    return played


def _strokes(messages: smf.Messages) -> dict[tuple[int, int], list[Stroke]]:
    """The strikes and releases of each channel and pitch."""
    strokes = collections.defaultdict(list)
    held: dict[int, dict[int, int]] = collections.defaultdict(dict)
    is_lift = (messages["kind"] == smf.CONTROL) & np.isin(messages["number"], _ALL_KEYS_UP)
    for tick, kind, channel, number, value in messages[(messages["kind"] <= smf.NOTE_ON) | is_lift].tolist():
        if kind != smf.CONTROL:
            velocity = value if kind == smf.NOTE_ON else 0
            strokes[channel, number].append((tick, velocity))
            held[channel][number] = max(held[channel].get(number, 0) + (1 if velocity else -1), 0)
        else:
            for pitch, count in held.pop(channel, {}).items():
                strokes[channel, pitch] += [(tick, 0)] * count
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
