"""Batches on their way to the devices."""

from collections.abc import Iterator

import grain
import jax

from amt_jax.data.batches import Batches
from amt_jax.methods.method import Batch
from amt_jax.training.sharding import Sharded


def prefetched(batches: Batches, sharded: Sharded, steps: range) -> Iterator[Batch]:
    """These steps' batches, which are read and put on the devices while earlier steps run."""

    def load(step: int) -> Batch:
        return sharded.put_batch(batches(step, jax.process_index(), jax.process_count()))

    threads = min(2 * jax.local_device_count(), 16)
    options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=threads + 2)
    return iter(grain.MapDataset.source(steps).map(load).to_iter_dataset(options) if steps else ())
