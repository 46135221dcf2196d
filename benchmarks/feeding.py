"""What a batch of each `paper` config costs the host, with its augmentation, and how workers share that."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from benchmarks.pipeline import write_recording

if TYPE_CHECKING:
    from amt_jax.data.batches import Batches

HEADINGS = ("Config", "Batches a second, a core", "Cores for four accelerators", "Two workers against one")
_CONFIGS = ("onsets_frames_gan", "unet_reconstruction", "reconvat", "diffroll", "piano", "invariant")
_ACCELERATOR_FLOPS = 30e12  # sustained, each
_BATCHES = 20


def rows(repeats: int) -> Iterator[Sequence[str]]:
    import jax

    from amt_jax.configs.loading import resolve
    from amt_jax.data.preparing import prepare
    from amt_jax.experiments.table import tables
    from amt_jax.kernels.choice import forms_of
    from amt_jax.training.build import build, build_batches, build_sharded

    shifted = next(row.run for row in tables()["invariant-table1"].rows if row.label.endswith("pitch shift"))
    assert shifted
    with tempfile.TemporaryDirectory() as temporary:
        for number in range(4):
            write_recording(Path(temporary, "source", "train", f"{number}.wav"), 120)
        for name in ("folder", "musicnet/44k"):
            prepare(name, Path(temporary, "source"), temporary, workers=1)
        for name in _CONFIGS:
            own = (
                {**shifted.overrides, "data.train": "musicnet/44k"}
                if name == "invariant"
                else {"data.train": "folder"}
            )
            config = resolve(name, {"data.dir": temporary, "data.unlabelled": "", **own})
            pipeline, method = build(config)
            batches = build_batches(config, pipeline)[0]
            with forms_of("plain"):
                flops = (
                    build_sharded(config, pipeline, method, jax.devices())
                    .trace()
                    .lower()
                    .cost_analysis()["flops"]
                )
            seconds = []
            for step in range(_BATCHES * repeats):
                start = time.process_time()
                batches(step)
                seconds.append(time.process_time() - start)
            cost = np.median(seconds)
            gain = f"{_speed(batches, 2) / _speed(batches, 1):.2f}" if name == "invariant" else ""
            yield name, f"{1 / cost:.1f}", f"{cost * 4 * _ACCELERATOR_FLOPS / flops:.1f}", gain


def _speed(batches: "Batches", workers: int) -> float:
    from amt_jax.training.feeding import loading

    with loading(batches, range(10 * _BATCHES), workers, threads=0) as stream:
        moments = [time.perf_counter() for _ in stream][_BATCHES:]
    return len(moments) / (moments[-1] - moments[0])
