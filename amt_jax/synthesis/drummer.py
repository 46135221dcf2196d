"""Plays a drum part on a kit that is put together for it."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy.signal
import soxr

from amt_jax.audio.sources import Signal
from amt_jax.notes.general_midi import DRUM_CLASSES
from amt_jax.notes.notes import Notes, changed
from amt_jax.notes.parts import Part
from amt_jax.synthesis.kits import Drum, Kit, Stroke, kits_of
from amt_jax.synthesis.sampler import trimmed

_FIRST_KEY, _LAST_KEY = 35, 81
_ROLAND_HATS = {22: 42, 26: 46}  # on their edges
_ROLAND_RIM = {58: 43}  # of the floor tom; to General MIDI, a vibraslap
_OPEN_HAT, _CHOKE_SECONDS = 46, 0.03
_RINGING_SECONDS = 3.0
_SWAPPED, _FILTERED, _DAMPED = 0.3, 0.5, 0.3  # chances, for each drum
_RETUNING = 2.5  # semitones either way
_DECIBELS = {"kick": 2, "snare": 0, "toms": -1, "hi-hat": -11, "cymbals": -10}
_LEVELS = {key: _DECIBELS[name] for name, keys in DRUM_CLASSES.items() for key in keys}
_PERCUSSION_LEVEL = -8
_RIDE, _CRASH = 51, 49
_LEFT_OUT = {"kick": 0.1, "snare": 0.1, "toms": 0.1, "hi-hat": 0.3, "cymbals": 0.2}  # chances
_ON_THE_RIDE, _CRASHING, _AMBIENT = 0.2, 0.3, 0.35  # likewise


def drum_part(song: Notes) -> Notes:
    """All its drums as one part, since one hi-hat may be written on several, on General MIDI's keys."""
    hits = song[song.drums]
    keys = _ROLAND_HATS | (_ROLAND_RIM if song.drums.all() else {})
    pitch = np.array([keys.get(key, key) for key in hits.pitch.tolist()], int)
    kept = np.unique(hits.onset + 1j * pitch, return_index=True)[1]
    kept = kept[(pitch[kept] >= _FIRST_KEY) & (pitch[kept] <= _LAST_KEY)]
    part = Part(hits.parts[0].name if len(hits.parts) == 1 else "", drums=True)
    return Notes(hits.onset[kept], hits.offset[kept], pitch[kept], hits.velocity[kept], parts=[part])


def rearranged(hits: Notes, rng: np.random.Generator) -> Notes:
    """With drums exchanged or left out, or else a model expects a hi-hat under every kick and snare."""
    pitch, is_hat = hits.pitch.copy(), np.isin(hits.pitch, DRUM_CLASSES["hi-hat"])
    if rng.random() < _CRASHING:
        pitch[is_hat & (rng.random(len(pitch)) < 0.08)] = _CRASH
    if rng.random() < _ON_THE_RIDE:
        pitch[is_hat & (pitch != _CRASH)] = _RIDE
    silent = [
        key for name, chance in _LEFT_OUT.items() if rng.random() < chance for key in DRUM_CLASSES[name]
    ]
    rest = changed(hits, pitch=pitch)
    return hits if np.isin(pitch, silent).all() else drum_part(rest[~np.isin(rest.pitch, silent)])


def play_drums(
    hits: Notes, specs: Sequence[str], length: int, rate: int, rng: np.random.Generator, varied: bool = False
) -> tuple[Signal, Notes]:
    """The sound, and the hits that are in it: all but those of a drum that no kit has.

    If `varied`, some drums get a reverb of their own, whose hiss is no cymbal.
    """
    sources = [kits_of(spec) for spec in specs]
    # Each source is as likely as another to come first, however many kits it has.
    kits = [kit for source in sources for kit in source]
    chances = np.concatenate([np.full(len(source), 1 / len(source) / len(sources)) for source in sources])

    def shuffled() -> list[Kit]:
        return [kits[i] for i in rng.choice(len(kits), len(kits), replace=False, p=chances)]

    own, dynamics = shuffled(), rng.uniform(1, 2)
    audio, is_played = np.zeros(length, np.float32), np.zeros(len(hits), bool)
    starts = np.rint(hits.onset * rate).astype(int)
    hats = starts[np.isin(hits.pitch, DRUM_CLASSES["hi-hat"])]
    for key in np.unique(hits.pitch).tolist():
        order = shuffled() if rng.random() < _SWAPPED else own
        if not (drums := next(filter(None, (kit.drums(key) for kit in order)), None)):
            continue
        if not (strokes := _voiced(drums[int(rng.integers(len(drums)))], rate, rng)):
            continue
        if varied and rng.random() < _AMBIENT:
            strokes = _ambient(strokes, rate, rng)
        level, struck = _LEVELS.get(key, _PERCUSSION_LEVEL) + rng.normal(0, 3), hits.pitch == key
        is_played |= struck
        for start, velocity in zip(starts[struck].tolist(), hits.velocity[struck].tolist(), strict=True):
            wave = strokes[int(np.clip(velocity + rng.normal(0, 8), 0, 127)) * len(strokes) // 128]
            if key == _OPEN_HAT and len(later := hats[hats > start]):
                wave = _choked(wave, later[0] - start, rate)
            heard = audio[start : start + len(wave)]
            heard += wave[: len(heard)] * (velocity / 127) ** dynamics * 10 ** (rng.normal(level, 0.7) / 20)
    return audio, hits[is_played]


def _voiced(drum: Drum, rate: int, rng: np.random.Generator) -> list[Signal]:
    """Its strokes, retuned, and at times filtered and damped."""
    speed = 2 ** (rng.uniform(-_RETUNING, _RETUNING) / 12)
    tilt = rng.uniform(-0.7, 0.9) * (rng.random() < _FILTERED)  # from dull to bright
    damping = rng.uniform(2, 12) * (rng.random() < _DAMPED) / rate
    strokes = []
    for wave in filter(len, (_recording(stroke, 2 * rate) for stroke in drum)):
        wave = soxr.resample(wave, 2 * speed, 1)
        shaped = scipy.signal.lfilter([1, -max(tilt, 0)], [1, min(tilt, 0)], wave)
        shaped *= wave.std() / shaped.std() * np.exp(-damping * np.arange(len(wave)))
        strokes.append(shaped.astype(np.float32))
    return strokes


def _ambient(strokes: list[Signal], rate: int, rng: np.random.Generator) -> list[Signal]:
    """Through a plate or a gated room, which is often brighter than the drum."""
    length = round(rng.uniform(0.06, 0.6) * rate)
    tail = rng.standard_normal(length) * np.exp(-np.linspace(0, rng.uniform(1, 7), length))
    tail = scipy.signal.lfilter([1, -rng.uniform(0, 1)], 1, tail)
    share, result = 10 ** (rng.uniform(-18, 0) / 20), []
    for dry in strokes:
        wet = scipy.signal.fftconvolve(dry, tail)
        wet *= share * np.sqrt(np.square(dry).sum() / np.square(wet).sum())
        result.append((np.pad(dry, (0, length - 1)) + wet).astype(np.float32))
    return result


def _choked(wave: Signal, after: int, rate: int) -> Signal:
    wave = wave[: after + (fade := round(_CHOKE_SECONDS * rate))]
    return wave * np.minimum((after + fade - np.arange(len(wave), dtype=np.float32)) / fade, 1)


@functools.lru_cache(1_500)
def _recording(stroke: Stroke, rate: int) -> Signal:
    return trimmed(stroke(rate, _RINGING_SECONDS), rate)
