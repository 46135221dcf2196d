"""Seconds of audio that the input pipeline gives for each second of one core, before augmentation."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from amt_jax.audio.decode import write_wav
from amt_jax.notes.notes import Notes

HEADINGS = ("Recordings", "Seconds of audio a second, a core")
_RATE, _NOTES_A_SECOND, _STEPS = 16_000, 10, 10


def rows(repeats: int) -> Iterator[Sequence[str]]:
    from amt_jax.configs.loading import resolve
    from amt_jax.data.preparing import prepare
    from amt_jax.training.build import build, build_batches

    with tempfile.TemporaryDirectory() as temporary:
        readers = {}
        for count, minutes in ((30, 2), (1, 60)):
            name, source = f"folder/{minutes}", Path(temporary, f"source-{minutes}")
            for number in range(count):
                _write_recording(source / "train" / f"{number}.wav", 60 * minutes)
            prepare(name, source, temporary, workers=1)
            config = resolve("onsets_frames", {"data.train": name, "data.dir": temporary})
            readers[f"{count} of {minutes} minutes"] = build_batches(config, build(config)[0])[0]

        def speed(title: str, turn: int) -> float:
            start = time.process_time()
            samples = sum(readers[title](turn * _STEPS + step)["audio"].size for step in range(_STEPS))
            return samples / _RATE / (time.process_time() - start)

        speeds: dict[str, list[float]] = {title: [] for title in readers}
        for turn in range(1 + repeats):
            for title in sorted(readers, reverse=turn % 2 == 1):  # so that neither always goes first
                speeds[title].append(speed(title, turn))
    yield from ((title, f"{np.median(each[1:]):,.0f}") for title, each in speeds.items())


def _write_recording(path: Path, seconds: int) -> None:
    rng, count = np.random.default_rng(0), seconds * _NOTES_A_SECOND
    onsets = rng.uniform(0, seconds - 1, count)
    write_wav(path, 0.1 * rng.standard_normal(seconds * _RATE, np.float32), _RATE)
    Notes(onsets, onsets + 0.5, rng.integers(21, 109, count), np.full(count, 64)).save(
        path.with_suffix(".csv")
    )
