"""Everything that is written on the page, decided from the notes and their bars."""

import dataclasses
import itertools
import logging

import numpy as np
from jaxtyping import Int

from amt_jax.errors import InputError
from amt_jax.notation import expression, marks
from amt_jax.notation.bars import Bar, bars_of, first_tick, hold
from amt_jax.notation.drums import drum_of
from amt_jax.notation.harmony import Harmony, harmonies_of
from amt_jax.notation.instruments import BASS, TREBLE, Clef
from amt_jax.notation.keys import Key, Name, find_keys, parse_key, spell
from amt_jax.notation.lyrics import Syllable
from amt_jax.notation.options import Options
from amt_jax.notation.players import Player
from amt_jax.notation.setting import Setting
from amt_jax.notation.staves import Staff
from amt_jax.notation.tablature import Tablature, tablature_of
from amt_jax.notation.timeline import Timeline
from amt_jax.notation.voices import Chord
from amt_jax.notes.notes import Notes

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class PartLayout:
    """Its notes are counted among its own."""

    player: Player
    numbers: Int[np.ndarray, " note"]  # of those among the whole piece's
    pitches: Int[np.ndarray, " note"]  # as written
    names: list[Name]  # by note
    signed: set[int]  # the notes with an accidental
    staccatos: set[int]
    lyrics: dict[int, Syllable]  # by note
    bars: list[list[Bar]]  # by staff
    clefs: list[list[Clef]]  # by staff and bar
    keys: list[Key]  # by bar, as written
    dynamics: dict[int, str]  # by tick
    hairpins: list[expression.Hairpin]
    pedalling: list[tuple[int, int]]
    tablature: Tablature | None


@dataclasses.dataclass(frozen=True)
class Layout:
    timeline: Timeline
    first_tick: int  # above 0 where the first bar is a pickup
    last_tick: int  # where the last note ends
    starts: Int[np.ndarray, " note"]  # ticks
    ends: Int[np.ndarray, " note"]
    keys: list[Key]  # by bar, as played
    transposition: int
    tempos: dict[int, float]  # by bar
    harmonies: dict[int, Harmony]  # by tick
    parts: list[PartLayout]
    is_ensemble: bool  # whether several play, if only one is written


def layout_of(
    notes: Notes,
    settings: list[Setting],
    shown: int,
    timeline: Timeline,
    options: Options,
    fifths: int | None,
    lyrics: dict[int, Syllable],
) -> Layout:
    """Only the first `shown` settings are written. `fifths` is the signature that a file states."""
    staves = [staff for setting in settings for staff in setting.staves]
    chords = _chords(staves)
    last = max(chord.end for chord in chords)
    timeline = dataclasses.replace(timeline, metres=timeline.metres[: timeline.bar_of(last - 1) + 1])
    first, count = first_tick(staves, timeline, bool(options.pickup)), len(timeline.metres)
    # A lead sheet sets only some notes of its melody's part, and the others keep their played times.
    starts = timeline.ticks(notes.onset).astype(int).clip(min(chord.start for chord in chords), last - 1)
    ends, is_melody = timeline.ticks(notes.offset).astype(int), np.zeros(len(notes), bool)
    for setting in settings:
        for chord in _chords(setting.staves):
            numbers = setting.numbers[[note.number for note in chord.notes + chord.graces]]
            starts[numbers], ends[numbers], is_melody[numbers] = (
                chord.start,
                chord.end,
                setting is settings[0],
            )

    pitched = ~notes.drums
    if options.key or not pitched.any():
        keys = [parse_key(options.key or "C")] * count
    else:
        keys = find_keys(notes.pitched, timeline.bar_of(starts[pitched]), count, fifths, bool(timeline.swing))
    harmonies = {}
    if options.lead_sheet:
        harmonies = harmonies_of(notes.pitched, starts[pitched], is_melody[pitched], timeline)
    fermatas = marks.fermatas_of(timeline, np.array([chord.start for chord in chords]))
    parts = [
        _part(x, starts[x.numbers], timeline, first, keys, options, lyrics, fermatas)
        for x in settings[:shown]
    ]
    transposition = int(options.transpose or 0)
    tempos = {0: options.bpm} if options.bpm else marks.tempos_of(timeline)
    return Layout(
        timeline, first, last, starts, ends, keys, transposition, tempos, harmonies, parts, len(settings) > 1
    )


def _chords(staves: list[Staff]) -> list[Chord]:
    return [chord for staff in staves for voice in staff.voices for chord in voice]


def _part(
    setting: Setting,
    starts: Int[np.ndarray, " note"],
    timeline: Timeline,
    first: int,
    keys: list[Key],
    options: Options,
    lyrics: dict[int, Syllable],
    fermatas: list[int],
) -> PartLayout:
    player, numbers, notes, staves = setting
    bars = [bars_of(staff, timeline, first) for staff in staves]
    for staff, tick in itertools.product(bars, fermatas):
        hold(staff[timeline.bar_of(tick)], tick)
    if player.part.drums:
        keys, names = [Key(0, False)] * len(keys), [drum_of(key).name for key in notes.pitch.tolist()]
    else:
        keys = [key.moved(int(options.transpose or 0) + player.instrument.transposition) for key in keys]
        beat_of = np.searchsorted(timeline.beat_ticks, starts, "right")
        names = spell(notes, beat_of, np.array([key.fifths for key in keys])[timeline.bar_of(starts)])
    if len(bars) == 2:
        clefs = list(map(marks.clefs_of, bars, (TREBLE, BASS)))
    else:
        clefs = [[marks.clef_of(bars[0], player.instrument.clefs)] * len(keys)]
    is_plain = options.lead_sheet or player.part.drums
    hairpins = [] if is_plain else expression.hairpins_of(notes, starts, timeline)
    return PartLayout(
        player,
        numbers,
        notes.pitch,
        names,
        {number for staff in bars for number in marks.accidentals_of(staff, keys, names)},
        set() if is_plain else {x for staff in bars for x in expression.staccatos_of(notes, staff, timeline)},
        {own: lyrics[number] for own, number in enumerate(numbers.tolist()) if number in lyrics},
        bars,
        clefs,
        keys,
        {} if options.lead_sheet else expression.dynamics_of(notes, starts, timeline, hairpins),
        hairpins,
        expression.pedalling_of(notes, starts, timeline, bars[1]) if len(bars) == 2 else [],
        _tablature(setting) if options.tab and player.instrument.strings else None,
    )


def _tablature(setting: Setting) -> Tablature:
    if len(setting.staves) > 1:
        raise InputError("a tablature goes under one staff; leave out --staves or --tab")
    chords = _chords(setting.staves)
    tablature = tablature_of(chords, setting.player.instrument.strings)
    if missing := sum(len(chord.notes + chord.graces) for chord in chords) - len(tablature.places):
        _log.warning(
            "%s: %d notes are off the neck or out of the hand's reach, so only the staff has them",
            setting.player.part.title,
            missing,
        )
    return tablature
