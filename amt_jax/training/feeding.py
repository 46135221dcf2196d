"""Batches on their way to the devices."""

import logging
import time
from collections.abc import Iterable, Iterator

import grain
import jax

from amt_jax.data.batches import Batches
from amt_jax.methods.method import Batch
from amt_jax.training.sharding import Sharded

_STARVED = 0.2  # of the time
_WARMING_SECONDS = 30  # before which waiting says little
_log = logging.getLogger(__name__)


def prefetched(batches: Batches, sharded: Sharded, steps: range) -> Iterator[Batch]:
    """These steps' batches, which are read and put on the devices while earlier steps run."""

    def load(step: int) -> Batch:
        return sharded.put_batch(batches(step, jax.process_index(), jax.process_count()))

    threads = min(2 * jax.local_device_count(), 16)
    options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=threads + 2)
    return iter(grain.MapDataset.source(steps).map(load).to_iter_dataset(options) if steps else ())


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
                "the run waits for data %.0f%% of the time; `amt-jax doctor` tells more", 100 * share
            )
            self._warned = True
        return {"steps_per_second": speed, "data_wait": share, "flops_per_second": speed * self._flops}
