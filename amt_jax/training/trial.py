"""A few steps of a training, to see that it learns and how fast it goes. Nothing is kept."""

import dataclasses
import logging
import math
import statistics
import time

import numpy as np
from ml_collections import ConfigDict

from amt_jax.host import processes, progress
from amt_jax.host.allocator import release_holes
from amt_jax.training.build import build, build_batches, build_sharded
from amt_jax.training.feeding import prefetched
from amt_jax.training.start import first_state

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Trial:
    """Both losses are of one batch that the trial does not train on, with the same random draws."""

    first_loss: float
    last_loss: float
    seconds_a_step: float

    @property
    def fault(self) -> str | None:
        if not (math.isfinite(self.first_loss) and math.isfinite(self.last_loss)):
            return "the loss is not finite"
        return None if self.last_loss < self.first_loss else "the loss does not fall"


def try_training(config: ConfigDict, steps: int) -> Trial:
    """Takes the first `steps` of the config's own schedule."""
    pipeline, learner = build(config)
    sharded = build_sharded(config, pipeline, learner, processes.devices())
    batches, _ = processes.together(lambda: build_batches(config, pipeline))
    _log.info("trying it on %d x %s", sharded.mesh.size, processes.devices()[0].device_kind)
    state, step = first_state(sharded, config), sharded.compile()
    with (
        prefetched(batches, sharded, range(steps + 1), config.data.workers) as stream,
        progress.task("trying", steps, "step") as advance,
    ):
        probe = next(stream)  # of step 0, which no run takes
        first_loss, moments = sharded.loss(step, state, probe), [time.monotonic()]
        for number, batch in enumerate(stream, start=1):
            state, metrics = step(state, batch, np.int32(number))
            release_holes()
            loss = float(metrics["loss"])
            moments.append(time.monotonic())
            advance(1)
            if not math.isfinite(loss):
                break
    last_loss = sharded.loss(step, state, probe) if math.isfinite(loss) else loss
    return Trial(first_loss, last_loss, statistics.median(np.diff(moments)))
