"""What every piano here shares: how loud a key sounds, and how its string is stopped."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from amt_jax.errors import InputError
from amt_jax.notes.notes import KEYS, LOWEST_KEY, Notes

Audio = Float[np.ndarray, " samples"]
# (pitch, velocity layer, length) -> that many samples of the held key at unit loudness, or fewer if it dies.
Strike = Callable[[int, int, int], Audio]

HIGHEST_KEY = LOWEST_KEY + KEYS - 1
FIRST_UNDAMPED_KEY = 91
UNDAMPED_SECONDS = 3.0
RESTRIKE_SECONDS = 0.01
ATTACK_SECONDS = 0.1
# The RMS of a middle key at velocity 127. It leaves room for fortissimo chords under the pedal.
FULL_LEVEL = 0.06
PEAK = 0.99


def loudness(wave: Audio, rate: int) -> float:
    """The RMS of a note's attack."""
    return float(np.sqrt(np.mean(np.square(wave[: round(ATTACK_SECONDS * rate)]))))


def play(
    notes: Notes,
    rate: int,
    strike: Strike,
    layers: Int[np.ndarray, " notes"],
    gains: Float[np.ndarray, " notes"] | float = 1.0,
    release: float = 1.0,
) -> Audio:
    """Mixes the notes, calling `strike` once for each pair of pitch and layer. `release` slows the dampers.

    The audio lasts until the last string has been stopped.
    """
    if len(notes) and notes.onset[0] < 0:
        raise InputError(f"a note starts at {notes.onset[0]:g} s; shift the notes to start at 0 or later")
    starts = np.round(notes.onset * rate).astype(int)
    held = np.round(notes.offset * rate).astype(int) - starts
    fades = {pitch: _damper(pitch, rate, release) for pitch in np.unique(notes.pitch).tolist()}
    held = np.where(notes.pitch < FIRST_UNDAMPED_KEY, held, np.maximum(held, round(UNDAMPED_SECONDS * rate)))
    lengths = held + np.array([len(fades[pitch]) for pitch in notes.pitch.tolist()], dtype=int)

    handover = np.linspace(1, 0, round(RESTRIKE_SECONDS * rate), dtype=np.float32)
    restruck = _until_restrike(notes.pitch, starts)
    lengths = np.minimum(lengths, restruck + len(handover))
    levels = (_level(notes) * gains).astype(np.float32)

    audio = np.zeros(max(np.max(starts + lengths, initial=0), round(notes.end * rate)), np.float32)
    for pitch, layer in sorted(set(zip(notes.pitch.tolist(), layers.tolist(), strict=True))):
        group = np.flatnonzero((notes.pitch == pitch) & (layers == layer))
        wave = strike(pitch, layer, int(lengths[group].max()))
        for i in group:
            sound = wave[: lengths[i]] * levels[i]
            for tail, fade in ((sound[held[i] :], fades[pitch]), (sound[restruck[i] :], handover)):
                tail *= fade[: len(tail)]
            audio[starts[i] : starts[i] + len(sound)] += sound
    peak = max(audio.max(initial=0), -audio.min(initial=0))
    return audio if peak <= PEAK else audio * np.float32(PEAK / peak)


def _level(notes: Notes) -> Float[np.ndarray, " notes"]:
    """40 log10(velocity / 127) dB, less in the short strings of the treble."""
    treble_db = np.interp(notes.pitch, [72, HIGHEST_KEY], [0, -9])
    return FULL_LEVEL * (notes.velocity / 127) ** 2 * 10 ** (treble_db / 20)


def _damper(pitch: int, rate: int, release: float) -> Audio:
    """A fall of 60 dB, which takes longer on the heavy strings of the bass."""
    seconds = release * np.interp(pitch, [LOWEST_KEY, 60, FIRST_UNDAMPED_KEY], [0.7, 0.35, 0.25])
    return np.exp(np.linspace(0, np.log(1e-3), round(seconds * rate), dtype=np.float32))


def _until_restrike(
    pitch: Int[np.ndarray, " notes"], starts: Int[np.ndarray, " notes"]
) -> Int[np.ndarray, " notes"]:
    """Samples from each note's start to the next start on its key."""
    order = np.lexsort((starts, pitch))
    same_key = np.diff(pitch[order]) == 0
    gaps = np.full(len(starts), np.iinfo(np.int64).max // 2)
    gaps[order[:-1][same_key]] = np.diff(starts[order])[same_key]
    return gaps
