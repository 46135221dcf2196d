"""What a microphone hears besides the notes: a measured room, and sounds that have no label."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.signal
import soxr

from amt_jax.audio.decode import AUDIO_SUFFIXES, open_audio
from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.host.files import walk
from amt_jax.synthesis.drums import drumming
from amt_jax.synthesis.sf2 import is_soundfont

_ROOM_CHANCE = 0.5
_DURING_CHANCE = 0.4
_LONGEST_ROOM_SECONDS = 3
_DIRECT_SECONDS = 0.003


def in_a_room(audio: Signal, rooms: str, rate: int, seed: int) -> Signal:
    """At times, adds the echoes of one of a folder's impulse responses. The direct sound is not delayed."""
    rng = np.random.default_rng([seed, 5])
    if rng.random() >= _ROOM_CHANCE:
        return audio
    response = _any_sound(rooms, rate, rng)
    echoes = response[np.abs(response).argmax() :][: _LONGEST_ROOM_SECONDS * rate]
    seconds = np.arange(len(echoes), dtype=np.float32) / rate
    echoes = (
        echoes * (seconds > _DIRECT_SECONDS) * np.exp(-seconds * rng.uniform(0, 3))
    )  # as an audience does
    wet = 10 ** (rng.uniform(-12, 6) / 20)
    echoed = scipy.signal.fftconvolve(audio, echoes / (np.linalg.norm(echoes) + 1e-12))[: len(audio)]
    return (audio + wet * echoed) / (1 + wet**2) ** 0.5


def after_a_background(
    audio: Signal, backgrounds: Sequence[str], seconds: float, rate: int, seed: int
) -> Signal:
    """Puts `seconds` of a background first, about as loud as the music. At times one goes on under it.

    A background is a folder of recordings, or a SoundFont, whose drums are played.
    """
    rng = np.random.default_rng([seed, 6])

    def background(length: int, low_db: float, high_db: float) -> Signal:
        spec = backgrounds[int(rng.integers(len(backgrounds)))]
        make = drumming if is_soundfont(spec) else _recordings
        sound = make(spec, length, rate, rng)
        return sound * np.float32(
            audio.std() / (sound.std() + 1e-9) * 10 ** (rng.uniform(low_db, high_db) / 20)
        )

    alone, music = background(round(seconds * rate), -12, 4), audio.copy()
    if rng.random() < _DURING_CHANCE:
        during = music[rng.integers(len(music)) :]
        during += background(len(during), -26, -4)
    return np.concatenate([alone, music])


@functools.cache
def _sounds_in(folder: str) -> list[Path]:
    path = Path(folder).expanduser()
    if not (found := list(walk(path, AUDIO_SUFFIXES)) if path.is_dir() else []):
        raise InputError(f"{folder}: no audio file is there; give a folder of recordings")
    return found


def _any_sound(folder: str, rate: int, rng: np.random.Generator) -> Signal:
    paths = _sounds_in(folder)
    return _decoded(paths[rng.integers(len(paths))], rate)


@functools.lru_cache(512)
def _decoded(path: Path, rate: int) -> Signal:
    return np.concatenate([np.zeros(1, np.float32), *open_audio(path, rate)])


def _recordings(folder: str, length: int, rate: int, rng: np.random.Generator) -> Signal:
    """One after another, each a little faster or slower than it was made."""
    sound = np.zeros(0, np.float32)
    while len(sound) < length:
        played = soxr.resample(_any_sound(folder, rate, rng), 2 ** rng.uniform(-0.3, 0.3), 1)
        sound = np.concatenate([sound, played, np.zeros(rate // 10, np.float32)])
    return sound[rng.integers(len(sound) - length + 1) :][:length]
