"""What the training loop asks of a method, and the plainest one: descent on a loss."""

import dataclasses
from typing import NamedTuple, Protocol

import jax
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables

Batch = dict[
    str, Array
]  # `audio` and the heads' targets, each with `has_NAME`, and for VAT `unlabelled` audio
Scalar = Float[Array, ""]
Metrics = dict[str, Scalar]


class State(NamedTuple):
    variables: Variables
    optimizer: optax.OptState
    extra: PyTree = None  # whatever else a method trains


class Method(Protocol):
    def init(self, key: PRNGKeyArray) -> State: ...

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]: ...


class Outcome(NamedTuple):
    """What a loss finds on its way: the transcription as probabilities, and what is kept or logged."""

    rolls: Rolls
    batch_stats: PyTree
    metrics: Metrics


class Loss(Protocol):
    def __call__(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]: ...


@dataclasses.dataclass(frozen=True)
class Descent:
    pipeline: Pipeline
    loss: Loss
    optimizer: optax.GradientTransformation

    def init(self, key: PRNGKeyArray) -> State:
        variables = self.pipeline.init(key)
        return State(variables, self.optimizer.init(variables["params"]))

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]:
        def loss(params: PyTree) -> tuple[Scalar, Outcome]:
            return self.loss({**state.variables, "params": params}, batch, key)

        (value, outcome), gradient = jax.value_and_grad(loss, has_aux=True)(state.variables["params"])
        return self.update(state, gradient, outcome.batch_stats), {"loss": value, **outcome.metrics}

    def update(self, state: State, gradient: PyTree, batch_stats: PyTree) -> State:
        updates, optimizer = self.optimizer.update(gradient, state.optimizer, state.variables["params"])
        params = optax.apply_updates(state.variables["params"], updates)
        return state._replace(variables={"params": params, "batch_stats": batch_stats}, optimizer=optimizer)


@dataclasses.dataclass(frozen=True)
class Accumulated:
    """Steps through a batch in parts. The method's optimizers must be `optax.MultiSteps` of as many."""

    method: Method
    parts: int

    def init(self, key: PRNGKeyArray) -> State:
        return self.method.init(key)

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]:
        def split(x: Array) -> Array:
            """A part takes every n-th row, so that each device keeps its own. A single row is in them all."""
            rows = x if len(x) > 1 else x.repeat(self.parts, axis=0)
            return rows.reshape(-1, self.parts, *x.shape[1:]).swapaxes(0, 1)

        parts, keys = jax.tree.map(split, batch), jax.random.split(key, self.parts)
        state, metrics = jax.lax.scan(lambda state, x: self.method.step(state, *x), state, (parts, keys))
        return state, {name: values.mean() for name, values in metrics.items()}
