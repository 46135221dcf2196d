"""Each system on one accelerator: checked against the CPU, and timed beside its PyTorch twin."""

import dataclasses
import importlib.util
import json
import multiprocessing
import os
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from amt_jax.configs.loading import resolve
from amt_jax.data.workers import follow_parent
from amt_jax.host.files import write_text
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

    device: str = ""
    gaps: Sequence[float] | str = "out of time"
    compile_seconds: float | str = ""
    ours: float | str = "out of time"
    twin: float | str = "out of time"


@dataclasses.dataclass(frozen=True)
class Record:
    """Each figure is saved as it comes, so neither a crash nor a cut loses it."""

    folder: Path
    batch_size: int | None

    def read(self, name: str) -> Result:
        return Result(**json.loads(path.read_text())) if (path := self._path(name)).exists() else Result()

    def write(self, name: str, **figures: Any) -> None:
        write_text(self._path(name), json.dumps(dataclasses.asdict(self.read(name)) | figures))

    def lacking(self, names: Sequence[str], figure: str) -> list[str]:
        return [name for name in names if isinstance(getattr(self.read(name), figure), str)]

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}-batch-{self.batch_size or 'usual'}.json"


def rows(
    names: Sequence[str], batch_size: int | None, minutes: float, workdir: Path | None
) -> Iterator[Sequence[str]]:
    """Exits with an error, after the last row, if a system failed or disagrees with the CPU."""
    start = time.monotonic()
    with tempfile.TemporaryDirectory() as scratch:
        record = Record(workdir or Path(scratch), batch_size)
        # The two frameworks do not share a GPU well, so one's process ends before the other's begins.
        _apart(_time_twins, record, names, seconds=60 * minutes * _TWINS_END)
        left = start + 60 * minutes * _COMPILING_ENDS - time.monotonic()
        status = _apart(_time_ours, record, names, time.time() + left, seconds=left + 60 * minutes)
        results = {name: record.read(name) for name in names}
    for name, result in results.items():
        yield f"`{name}`", result.device, str(_config(name, batch_size).batch_size), *_cells(result)
    if status:
        raise SystemExit(f"error: the process that runs JAX crashed or hung (status {status})")
    if wrong := [name for name, result in results.items() if _is_wrong(result)]:
        raise SystemExit(f"error: {', '.join(wrong)} failed, or disagreed with the CPU")


def _apart(work: Callable[..., None], *arguments: Any, seconds: float) -> int | None:
    """Runs it in a process of its own, for so long at most, and gives the exit status."""
    process = multiprocessing.get_context("spawn").Process(target=_to_the_end, args=(work, *arguments))
    process.start()
    try:
        process.join(seconds)
    finally:
        process.kill()
        process.join()
    return process.exitcode


def _to_the_end(work: Callable[..., None], *arguments: Any) -> None:
    follow_parent()
    work(*arguments)
    os._exit(0)  # without waiting for a compiler that is late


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


def _time_twins(record: Record, names: Sequence[str]) -> None:
    for name in record.lacking(names, "twin"):
        record.write(name, twin=_attempt(_time_twin, name, record.batch_size))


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


def _time_ours(record: Record, names: Sequence[str], deadline: float) -> None:
    """Everything compiles at once, a thread for each. Then the steps are timed one at a time."""
    import jax

    (cache := record.folder / "compiled").mkdir(mode=0o700, parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(cache))
    configs, starts, writing = (
        {name: _config(name, record.batch_size) for name in names},
        {},
        threading.Lock(),
    )

    def write(name: str, **figures: Any) -> None:
        with writing:
            record.write(name, device=jax.local_devices()[0].device_kind, **figures)

    def compile_step(name: str) -> None:
        if isinstance(compiled := _attempt(_compile, configs[name]), str):
            write(name, ours=compiled)
        else:  # a second time, it came from the cache
            write(name, compile_seconds=record.read(name).compile_seconds or compiled[0])
            starts[name] = compiled[1]

    def check(name: str) -> None:
        write(name, gaps=_attempt(_check, configs[name]))

    pool = ThreadPoolExecutor(os.cpu_count())
    work = [pool.submit(compile_step, name) for name in record.lacking(names, "ours")]
    work += [pool.submit(check, name) for name in record.lacking(names, "gaps")]
    wait(work, max(deadline - time.time(), 0))
    pool.shutdown(wait=False, cancel_futures=True)
    for name, start in list(starts.items()):
        write(name, ours=_attempt(lambda x: _step_seconds(x()), start))


def _check(config: ConfigDict) -> list[float]:
    from amt_jax.diagnostics.comparing import step_gaps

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


def _attempt(work: Callable[..., Any], *arguments: Any) -> Any:
    """One system's failure must not cost the table of the others."""
    try:
        return work(*arguments)
    except Exception as error:
        return f"FAILED: {type(error).__name__}: {' '.join(str(error).split()):.120}"


def _disagrees(gaps: Sequence[float]) -> bool:
    from amt_jax.diagnostics.comparing import TOLERANCES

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
