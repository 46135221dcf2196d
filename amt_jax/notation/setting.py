"""One player's notes, at their written pitch and set on the staves of their instrument."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from amt_jax.errors import InputError
from amt_jax.notation.evidence import Evidence
from amt_jax.notation.features import Features
from amt_jax.notation.holding import held_by_hand
from amt_jax.notation.instruments import PIANO, Instrument, at_concert_pitch
from amt_jax.notation.melody import top_line
from amt_jax.notation.options import Options
from amt_jax.notation.players import Player
from amt_jax.notation.staves import Staff, is_one_line, set_staff, staff_of
from amt_jax.notation.timeline import Timeline
from amt_jax.notes.editing import transposed
from amt_jax.notes.notes import Notes

LOWEST_C, _HIGHEST = 12, 127
_SLUR = 0.25  # seconds by which the notes of one line may overlap


class Heard(NamedTuple):
    """A player's notes, and what the model says of them."""

    numbers: Int[np.ndarray, " note"]  # among the whole piece's
    notes: Notes
    is_lower: Bool[np.ndarray, " note"] | None  # where a file tells the hands apart
    features: Features
    evidence: Evidence


class Setting(NamedTuple):
    player: Player
    numbers: Int[np.ndarray, " note"]
    notes: Notes  # at their written pitch
    staves: list[Staff]


def set_player(
    player: Player, heard: Heard, options: Options, timeline: Timeline, exact: bool, is_alone: bool
) -> Setting:
    """`is_alone` says that no other player is written."""
    notes, features, evidence = heard.notes, heard.features, heard.evidence
    if not player.part.drums:
        notes = _moved(notes, int(options.transpose or 0))
        if options.concert_pitch or notes.pitch.max() + player.instrument.transposition > _HIGHEST:
            player = player._replace(instrument=at_concert_pitch(player.instrument))
        notes = transposed(notes, player.instrument.transposition)
    is_asked = (is_alone or player.instrument.grand) and not player.part.drums
    has_hands = heard.is_lower is not None and player.instrument.grand
    count = (is_asked and options.staves) or (2 if has_hands or _needs_two(player.instrument, notes) else 1)
    is_lower = np.zeros(len(notes), bool)
    if count == 2:
        is_lower = staff_of(notes, features, evidence) == 1 if heard.is_lower is None else heard.is_lower
        notes, evidence = held_by_hand(notes, is_lower, evidence)
    shares, overlap = ([~is_lower, is_lower], 0.0) if count == 2 else ([~is_lower], _SLUR)
    if options.lead_sheet:
        shares, overlap = [top_line(notes, is_lower if is_lower.all() else ~is_lower)], np.inf
    staves = [set_staff(notes, share, features, evidence, timeline, exact, overlap) for share in shares]
    return Setting(player, heard.numbers, notes, staves)


def _moved(notes: Notes, semitones: int) -> Notes:
    if notes.pitch.min() + semitones < LOWEST_C or notes.pitch.max() + semitones > _HIGHEST:
        raise InputError(
            f"moved by {semitones} semitones, some notes lie outside C0 to G9; move them less far"
        )
    return transposed(notes, semitones)


def _needs_two(instrument: Instrument, notes: Notes) -> bool:
    """A piano does for anything but a single line, and the others only if no clef holds their chords."""
    low, high = np.percentile(notes.pitch, [3, 97])
    return instrument.grand and not is_one_line(notes) and (instrument is PIANO or (low < 53 and high > 67))
