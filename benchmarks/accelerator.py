"""Each system on one accelerator: checked against the CPU, and timed beside its PyTorch twin."""

import dataclasses
import importlib.util
import multiprocessing
import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.pool import ThreadPool
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from amt_jax.configs.loading import resolve
from benchmarks.sides import Arrays, timed

HEADINGS = (
    *("System", "Device", "Batch", "Loss / gradient, off the CPU's", "Compile, s"),
    *("amt-jax, ms", "PyTorch, ms", "Ratio"),
)
_LARGEST_BATCH = 8  # crops; about what one device of a host gets
_CHECKED_FRAMES = 64
_MOST_STEPS, _STEP_SECONDS = 20, 2.0
# Shares of the time allowed. What is left after these is for timing our steps.
_TWINS_END, _COMPILING_ENDS = 0.25, 0.85


@dataclasses.dataclass
class Result:
    """A text in place of a figure says why there is none."""

    gaps: Sequence[float] | str = "out of time"
    compile_seconds: float | str = ""
    ours: float | str = "out of time"
    twin: float | str = "out of time"


def rows(names: Sequence[str], batch_size: int | None, minutes: float) -> Iterator[Sequence[str]]:
    """Exits with an error, after the last row, if a system failed or disagrees with the CPU."""
    start, results = time.monotonic(), {name: Result() for name in names}
    _time_twins(results, batch_size, start + 60 * minutes * _TWINS_END)
    with multiprocessing.get_context("spawn").Pool(1) as pool:  # leaving it ends a compiler that is late
        seconds = start + 60 * minutes * _COMPILING_ENDS - time.monotonic()
        ours = _outcome(pool.apply_async(_time_ours, (results, batch_size, seconds)), start + 120 * minutes)
    if isinstance(ours, str):  # a pool waits for ever for a process that has crashed
        raise SystemExit(f"error: the process that runs JAX gave no result ({ours})")
    device, results = ours
    for name, result in results.items():
        yield f"`{name}`", device, str(_config(name, batch_size).batch_size), *_cells(result)
    if wrong := [name for name, result in results.items() if _is_wrong(result)]:
        raise SystemExit(f"error: {', '.join(wrong)} failed, or disagreed with the CPU")


def _config(name: str, batch_size: int | None) -> ConfigDict:
    config = resolve(name, {"data.resident": False})
    if config.data.frames > 1:  # Thickstun's 150 windows are tiny
        config.batch_size = batch_size or min(config.batch_size, _LARGEST_BATCH)
    return config


def _made_up_batch(config: ConfigDict) -> Arrays:
    from amt_jax.training.build import batch_shapes, build

    rng, batch = np.random.default_rng(0), {}
    for name, like in batch_shapes(config, build(config)[0]).items():
        if name in ("audio", "unlabelled"):
            batch[name] = rng.normal(0, 0.1, like.shape).astype(like.dtype)
        else:
            batch[name] = (rng.random(like.shape) < (1 if like.dtype == bool else 0.05)).astype(like.dtype)
    return batch


def _time_twins(results: dict[str, Result], batch_size: int | None, deadline: float) -> None:
    """In a process that ends before ours begins, since the two frameworks do not share a GPU well."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        for name, result in results.items():
            result.twin = _outcome(pool.apply_async(_time_twin, (name, batch_size)), deadline)


def _time_twin(name: str, batch_size: int | None) -> float | str:
    from amt_jax.host.startup import has_tpu

    if has_tpu() or not importlib.util.find_spec("torch"):
        return "not run"
    os.environ["JAX_PLATFORMS"] = "cpu"
    import torch

    from benchmarks.baselines import BASELINES

    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if device.type == "cpu" and os.path.exists("/dev/nvidia0"):
        return "not built for CUDA"
    torch.set_default_device(device)
    torch.set_float32_matmul_precision("high" if device.type == "cuda" else "highest")  # as JAX does
    torch.backends.cudnn.benchmark = True
    twin = BASELINES[name]()
    batch = {key: torch.tensor(x) for key, x in _made_up_batch(_config(name, batch_size)).items()}

    def step() -> None:
        twin.train_step(batch)
        torch.get_device_module(device).synchronize()

    return _step_seconds(step)


def _time_ours(
    results: dict[str, Result], batch_size: int | None, seconds: float
) -> tuple[str, dict[str, Result]]:
    """Everything compiles at once, a thread for each. Then the steps are timed one at a time."""
    deadline = time.monotonic() + seconds
    import jax

    configs = {name: _config(name, batch_size) for name in results}
    pool = ThreadPool(min(2 * len(configs), os.cpu_count() or 1))
    compiling = {name: pool.apply_async(_compile, (config,)) for name, config in configs.items()}
    checking = {name: pool.apply_async(_check, (config,)) for name, config in configs.items()}
    for name, result in results.items():
        result.gaps = _outcome(checking[name], deadline)
    for name, result in results.items():
        if isinstance(compiled := _outcome(compiling[name], deadline), str):
            result.ours = compiled
        else:
            result.compile_seconds, start = compiled
            result.ours = _outcome(ThreadPool(1).apply_async(lambda x: _step_seconds(x()), (start,)), None)
    return jax.local_devices()[0].device_kind, results


def _check(config: ConfigDict) -> list[float]:
    from amt_jax.training.comparing import step_gaps

    short = resolve(config, {"data.frames": min(config.data.frames, _CHECKED_FRAMES), "batch_size": 1})
    return step_gaps(short, _made_up_batch(short))


def _compile(config: ConfigDict) -> tuple[float, Callable[[], Callable[[], None]]]:
    """Gives the seconds that it took, and a function that puts the state on the device and gives the step."""
    import jax

    from amt_jax.training.build import build, build_sharded

    sharded = build_sharded(config, *build(config), jax.local_devices()[:1])
    (compiled, seconds), init = timed(sharded.compile), sharded.init.lower().compile()

    def start() -> Callable[[], None]:
        state, batch = init(), sharded.put_batch(_made_up_batch(config))

        def step() -> None:
            nonlocal state
            state, metrics = compiled(state, batch, np.int32(1))
            if not np.isfinite(metrics["loss"]):
                raise FloatingPointError("the loss is not finite")

        return step

    return seconds, start


def _step_seconds(step: Callable[[], None]) -> float:
    step()
    seconds: list[float] = []
    while len(seconds) < _MOST_STEPS and sum(seconds) < _STEP_SECONDS:
        seconds.append(timed(step)[1])
    return statistics.median(seconds)


def _outcome(work: Any, deadline: float | None) -> Any:
    """One system's failure must not cost the table of the others."""
    try:
        return work.get(deadline and max(deadline - time.monotonic(), 0))
    except multiprocessing.TimeoutError:
        return "out of time"
    except Exception as error:
        return f"FAILED: {type(error).__name__}: {' '.join(str(error).split()):.120}"


def _disagrees(gaps: Sequence[float]) -> bool:
    from amt_jax.training.comparing import TOLERANCES

    return not (gaps[0] <= TOLERANCES["loss"] and gaps[1] <= TOLERANCES["gradient"])


def _is_wrong(result: Result) -> bool:
    failed = any(str(x).startswith("FAILED") for x in (result.gaps, result.ours))
    return failed or (not isinstance(result.gaps, str) and _disagrees(result.gaps))


def _cells(result: Result) -> list[str]:
    gaps, ours, twin = result.gaps, result.ours, result.twin
    if not isinstance(gaps, str):
        gaps = "{:.0e} / {:.0e}".format(*gaps) + " TOO FAR" * _disagrees(gaps)
    return [
        gaps,
        f"{result.compile_seconds:.0f}" if result.compile_seconds else "",
        *(x if isinstance(x, str) else f"{1000 * x:,.1f}" for x in (ours, twin)),
        "" if isinstance(ours, str) or isinstance(twin, str) else f"{twin / ours:.2f}",
    ]
