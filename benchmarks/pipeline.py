"""Seconds of audio that the input pipeline gives for each second of one core, before augmentation."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from amt_jax.audio.encode import write_wav
from amt_jax.notes.notes import Notes

HEADINGS = ("Recordings", "Seconds of audio a second, a core")
_RATE, _NOTES_A_SECOND, _STEPS = 16_000, 10, 100


def rows(repeats: int) -> Iterator[Sequence[str]]:
    from amt_jax.configs.loading import resolve
    from amt_jax.data.preparing import prepare
    from amt_jax.training.build import build, build_batches

    with tempfile.TemporaryDirectory() as temporary:
        readers = {}
        for count, minutes in ((30, 2), (1, 60)):
            name, source = f"folder/{minutes}", Path(temporary, f"source-{minutes}")
            for number in range(count):
                write_recording(source / "train" / f"{number}.wav", 60 * minutes)
            prepare(name, source, temporary, workers=1)
            config = resolve("onsets_frames", {"data.train": name, "data.dir": temporary})
            readers[f"{count} of {minutes} minutes"] = build_batches(config, build(config)[0])[0]

        def speed(title: str, step: int) -> float:
            start = time.process_time()
            return readers[title](step)["audio"].size / _RATE / (time.process_time() - start)

        # Turns of one batch meet the same load, and neither reader always goes first.
        speeds: dict[str, list[float]] = {title: [] for title in readers}
        for step in range(_STEPS * (1 + repeats)):
            for title in sorted(readers, reverse=step % 2 == 1):
                speeds[title].append(speed(title, step))
    yield from ((title, f"{np.median(each[_STEPS:]):,.0f}") for title, each in speeds.items())


def write_recording(path: Path, seconds: int) -> None:
    rng, count = np.random.default_rng(0), seconds * _NOTES_A_SECOND
    onsets = rng.uniform(0, seconds - 1, count)
    write_wav(path, 0.1 * rng.standard_normal(seconds * _RATE, np.float32), _RATE)
    Notes(onsets, onsets + 0.5, rng.integers(21, 109, count), np.full(count, 64)).save(
        path.with_suffix(".csv")
    )
