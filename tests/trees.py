"""Small datasets in the real layouts."""

import numpy as np
import soundfile

from amt_jax import Notes
from amt_jax.data.datasets import open_dataset

NOTE = Notes([0.25], [0.75], [69], [80])


def write_audio(path, seconds=1.0, rate=8_000):
    """A sine of 440 Hz for as long as `NOTE` sounds."""
    time = np.arange(round(seconds * rate)) / rate
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.5 * np.sin(2 * np.pi * 440 * time) * (abs(time - 0.5) < 0.25), rate)


def write_pair(audio, labels=None):
    write_audio(audio)
    NOTE.save(labels or audio.with_suffix(".mid"))


def listing(name, data_dir):
    splits = ("train", "validation", "test")
    return tuple(
        [recording.name for recording in open_dataset(name, split, data_dir).recordings] for split in splits
    )
