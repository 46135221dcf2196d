"""A folder of recorded keys, named like `D#3v8.ogg`: the note, then its velocity layer."""

import re
from pathlib import Path

import numpy as np
import soundfile
import soxr

from amt_jax.audio.sources import Signal
from amt_jax.errors import InputError
from amt_jax.notes.pitches import parse_pitch

NAME = re.compile(r"([A-G][#b]?[0-8])v(\d+)\.(?i:ogg|flac|wav|mp3)")


class SampleFolder:
    """Each key's layers share the velocities evenly, the lowest number being the softest."""

    def __init__(self, folder: Path) -> None:
        found: dict[int, dict[int, Path]] = {}
        for path in sorted(folder.iterdir()):
            if match := NAME.fullmatch(path.name):
                found.setdefault(parse_pitch(match[1]), {})[int(match[2])] = path
        if not found:
            raise InputError(f"{folder}: holds no samples; name them by note and layer, like D#3v8.ogg")
        self._paths = {
            key: {
                round(128 * (rank + 0.5) / len(paths)): paths[layer]
                for rank, layer in enumerate(sorted(paths))
            }
            for key, paths in found.items()
        }
        self.layers = {key: list(paths) for key, paths in self._paths.items()}

    def record(self, key: int, velocity: int, rate: int, seconds: float) -> Signal:
        return read_sample(self._paths[key][velocity], rate, seconds)


def read_sample(path: Path, rate: int, seconds: float) -> Signal:
    try:
        with soundfile.SoundFile(path) as file:
            channels = file.read(round(seconds * file.samplerate), "float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path}: cannot be decoded; replace or remove this sample") from error
    mono = channels @ np.full(file.channels, 1 / file.channels, np.float32)
    if not np.isfinite(mono).all():
        raise InputError(f"{path}: holds values that are not finite; replace or remove this sample")
    return soxr.resample(mono, file.samplerate, rate)
