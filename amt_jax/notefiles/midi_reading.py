"""MIDI messages to notes: strikes paired with releases, and held by the sustain pedal."""

import collections
import dataclasses
from typing import Any

import numpy as np

from amt_jax.notefiles import midi_controls, smf
from amt_jax.notefiles.annotation import Annotation, annotate
from amt_jax.notefiles.midi_controls import Played
from amt_jax.notes import pedal
from amt_jax.notes.notes import LENGTHS
from amt_jax.notes.parts import Part

Stroke = tuple[int, int]  # tick, and velocity or 0 for a release
Span = tuple[int, int, int]  # first tick, last tick, velocity

_ALL_SOUND_OFF = 120
_ALL_KEYS_UP = (_ALL_SOUND_OFF, *range(123, 128))  # All Notes Off, and the changes of mode that imply it
_SOSTENUTO = 66
_INSTANT = 0.001  # seconds given to a note that is released on the tick that struck it


def from_midi(data: bytes) -> Annotation:
    sequence = smf.parse(data)
    messages = smf.pitched(sequence.merged())  # a drum has neither pedal nor bends
    marks = {meta.body for meta in sequence.metas(smf.TEXT)} & {smf.SOUNDING_LENGTHS, smf.KEY_RELEASES}
    moves = midi_controls.pedal_moves(messages, pedal.CONTROLLER, sequence.end)
    played = _played(sequence, moves, smf.controls(messages, _ALL_SOUND_OFF))
    part, parts, channels = _parts(sequence, played, is_ours=bool(marks))
    onset, release, offset = map(sequence.seconds, (played.start, played.release, played.end))
    fields: dict[str, Any] = {"onset": onset, "pitch": played.pitch, "velocity": played.velocity}
    fields |= {"offset": np.where(offset > onset, offset, onset + _INSTANT), "part": part, "parts": parts}
    values = None
    if len(moves) or smf.SOUNDING_LENGTHS not in marks:
        values = np.column_stack([sequence.seconds(moves[:, 0]), moves[:, 1:]])
        fields["release"] = np.where(release > onset, release, onset + _INSTANT)
        fields["pedals"] = [pedal.presses(values[np.isin(values[:, 2], own)]) for own in channels]
    remarks = []
    if held := _held_by_sostenuto(messages, played, sequence.end):
        remarks.append(
            f"the sostenuto pedal (controller {_SOSTENUTO}) is not applied, as is usual in scoring; "
            f"it would lengthen {held:,} of the notes"
        )
    if (bends := midi_controls.bends(messages, played)) is None:
        remarks.append("its pitch bends are too many to keep, so they are left out")
    elif len(bends):
        fields["bends"] = np.column_stack([bends[:, 0], sequence.seconds(bends[:, 1]), bends[:, 2]])
    return dataclasses.replace(annotate(fields, LENGTHS, values), remarks=tuple(remarks))


def _parts(
    sequence: smf.Sequence, played: Played, is_ours: bool
) -> tuple[midi_controls.EachNote, list[Part], list[np.ndarray]]:
    """Each note's part, the parts, and the channels whose pedal is each one's.

    A part is what one program plays on one track. Each channel of a track is a part of its own too, unless
    the track is known to be one instrument's: by its name among several, or since the file is ours.
    """
    if not len(played.start):
        return played.track, [Part("")], [np.unique(sequence.merged()["channel"])]
    names = [track.name for track in sequence.tracks]
    is_one = np.array([is_ours or bool(name and len(names) > 1) for name in names])[played.track]
    drums = played.channel % smf.CHANNELS == smf.DRUM_CHANNEL
    keys = [
        played.track,
        np.where(is_one, 0, played.channel),
        midi_controls.programs(sequence, played),
        drums,
    ]
    _, firsts, part = np.unique(np.ravel_multi_index(keys, np.max(keys, 1) + 1), True, True)
    parts, channels, used = [], [], np.unique(played.channel)
    for index, (track, _, program, is_drums) in enumerate(np.array(keys).T[firsts].tolist()):
        unplayed = np.setdiff1d(sequence.tracks[track].messages["channel"], used)
        parts.append(Part(names[track], program, bool(is_drums)))
        channels.append(np.union1d(played.channel[part == index], unplayed))
    return part, parts, channels


def _played(sequence: smf.Sequence, moves: midi_controls.Moves, silences: smf.Messages) -> Played:
    keys: dict[tuple[int, int], list[tuple[Span, int]]] = collections.defaultdict(list)
    each = (smf.controls(track.messages, *_ALL_KEYS_UP) for track in sequence.tracks)
    lifts = {number: messages for number, messages in enumerate(each) if len(messages)}
    for number, track in enumerate(sequence.tracks):
        # Another track's message lifts this one's keys too, but for those struck on the same tick.
        others = [messages for other, messages in lifts.items() if other != number]
        messages = np.concatenate([*others, track.messages])
        for key, strokes in _strokes(messages[np.argsort(messages["tick"], kind="stable")]).items():
            spans = _pair_in_order(strokes) or _pair_one_at_a_time(strokes, sequence.end)
            keys[key] += [(span, number) for span in spans]
    changes = {channel: pedal.changes(moves, channel).tolist() for channel in {x for x, _ in keys}}
    rows = [
        (*span, end, pitch, channel, track)
        for (channel, pitch), notes in keys.items()
        for (span, track), end in zip(
            notes, pedal.sounding_ends([span[:2] for span, _ in notes], changes[channel]), strict=True
        )
    ]
    played = Played(*np.array(rows, np.int64).reshape(-1, len(Played._fields)).T)
    for channel in np.unique(silences["channel"]):  # which the pedal does not outlast
        own, ticks = played.channel == channel, silences["tick"][silences["channel"] == channel]
        following = np.append(ticks, sequence.end)[np.searchsorted(ticks, played.start[own], "right")]
        played.end[own] = np.minimum(played.end[own], following)
    return played


def _held_by_sostenuto(messages: smf.Messages, played: Played, end: int) -> int:
    """It holds the notes whose keys are down as it is pressed."""
    moves, count = midi_controls.pedal_moves(messages, _SOSTENUTO, end), 0
    for channel in np.unique(moves[:, 2]):
        down, up = np.append([-1, -1], pedal.changes(moves, channel)).reshape(-1, 2).T
        own = played.channel == channel
        press = np.searchsorted(down, played.release[own]) - 1
        count += int(np.sum((played.start[own] <= down[press]) & (played.end[own] < up[press])))
    return count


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
