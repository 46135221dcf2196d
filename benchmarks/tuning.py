"""How often the tuning is misjudged and clipping is warned of, as recordings are altered.

python -m benchmarks.tuning RECORDING...

The counts of tunings mean something only for recordings that are tuned to 440 Hz.
"""

import dataclasses
import io
import logging
import logging.handlers
import sys

import numpy as np
import soundfile

from amt_jax.audio.decode import open_audio, resample
from amt_jax.audio.opening import Opening
from amt_jax.audio.tuning import STANDARD, estimate

RATE, SECONDS = 16_000, 20


def tuning_of(audio: np.ndarray) -> float:
    return estimate(Opening(open_audio(audio, RATE, sample_rate=RATE)))


def with_vibrato(audio: np.ndarray, semitones: float) -> np.ndarray:
    speed = 2 ** (semitones / 12 * np.sin(2 * np.pi * 5.5 * np.arange(len(audio)) / RATE))
    return np.interp(np.cumsum(speed) / speed.mean(), np.arange(len(audio)), audio)


def is_warned_of(audio: np.ndarray, clipped: float, format: str) -> bool:
    louder = np.clip(audio / np.quantile(np.abs(audio), 1 - clipped), -1, 1)
    soundfile.write(file := io.BytesIO(), louder, RATE, format=format)
    logging.getLogger("amt_jax").handlers = [heard := logging.handlers.BufferingHandler(100)]
    list(dataclasses.replace(open_audio(file.getvalue(), RATE), declips=True))
    return any("clipped" in record.msg for record in heard.buffer)


def main(paths: list[str]) -> None:
    logging.getLogger("amt_jax").addHandler(logging.NullHandler())
    recordings = [np.concatenate(list(open_audio(path, RATE, end=SECONDS))) for path in paths]
    print(f"Of {len(recordings)} recordings:")
    for hertz in (429, 432, 440, 450, 452.4, 453):
        found = np.array([tuning_of(resample(audio, hertz, STANDARD)) for audio in recordings])
        print(
            f"at {hertz} Hz, {np.sum(np.abs(1200 * np.log2(found / hertz)) < 18)} are placed within 18 cents"
        )
    for semitones in (0.3, 0.5, 0.7, 1.0):
        taken = sum(tuning_of(with_vibrato(audio, semitones)) != STANDARD for audio in recordings)
        print(f"with a vibrato of {semitones} semitones either way, {taken} are given another tuning")
    for clipped in (0, 0.003, 0.02, 0.05, 0.15):
        counts = {x: sum(is_warned_of(audio, clipped, x) for audio in recordings) for x in ("WAV", "OGG")}
        print(f"with {clipped:.1%} of the samples clipped, these are warned of: {counts}")


if __name__ == "__main__":
    main(sys.argv[1:])
