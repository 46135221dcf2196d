"""The tune of a piece, for a lead sheet."""

import re

import numpy as np
from jaxtyping import Bool

from amt_jax.errors import InputError
from amt_jax.notation.features import releases
from amt_jax.notation.instruments import BASS_GUITAR, VOICE
from amt_jax.notation.players import Player
from amt_jax.notes.notes import Notes

_TOGETHER = 0.05  # seconds
_LEAP = 9  # semitones below the tune, from which a note is accompaniment


def soloist(notes: Notes, players: list[Player], sung: list[int]) -> Player:
    """The one with the `sung` notes, or called the melody; or else a high single line that plays much."""

    def merit(player: Player) -> float:
        own = notes[np.isin(notes.part, player.members)]
        alone = np.mean(np.diff(own.onset, prepend=-np.inf) > _TOGETHER)
        busy = len(np.unique(own.onset // 2)) / len(np.unique(notes.onset // 2))
        height = -abs(np.percentile(own.pitch, 70) - 72) / 24
        varied = min(len(np.unique(own.pitch)), 8) / 8
        is_named = bool(re.search("(?i)melod|vocal|voice|lead|solo", player.part.name))
        known = 9 * np.isin(notes.part[sung], player.members).any() + 1.5 * is_named
        role = (
            (player.instrument is VOICE) - (player.instrument is BASS_GUITAR) - 0.4 * player.instrument.grand
        )
        return float(2 * alone + busy + height + varied + known + role)

    if not (pitched := [player for player in players if not player.part.drums]):
        raise InputError("drums have no melody; give a pitched part, or leave out --lead-sheet")
    return max(pitched, key=merit)


def top_line(notes: Notes, allowed: Bool[np.ndarray, " note"]) -> Bool[np.ndarray, " note"]:
    """Of the `allowed` notes, those that nothing higher is struck with or held over."""
    kept, release = np.zeros(len(notes), bool), releases(notes)
    numbers, last = np.flatnonzero(allowed), None
    for chord in np.split(numbers, np.flatnonzero(np.diff(notes.onset[numbers]) > _TOGETHER) + 1):
        top = chord[notes.pitch[chord].argmax()]
        if last is not None and (below := notes.pitch[last] - notes.pitch[top]) > 0:
            held = release[last] - notes.onset[top]
            if held > 0.25 or (below >= _LEAP and held > 0.1):
                continue
        kept[last := top] = True
    return kept
