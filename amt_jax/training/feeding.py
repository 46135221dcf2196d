"""Batches on their way to the devices."""

import contextlib
import functools
import logging
import pickle
import signal
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from amt_jax import registry
from amt_jax.data.batches import BatchAt, HostBatch
from amt_jax.data.workers import follow_parent
from amt_jax.methods.method import Batch
from amt_jax.training.sharding import Sharded

_STARVED = 0.2  # of the time
_WARMING_SECONDS = 30  # waiting before this is start-up, and gets no warning
_log = logging.getLogger(__name__)


@contextlib.contextmanager
def prefetched(
    batches: BatchAt, sharded: Sharded, steps: range, workers: int = 0
) -> Iterator[Iterator[Batch]]:
    """These steps' batches on the devices. Each is loaded while earlier steps run."""
    load = functools.partial(batches, share=sharded.share)
    with loading(load, steps, workers, threads=min(2 * len(sharded.mesh.local_devices), 16)) as rows:
        yield map(sharded.put_batch, rows)


@contextlib.contextmanager
def loading(
    load: Callable[[int], HostBatch], steps: range, workers: int, threads: int
) -> Iterator[Iterator[HostBatch]]:
    """Loads ahead in `workers` other processes, or with none of those in `threads` of this one."""
    import grain  # not on Windows, where opening the dataset has already failed with a message
    from absl import flags

    dataset = grain.MapDataset.source(steps).map(_Portable(load) if workers else load)
    if workers:
        flags.FLAGS.mark_as_parsed()  # Grain reads some of its own
        in_turn = dataset.to_iter_dataset(grain.ReadOptions(num_threads=0, prefetch_buffer_size=0))
        ahead = in_turn.mp_prefetch(grain.MultiprocessingOptions(workers, 2), worker_init_fn=_start_worker)
    else:
        ahead = dataset.to_iter_dataset(grain.ReadOptions(threads, prefetch_buffer_size=threads + 2))
    with contextlib.closing(iter(ahead)) as rows:
        yield rows


class _Portable:
    """In another process, it imports the user's modules before it unpickles what they define."""

    def __init__(self, load: Callable[[int], HostBatch]) -> None:
        self._load = load

    def __call__(self, step: int) -> HostBatch:
        return self._load(step)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[list[str], bytes]]:
        import cloudpickle

        return _arrived, (registry.imported(), cloudpickle.dumps(self._load))


def _arrived(imports: list[str], pickled: bytes) -> _Portable:
    registry.import_modules(imports)
    return _Portable(pickle.loads(pickled))


def _start_worker(index: int, count: int) -> None:
    follow_parent()
    signal.signal(
        signal.SIGTERM, signal.SIG_IGN
    )  # a scheduler warns every process, and the run must still save


class Pace:
    """How fast a run goes between two readings, and how much of that time it waits for its batches."""

    def __init__(self, flops_a_step: float) -> None:
        self._flops, self._warned, self._began = flops_a_step, False, time.monotonic()
        self.restart()

    def restart(self) -> None:
        self._since, self._steps, self._waited = time.monotonic(), 0, 0.0

    def watching(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        asked = time.monotonic()
        for batch in batches:
            self._steps, self._waited = self._steps + 1, self._waited + time.monotonic() - asked
            yield batch
            asked = time.monotonic()

    def read(self) -> dict[str, float]:
        seconds = time.monotonic() - self._since
        speed, share = self._steps / seconds, self._waited / seconds
        if share > _STARVED and not self._warned and self._since - self._began > _WARMING_SECONDS:
            _log.warning(
                "the run waits for data %.0f%% of the time; give it more config.data.workers",
                100 * share,
            )
            self._warned = True
        return {"steps_per_second": speed, "data_wait": share, "flops_per_second": speed * self._flops}
