"""Training steps and inference, against the PyTorch baselines."""

import contextlib
import multiprocessing
import re
import statistics
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.sides import Jax, Torch, timed

NAMES = ("onsets_frames_gan", "unet_reconstruction", "reconvat", "diffroll", "invariant")
HEADINGS = (
    *("System", "Task", "PyTorch, s", "amt-jax, s", "Ratio", "bfloat16, s", "Compile, s"),
    *("Peak MB, PyTorch / amt-jax", "Share of matmul peak", "Largest output difference"),
)
_side: Any = None


def rows(names: Sequence[str], repeats: int, bfloat16: bool) -> Iterator[Sequence[str]]:
    ratios = []
    for name in names:
        with contextlib.ExitStack() as stack:
            spawn = multiprocessing.get_context("spawn")
            sides = [stack.enter_context(ProcessPoolExecutor(1, spawn)) for _ in range(2 + bfloat16)]
            sides[0].submit(_make, Torch, name).result()
            weights = sides[0].submit(_call, "weights").result()
            for side, dtype in zip(sides[1:], ("float32", "bfloat16"), strict=False):
                side.submit(_make, Jax, name, dtype, weights).result()
            for task in ("inference", "training"):  # in this order, while the weights are still equal
                ratio, row = _compare(sides, task, repeats)
                ratios += [ratio] * (name != "diffroll")
                yield name, task, *row
    if ratios:
        yield (
            "Geometric mean, without diffroll",
            "",
            "",
            "",
            f"{statistics.geometric_mean(ratios):.2f}",
            *[""] * 5,
        )


def _compare(sides: list[ProcessPoolExecutor], task: str, repeats: int) -> tuple[float, list[str]]:
    """The sides take turns at every repeat, so that a change in the machine's load meets them all."""
    compile_seconds = [side.submit(_call, "prepare", task).result() for side in sides][1]
    (theirs, flops), ours = sides[0].submit(_counting_flops).result(), sides[1].submit(_call, "run").result()
    for side in sides[2:]:
        side.submit(_call, "run").result()
    turns = [[*(side.submit(_time).result() for side in sides), _matmul_peak()] for _ in range(repeats)]
    torch, jax, *halved, peak = np.median(turns, axis=0)
    return torch / jax, [
        *(f"{x:.2f}" for x in (torch, jax, torch / jax)),
        f"{halved[0]:.2f}" if halved else "",
        f"{compile_seconds:.0f}",
        " / ".join(f"{side.submit(_peak_megabytes).result():,}" for side in sides[:2]),
        f"{flops / jax / peak:.0%}",
        "" if ours is None else f"{np.abs(ours - theirs).max():.0e}",
    ]


def _make(kind: type, *arguments: Any) -> None:
    global _side
    _side = kind(*arguments)


def _call(method: str, *arguments: Any) -> Any:
    return getattr(_side, method)(*arguments)


def _time() -> float:
    return timed(_side.run)[1]


def _counting_flops() -> tuple[Any, int]:
    """The baseline's products and convolutions, as PyTorch counts them. It leaves out the LSTMs."""
    from torch.utils.flop_counter import FlopCounterMode

    with FlopCounterMode(display=False) as counter:
        return _side.run(), counter.get_total_flops()


def _peak_megabytes() -> int:
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) // 1000


def _matmul_peak() -> float:
    square = np.ones((2_048, 2_048), np.float32)
    peak = 2 * 2_048**3 / min(timed(lambda: square @ square)[1] for _ in range(2))
    time.sleep(0.2)  # OpenBLAS's threads spin for a while
    return peak
