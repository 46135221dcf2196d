"""Resamples the crops of `config.data.resident` on the device."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from amt_jax.kernels.resampling import resampled
from amt_jax.methods.method import Batch, Learner, Metrics, State


@dataclasses.dataclass(frozen=True)
class Resampling:
    """Turns stored samples into a batch's `audio`."""

    samples: int
    fastest: float

    def __call__(self, batch: Batch) -> Batch:
        if "stored" not in batch:
            return batch
        rest = {name: x for name, x in batch.items() if name not in ("stored", "scale", "stride")}
        audio = resampled(batch["stored"].astype(jnp.float32), batch["stride"], self.samples, self.fastest)
        return {"audio": audio * batch["scale"][:, None], **rest}


@dataclasses.dataclass(frozen=True)
class OnResampled:
    learner: Learner
    resampling: Resampling

    def init(self, key: PRNGKeyArray) -> State:
        return self.learner.init(key)

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]:
        return self.learner.step(state, self.resampling(batch), key)
