"""A MIDI file's lyrics, as syllables under the notes that sing them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from amt_jax.notation.instruments import VOICE
from amt_jax.notation.players import Player
from amt_jax.notefiles import smf
from amt_jax.notes.notes import Notes

_LYRIC = 0x05
_NEAR, _FAR = 0.06, 0.5  # seconds from a syllable to its note: as is usual, and at most


class Syllable(NamedTuple):
    text: str
    continued: bool  # whether its word has begun before
    continues: bool  # and whether it goes on


def lyrics_of(sequence: smf.Sequence, notes: Notes, players: list[Player]) -> dict[int, Syllable]:
    """By note. The singer is the player whose notes begin where the syllables do."""
    ticks, syllables = _syllables(sequence)
    each = [(x, np.flatnonzero(np.isin(notes.part, x.members))) for x in players if not x.part.drums]
    if not syllables or not each:
        return {}
    seconds = sequence.seconds(ticks)

    def fit(player: Player, numbers: Int[np.ndarray, " note"]) -> float:
        onset = notes.onset[numbers]
        met = np.sum(np.abs(onset[nearest(onset, seconds)] - seconds) < _NEAR)
        return met / (len(seconds) + len(numbers)) + 0.1 * (player.instrument is VOICE)

    _, numbers = max(each, key=lambda pair: fit(*pair))
    numbers = numbers[np.diff(notes.onset[numbers], append=np.inf) > 0]  # the top of each chord
    sung: dict[int, Syllable] = {}
    for note, second, syllable in zip(
        numbers[nearest(notes.onset[numbers], seconds)].tolist(), seconds, syllables, strict=True
    ):
        if abs(notes.onset[note] - second) < _FAR:
            if before := sung.get(note):
                text = before.text + " " * (not before.continues) + syllable.text
                syllable = Syllable(text, before.continued, syllable.continues)
            sung[note] = syllable
    return sung


def nearest(
    known: Float[np.ndarray, " known"], times: Float[np.ndarray, " time"]
) -> Int[np.ndarray, " time"]:
    """Indices in `known`, which is sorted."""
    return np.searchsorted((known[1:] + known[:-1]) / 2, times)


def _syllables(sequence: smf.Sequence) -> tuple[list[int], list[Syllable]]:
    """A file either ends a syllable with a hyphen if its word goes on, or puts a space between words."""
    metas = sequence.metas(_LYRIC)
    try:
        texts = [meta.body.decode() for meta in metas]
    except UnicodeDecodeError:  # MIDI states no encoding, and older programs write this one
        texts = [meta.body.decode("latin-1") for meta in metas]
    texts = [text.translate(str.maketrans("/\\\r\n\0", 5 * " ")) for text in texts]  # breaks of lines
    is_spaced = sum(text != text.strip() for text in texts if text.strip()) > len(texts) / 4
    ticks: list[int] = []
    syllables: list[Syllable] = []
    for meta, text, following in zip(metas, texts, [*texts[1:], " "], strict=False):
        if bare := text.strip(" -"):
            is_joined = is_spaced and not text.endswith(" ") and not following.startswith(" ")
            ticks.append(meta.tick)
            continued = bool(syllables) and syllables[-1].continues
            syllables.append(Syllable(bare, continued, text.rstrip().endswith("-") or is_joined))
    return ticks, syllables
