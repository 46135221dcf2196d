"""Notes to MIDI messages, with a track for each part."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Bool

from amt_jax.errors import UsageError
from amt_jax.notefiles import midi_channels, smf, smf_writing
from amt_jax.notefiles.midi_channels import Crowded, Placing, Ticks
from amt_jax.notes import pedal
from amt_jax.notes.notes import Lengths, Notes

Mask = Bool[np.ndarray, " note"]
Row = tuple[Ticks | int, ...]  # a part, and the fields of its message; or an array of each, for many

_SLOWEST, _FASTEST = 4, 1000  # the format cannot hold a beat of 17 seconds
_CHANNELS = [channel for channel in range(16 * smf.CHANNELS) if channel % smf.CHANNELS != smf.DRUM_CHANNEL]
_ONE_PORT = _CHANNELS[: smf.CHANNELS - 1]


def check_tempo(tempo: float) -> None:
    if not _SLOWEST <= tempo <= _FASTEST:
        raise UsageError(f"the tempo is {tempo:g}; give {_SLOWEST} to {_FASTEST} beats a minute")


def to_midi(notes: Notes, tempo: float = 120, lengths: Lengths = "sounding") -> bytes:
    """Every time is within a millisecond of the note's own. Key releases come with the pedal."""
    beat = round(60e6 / tempo)
    # Just under a millisecond a tick: finer ticks would bring long pieces past pretty_midi's limit.
    division = 24 * math.ceil(beat / 24_000)
    rows = [np.broadcast_arrays(*map(np.atleast_1d, x)) for x in _rows(notes, beat / division / 1e6, lengths)]
    table = np.hstack(rows)
    owner, *fields = table[:, np.argsort(table[1], kind="stable")]
    messages = np.rec.fromarrays(fields, smf.MESSAGE)

    mark = smf.SOUNDING_LENGTHS if lengths == "sounding" else smf.KEY_RELEASES
    heading = [smf.Meta(0, smf.TEMPO, beat.to_bytes(3)), smf.Meta(0, smf.TEXT, mark)]
    tracks = []
    for index in np.unique(owner):
        name = notes.parts[index].name.encode(errors="replace")
        tracks.append(smf.Track(messages[owner == index], [smf.Meta(0, smf.TRACK_NAME, name)] * bool(name)))
    if len(tracks) == 1 and not tracks[0].metas:
        return smf_writing.to_bytes([smf.Track(messages, heading)], division)
    return smf_writing.to_bytes([smf.Track(messages[:0], heading), *tracks], division)


def _rows(notes: Notes, tick: float, lengths: Lengths) -> Iterator[Row]:
    """In the order that they take on one tick: the pedal, releases, programs, bends, and then strikes."""
    with_pedal = lengths == "key_release"
    ends = [notes.offset, notes.release if with_pedal and notes.release is not None else notes.offset]
    start, stop, release = (np.rint(times / tick).astype(int) for times in (notes.onset, *ends))
    start = np.where(start < release, start, np.floor(notes.onset / tick).astype(int))
    stop, release = np.maximum(stop, start + 1), np.maximum(release, start + 1)
    parts, changes = np.unique(notes.part).tolist() or [0], {}
    for part in parts:
        if with_pedal and (seconds := notes.pedals[part]) is not None and not notes.parts[part].drums:
            presses = np.maximum(np.rint(seconds / tick), 0).astype(int)
            if len(moves := presses[presses[:, 0] < presses[:, 1]].ravel()):
                changes[part] = moves.tolist()

    placing = Placing.of(notes, start, stop, tick)
    channel, pedalled, pedal_channels = _placed(placing, ~notes.drums, release, changes)
    programs = list(_program_changes(notes, start, channel)) or [(0, 0, smf.PROGRAM, 0, 0, 0)]

    yield from sorted((row for row in programs if not row[1]), key=lambda row: row[3])
    for part, moves in changes.items():
        for used in pedal_channels[part]:
            yield part, np.array(moves), smf.CONTROL, used, pedal.CONTROLLER, np.resize([127, 0], len(moves))
    yield notes.part, np.where(pedalled, release, stop), smf.NOTE_OFF, channel, notes.pitch, 64
    yield from (row for row in programs if row[1])
    for used, points in midi_channels.wheels(placing, channel).items():
        when, position, mover = np.transpose(points)
        yield mover[0], 0, smf.CONTROL, used, *np.transpose(midi_channels.range_controls(placing.bend_range))
        yield mover, when, smf.BEND, used, *np.divmod(position + midi_channels.WHEEL, 128)[::-1]
    yield notes.part, start, smf.NOTE_ON, channel, notes.pitch, notes.velocity


def _program_changes(notes: Notes, start: Ticks, channel: Ticks) -> Iterator[Row]:
    """Where a part first plays on a channel, and where it takes one back. A channel's first is at tick 0."""
    playing: dict[int, int] = {}
    stated = set()
    for when, used, part in np.transpose([start, channel, notes.part]).tolist():
        program = notes.parts[part].program or 0
        if playing.get(used) != program or (part, used) not in stated:
            yield part, when if used in playing else 0, smf.PROGRAM, used, program, 0
            playing[used] = program
            stated.add((part, used))


def _placed(
    placing: Placing, pitched: Mask, release: Ticks, changes: Mapping[int, list[int]]
) -> tuple[Ticks, Mask, dict[int, list[int]]]:
    """Each note's channel and whether that has a pedal; and the channels of each pedal in `changes`."""
    try:
        return _place(placing, pitched, release, changes, _ONE_PORT, sharing=False)
    except Crowded:
        if not placing.curves and not np.ptp(placing.part):
            raise
    try:
        return _place(placing, pitched, release, changes, _ONE_PORT, sharing=True)
    except Crowded:  # the last resort, since not every player knows of ports
        return _place(placing, pitched, release, changes, _CHANNELS, sharing=True)


def _place(
    placing: Placing,
    pitched: Mask,
    release: Ticks,
    changes: Mapping[int, list[int]],
    choices: list[int],
    sharing: bool,
) -> tuple[Ticks, Mask, dict[int, list[int]]]:
    """If the pedal would change where a note ends, that note goes on a channel with no pedal."""
    channel, pedalled, taken = np.full(len(release), smf.DRUM_CHANNEL), np.zeros(len(release), bool), {}
    for part, moves in changes.items():
        own = placing.part == part
        while True:
            channel[own] = midi_channels.assign(placing, own, release, choices, sharing)
            keys = placing.pitch + 128 * channel
            right = _sounding_ends(placing.start, release, keys, own, moves) == placing.stop
            if right[own].all():
                break
            own &= right
        taken[part] = np.union1d(channel[own], choices[:1]).astype(int).tolist()
        pedalled, choices = pedalled | own, [number for number in choices if number not in taken[part]]
    rest = pitched & ~pedalled
    channel[rest] = midi_channels.assign(placing, rest, placing.stop, choices, sharing)
    return channel, pedalled, taken


def _sounding_ends(start: Ticks, release: Ticks, key: Ticks, pedalled: Mask, changes: list[int]) -> Ticks:
    """Where a reader will end the `pedalled` notes."""
    ends = release.copy()
    for number in np.unique(key[pedalled]):
        which = pedalled & (key == number)
        ends[which] = list(pedal.sounding_ends(list(zip(start[which], release[which], strict=True)), changes))
    return ends
