"""A method of your own: on unlabelled audio, the model learns to agree with an average of its past selves.

amt-jax train --config piano:small --workdir runs/taught --import examples/mean_teacher.py \\
  --config.mean_teacher.enabled=True
"""

import dataclasses
from typing import Any

import jax
import optax

from amt_jax import research


@research.register("method", "mean_teacher")
class MeanTeacher(research.Method):
    # These fields are the keys of config.mean_teacher.
    weight: float = 1.0
    decay: float = 0.99
    noise: float = 0.05

    def unlabelled_crops(self, batch_size: int) -> int:
        return batch_size

    def loss(self, inner: Any, pipeline: Any, variables: Any, batch: Any, key: jax.Array) -> Any:
        supervised, outcome = inner(variables, batch, key)
        noise_key, dropout_key = jax.random.split(jax.random.fold_in(key, 7))
        features = pipeline.features(batch["unlabelled"])
        noisy = features + self.noise * jax.random.normal(noise_key, features.shape)
        student, _ = pipeline.apply(variables, noisy, key=dropout_key)
        disagreement = optax.squared_error(pipeline.result(student)["frame"], batch["taught"]).mean()
        return supervised + self.weight * disagreement, outcome.logging(disagreement=disagreement)

    # Most methods need only `loss`. This one also keeps something from step to step.
    def learner(self, inner: Any, pipeline: Any, make_optimizer: Any) -> "WithTeacher":
        return WithTeacher(inner, pipeline, self.decay)


@dataclasses.dataclass(frozen=True)
class WithTeacher:
    inner: Any
    pipeline: Any
    decay: float

    def init(self, key: jax.Array) -> research.State:
        state = self.inner.init(key)
        return state._replace(extra={"teacher": state.variables, "inner": state.extra})

    def step(self, state: research.State, batch: Any, key: jax.Array) -> tuple[research.State, Any]:
        teacher = state.extra["teacher"]
        passes, _ = self.pipeline.apply(teacher, self.pipeline.features(batch["unlabelled"]))
        batch = {**batch, "taught": self.pipeline.result(passes)["frame"]}
        state, metrics = self.inner.step(state._replace(extra=state.extra["inner"]), batch, key)
        teacher = optax.incremental_update(state.variables, teacher, 1 - self.decay)
        return state._replace(extra={"teacher": teacher, "inner": state.extra}), metrics
