"""A short check of a machine or a cluster, before days are spent on it."""

import collections
import contextlib
import copy
import dataclasses
import functools
import math
import os
import socket
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np
from ml_collections import ConfigDict

from amt_jax.data.batches import Share
from amt_jax.diagnostics import comparing
from amt_jax.errors import InputError
from amt_jax.host import accelerators, processes
from amt_jax.host.buckets import anywhere, is_remote
from amt_jax.methods.method import State
from amt_jax.training.build import build, build_batches, build_resampling, build_sharded
from amt_jax.training.checkpoints import Checkpoints
from amt_jax.training.feeding import prefetched
from amt_jax.training.sharding import Sharded
from amt_jax.training.validation import Validation

_TIMING_SECONDS = 5.0
_MOST_TIMED = 200
_FIRST_ROW = Share((0,), 2**31)
_TOLERATED_WAIT = 600  # seconds of a whole run


@dataclasses.dataclass(frozen=True)
class Finding:
    verdict: Literal["ok", "FAIL", "skip"]
    subject: str
    text: str  # what was seen, and after a failure the cure


class _Skipped(Exception):
    """The check cannot be made here, for the reason given."""


def examine(config: ConfigDict, workdir: str | None) -> Iterator[Finding]:
    """Every process must call it. A check is skipped if one that it depends on has failed."""
    doctor = _Doctor(config, workdir)
    failed: set[str] = set()
    checks: list[tuple[str, Callable[[], str], set[str]]] = [
        ("devices", devices, set()),
        ("mesh", doctor.mesh, set()),
        ("workdir", doctor.storage, {"mesh"}),
        ("group", doctor.group, {"mesh", "workdir"}),
        ("data", doctor.data, set()),
        ("front end", doctor.front_end, {"data"}),
        ("LSTM", lstm, set()),
        ("loss", doctor.loss, {"data"}),
        ("gradient", doctor.gradient, {"data"}),
        ("speed", doctor.speed, {"mesh", "data"}),
        ("run", doctor.duration, {"mesh", "data"}),
    ]
    for subject, check, needs in checks:
        try:
            if needs & failed:
                raise _Skipped(f"fix the {' and '.join(sorted(needs & failed))} first")
            yield Finding("ok", subject, check())
        except _Skipped as reason:
            yield Finding("skip", subject, str(reason))
        except (InputError, OSError) as error:
            failed.add(subject)
            yield Finding("FAIL", subject, str(error))
        except jax.errors.JaxRuntimeError as error:
            failed.add(subject)
            memory = "RESOURCE_EXHAUSTED" in str(error)
            cure = "raise config.accumulate or mesh.fsdp" if memory else "check JAX's build and the drivers"
            yield Finding("FAIL", subject, f"{error!s:.300}; {cure}")


def devices() -> str:
    def describe() -> str:
        if fault := accelerators.unused():
            raise InputError(f"{fault}, and unset JAX_PLATFORMS")
        kinds = collections.Counter(device.device_kind for device in jax.local_devices())
        return f"{socket.gethostname()} ({', '.join(f'{count} x {kind}' for kind, count in kinds.items())})"

    hosts = processes.gather(describe)
    _check_slurm_gpus()
    return f"{len(hosts)} process{'es' if len(hosts) > 1 else ''}: {', '.join(hosts)}"


def lstm() -> str:
    """Checks this platform's LSTM kernel, even if the config's model has no LSTM."""
    return _judge("LSTM", max(processes.gather(comparing.lstm_gap)), "the plain form on the CPU")


def _check_slurm_gpus() -> None:
    """Under Slurm, JAX uses one GPU in each task, even if the task was given several."""

    def tally() -> tuple[str, int, int]:
        used = sum(device.platform == "gpu" for device in jax.local_devices())
        return socket.gethostname(), used, int(os.environ.get("SLURM_GPUS_ON_NODE") or 0)

    tasks = processes.gather(tally)
    for host, _, held in tasks:
        if 0 < (used := sum(count for name, count, _ in tasks if name == host)) < held:
            raise InputError(
                f"{host} holds {held} GPUs for this job, and JAX uses {used}; run one task for each GPU, "
                f"with --ntasks-per-node={held}"
            )


class _Doctor:
    def __init__(self, config: ConfigDict, workdir: str | None) -> None:
        self._config, self._workdir = config, workdir
        self._pipeline, self._learner = build(config)
        self._seconds_a_step: float | None = None

    def mesh(self) -> str:
        self._sharded = build_sharded(self._config, self._pipeline, self._learner, jax.devices())
        self._state: State = jax.block_until_ready(self._sharded.init())
        shape = self._sharded.mesh.shape
        return f"{shape['data']} data x {shape['fsdp']} FSDP, for a batch of {self._config.batch_size}"

    def storage(self) -> str:
        if not self._workdir:
            raise _Skipped("pass --workdir to check where the run will write")
        with _scratch(self._workdir) as folder:
            seconds = _save_and_restore(self._sharded, self._state, folder)
        size = sum(x.nbytes for x in jax.tree.leaves(self._state)) / 1e6
        return f"wrote, read and removed a checkpoint of {size:,.1f} MB; writing took {seconds:.1f} s"

    def group(self) -> str:
        """The two halves of the cluster work at once, as a table's trainings do."""
        if (count := processes.count()) == 1:
            raise _Skipped("there is one process")
        processes.allow_groups()
        half = jax.process_index() >= count // 2
        group = [device for device in jax.devices() if (device.process_index >= count // 2) == half]

        def work(folder: str | None) -> None:
            with processes.on_devices(group):
                config = copy.deepcopy(self._config)
                config.mesh.fsdp = math.gcd(config.mesh.fsdp, len(group))
                sharded = build_sharded(config, self._pipeline, self._learner, group)
                state = processes.together(sharded.init)
                if folder:
                    _save_and_restore(sharded, state, f"{folder}/{half:d}")

        with _scratch(self._workdir) if self._workdir else contextlib.nullcontext() as folder:
            processes.gather(lambda: work(folder))
        saved = ", and each saved a checkpoint" if self._workdir else ""
        return f"groups of {count // 2} and {count - count // 2} worked side by side{saved}"

    def data(self) -> str:
        self._batches, fingerprints = processes.together(lambda: build_batches(self._config, self._pipeline))
        processes.together(lambda: Validation(self._config, self._pipeline))
        if any(theirs != fingerprints for theirs in processes.gather(lambda: fingerprints)):
            raise InputError("the hosts hold different data; point config.data.dir at one shared copy")
        return f"every host opens the same {', '.join(fingerprints)}"

    def front_end(self) -> str:
        if jax.default_backend() == "cpu":
            raise _Skipped("there is no accelerator to compare with the CPU")
        gap = max(processes.gather(lambda: comparing.front_end_gap(self._pipeline, self._example)))
        return _judge("front end", gap, "the CPU's")

    def loss(self) -> str:
        return _judge("loss", self._step_gaps[0], "that of XLA's plain CPU kernels")

    def gradient(self) -> str:
        return _judge("gradient", self._step_gaps[1], "that of XLA's plain CPU kernels")

    @functools.cached_property
    def _step_gaps(self) -> list[float]:
        """Without an accelerator, this still compares our CPU kernels with XLA's."""
        return np.max(
            processes.gather(lambda: comparing.step_gaps(self._config, self._example)), axis=0
        ).tolist()

    @functools.cached_property
    def _example(self) -> Any:
        return build_resampling(self._config, self._pipeline)(self._batches(1, _FIRST_ROW))  # type: ignore[arg-type]

    def speed(self) -> str:
        step = self._sharded.compile()

        def run_step() -> None:
            self._state, metrics = step(self._state, batch, np.int32(1))
            jax.block_until_ready(metrics)

        with prefetched(self._batches, self._sharded, range(1, 2**31), self._config.data.workers) as stream:
            batch = next(stream)
            computing, loading = _seconds(run_step), _seconds(lambda: next(stream), warm_up=32)
        self._seconds_a_step = max(computing, loading)
        seen = f"a step takes {1000 * computing:,.1f} ms, and its batch {1000 * loading:,.1f} ms"
        if (loading - 1.1 * computing) * self._config.steps > _TOLERATED_WAIT:
            raise InputError(
                f"{seen}, so the devices would wait; give each process more cores and config.data.workers, "
                "or use fewer effects in config.augment"
            )
        return seen

    def duration(self) -> str:
        if self._seconds_a_step is None:
            raise _Skipped("no step could be timed")
        hours = self._config.steps * self._seconds_a_step / 3600
        return f"about {hours:,.2f} hours for {self._config.steps:,} steps, without validation and saving"


def _save_and_restore(sharded: Sharded, state: State, folder: str) -> float:
    """Returns the seconds that saving took."""
    start = time.monotonic()
    with contextlib.closing(Checkpoints(folder)) as checkpoints:
        checkpoints.save(1, state)
        checkpoints.wait()
        seconds, restored = time.monotonic() - start, checkpoints.restore(sharded.like)
    written, read = (jax.tree.leaves(sharded.to_host(x)) for x in (state, restored))
    if not all(map(np.array_equal, written, read)):
        raise InputError(f"{folder}: a checkpoint came back changed; use other storage")
    return seconds


def _judge(subject: str, gap: float, reference: str) -> str:
    seen = f"differs from {reference} by {gap:.1e} of its size"
    if not gap <= comparing.TOLERANCES[subject]:
        raise InputError(f"it {seen}; try config.dtype=float32, or JAX_DEFAULT_MATMUL_PRECISION=highest")
    return seen


def _seconds(work: Callable[[], object], warm_up: int = 1) -> float:
    """The slowest process's time for one call. All make equally many calls, as steps are shared."""

    def timed(count: int) -> float:
        start = time.monotonic()
        for _ in range(count):
            work()
        seconds = (time.monotonic() - start) / count
        return max(processes.gather(lambda: seconds))

    return timed(int(np.clip(_TIMING_SECONDS / timed(warm_up), 2, _MOST_TIMED)))


@contextlib.contextmanager
def _scratch(workdir: str) -> Iterator[str]:
    """A new folder in the workdir that every process sees. It is removed afterwards, with any new parents."""
    name = processes.on_first(lambda: f".doctor-{uuid.uuid4().hex[:12]}")
    folder = processes.together(lambda: anywhere(workdir) / name)
    made = [] if is_remote(workdir) else [parent for parent in Path(folder).parents if not parent.exists()]

    def remove() -> None:
        if folder.exists():
            folder.rmtree()
        for parent in made:
            with contextlib.suppress(OSError):  # a run may have begun there meanwhile
                parent.rmdir()

    try:
        if not processes.all_see(str(folder)):
            raise InputError(f"the hosts do not share {workdir}; use shared storage or a bucket")
        yield str(folder)
    finally:
        processes.gather(lambda: None)  # every process has finished reading
        processes.on_first(remove)
