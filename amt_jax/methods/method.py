"""The `Learner` that the training loop runs, plain gradient descent, and the `Method` that changes it."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

import jax
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.models.reconstruction import Passes

Batch = dict[str, Array]  # see `Method.loss`
Scalar = Float[Array, ""]
Metrics = dict[str, Scalar]
MakeOptimizer = Callable[..., optax.GradientTransformation]


class State(NamedTuple):
    """All that a step changes, and a checkpoint keeps.

    Attributes:
        variables: The model's `params` and `batch_stats`.
        optimizer: The state of their optimizer.
        extra: Whatever else a method keeps, such as a discriminator or a teacher: any tree of arrays.
    """

    variables: Variables
    optimizer: optax.OptState
    extra: PyTree = None


class Outcome(NamedTuple):
    """What a loss returns beside its value.

    Attributes:
        rolls: The transcription of the batch, after each head's activation.
        batch_stats: The batch statistics to keep.
        metrics: Scalars to log, by name.
        passes: The model's outputs before any activation, where the loss has those.
    """

    rolls: Rolls
    batch_stats: PyTree
    metrics: Metrics
    passes: Passes | None = None

    def logging(self, **terms: Scalar) -> "Outcome":
        """The same, with each term among the metrics as `loss/NAME`."""
        return self._replace(metrics=self.metrics | {f"loss/{name}": x for name, x in terms.items()})


Loss = Callable[[Variables, Batch, PRNGKeyArray], tuple[Scalar, Outcome]]


class Learner(Protocol):
    """What the loop compiles. A step's metrics include `loss`."""

    def init(self, key: PRNGKeyArray) -> State: ...

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]: ...


@dataclasses.dataclass(frozen=True)
class Method:
    """A change to how any model learns. A subclass overrides `loss`, or else `learner`.

    Its fields are the keys of `config.NAME`, and `config.NAME.enabled` turns it on. Several may be on at
    once: each is then given what those of a lower `order` have made.

    Attributes:
        order: The shipped methods come before the default.
        needs_audio: False if it also learns from labels that have no recording.
    """

    order: ClassVar[int] = 100
    needs_audio: ClassVar[bool] = True

    def loss(
        self, inner: Loss, pipeline: Pipeline, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        """The loss to minimise.

        Args:
            inner: The loss without this method. `inner(variables, batch, key)` gives its value and outcome.
            pipeline: Runs the model, through its `features`, `apply` and `result`.
            variables: The model's weights and batch statistics.
            batch: `audio` as `[batch, samples]`, and by each head's name its target. For each of those,
                `has_NAME` says which rows have it. `dataset` is each row's place in `config.data.train`,
                from 0, or -1 for a validation dataset that is not in it. `unlabelled` is the audio that
                `unlabelled_crops` asks for.
            key: This step's random key.

        Returns:
            A scalar, and an `Outcome`.
        """
        return inner(variables, batch, key)

    def learner(self, inner: Learner, pipeline: Pipeline, make_optimizer: MakeOptimizer) -> Learner:
        """For a method that keeps something of its own from step to step, in `State.extra`.

        Args:
            inner: Has `init(key)`, which gives a `State`, and `step(state, batch, key)`, which gives the next
                one and a dictionary of scalars with `loss` among them.
            pipeline: As in `loss`.
            make_optimizer: Gives another optimizer like the config's. Keywords change keys of its section.

        Returns:
            An object with the same two functions.
        """
        return inner

    def unlabelled_crops(self, batch_size: int) -> int:
        """How many crops of `config.data.unlabelled` it wants in `batch["unlabelled"]`."""
        return 0

    def check(self, pipeline: Pipeline) -> None:
        """Raises an `InputError` if a field's value is wrong, or the method does not suit this model."""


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
        metrics = {"loss": value, "gradient_norm": optax.tree.norm(gradient), **outcome.metrics}
        return self.update(state, gradient, outcome.batch_stats), metrics

    def update(self, state: State, gradient: PyTree, batch_stats: PyTree) -> State:
        updates, optimizer = self.optimizer.update(gradient, state.optimizer, state.variables["params"])
        params = optax.apply_updates(state.variables["params"], updates)
        variables = {**state.variables, "params": params, "batch_stats": batch_stats}
        return state._replace(variables=variables, optimizer=optimizer)


@dataclasses.dataclass(frozen=True)
class Accumulated:
    """Steps through a batch in parts. The learner's optimizers must be `optax.MultiSteps` of as many."""

    learner: Learner
    parts: int

    def init(self, key: PRNGKeyArray) -> State:
        return self.learner.init(key)

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]:
        def split(x: Array) -> Array:
            """A part takes every n-th row, so that each device keeps its own. A single row is in them all."""
            rows = x if len(x) > 1 else x.repeat(self.parts, axis=0)
            return rows.reshape(-1, self.parts, *x.shape[1:]).swapaxes(0, 1)

        parts, keys = jax.tree.map(split, batch), jax.random.split(key, self.parts)
        state, metrics = jax.lax.scan(lambda state, x: self.learner.step(state, *x), state, (parts, keys))
        return state, {name: values.mean() for name, values in metrics.items()}
