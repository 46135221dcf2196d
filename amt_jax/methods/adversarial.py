"""The adversarial loss with mixup (Kim and Bello 2019, algorithm 1)."""

import dataclasses
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from amt_jax.errors import UsageError, require_positive, unknown
from amt_jax.kernels.parallel import gathered
from amt_jax.methods.losses import require_probabilities
from amt_jax.methods.method import (
    Batch,
    Descent,
    Learner,
    MakeOptimizer,
    Method,
    Metrics,
    Outcome,
    Scalar,
    State,
)
from amt_jax.models.authors_weights import as_the_authors
from amt_jax.models.discriminator import Discriminator
from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, cast
from amt_jax.registry import register

Lean = Literal["real", "neither", "fake"]

_MIXINGS = ("one_pass", "two_passes")
_FEW_FRAMES = 16  # no weight's shape depends on the length
_CRITERIA = {"non_saturating": optax.sigmoid_binary_cross_entropy, "least_squares": optax.squared_error}


def mix_rolls(
    key: PRNGKeyArray, real: Rolls, fake: Rolls, alpha: float, lean: Lean = "neither"
) -> tuple[Rolls, Float[Array, " batch"]]:
    """Blends each true roll with its prediction (eq. 12), by a draw from Beta(alpha, alpha).

    The side that it should `lean` to gets Beta(1 + alpha, alpha) instead. At `alpha` 0 nothing is blended:
    that side is taken, or else a coin picks one.

    Returns the blend and the share of truth in it, which is the discriminator's target.
    """
    shape = (len(next(iter(fake.values()))),)
    if alpha:
        truth = jax.random.beta(key, alpha + (lean == "real"), alpha + (lean == "fake"), shape)
    else:
        truth = jax.random.bernoulli(key, {"real": 1.0, "neither": 0.5, "fake": 0.0}[lean], shape) * 1.0
    share = truth[:, None, None]
    return {name: share * real[name] + (1 - share) * roll for name, roll in fake.items()}, truth


@register("method", "adversarial")
@dataclasses.dataclass(frozen=True)
class Adversarial(Method):
    """With `one_pass` both players see the same blend, as in algorithm 1. With `two_passes`, as in the
    authors' code, the discriminator sees a mostly real and a mostly fake blend, and the generator another
    mostly fake one."""

    criterion: Literal["non_saturating", "least_squares"] = "non_saturating"
    mixup: float = 0.3
    mixing: Literal["one_pass", "two_passes"] = "one_pass"
    task_weight: float = 100.0
    learning_rate: float = 1e-4  # this and `channels` are the discriminator's
    channels: int = 32
    order: ClassVar[int] = 40

    def learner(self, inner: Learner, pipeline: Pipeline, make_optimizer: MakeOptimizer) -> Learner:
        assert isinstance(inner, Descent)
        judged = tuple(name for name, head in pipeline.heads.items() if head.judged)
        optimizer = make_optimizer(name="adam", learning_rate=self.learning_rate, average=0.0)
        return Contest(self, inner, Discriminator(self.channels, judged), optimizer)

    def check(self, pipeline: Pipeline) -> None:
        require_probabilities("adversarial", pipeline)
        require_positive("adversarial", self, "channels", or_zero=["mixup", "task_weight", "learning_rate"])
        if len({head.width for head in pipeline.heads.values() if head.judged}) != 1:
            raise UsageError("config.adversarial needs a model with `judged` heads of one width; disable it")
        if self.criterion not in _CRITERIA:
            raise unknown("adversarial.criterion", self.criterion, _CRITERIA)
        if self.mixing not in _MIXINGS:
            raise unknown("adversarial.mixing", self.mixing, _MIXINGS)


@dataclasses.dataclass(frozen=True)
class Contest:
    """The discriminator moves first, and the generator meets the moved one, both from one forward pass."""

    rules: Adversarial
    generator: Descent
    discriminator: Discriminator
    optimizer: optax.GradientTransformation

    def init(self, key: PRNGKeyArray) -> State:
        state, pipeline = self.generator.init(key), self.generator.pipeline
        rolls = {name: jnp.zeros((1, _FEW_FRAMES, head.width)) for name, head in pipeline.heads.items()}
        params = self.discriminator.init(jax.random.fold_in(key, 1), rolls, train=False)["params"]
        if pipeline.authors_weights:
            params = as_the_authors(self.discriminator, params, jax.random.fold_in(key, 1))
        return state._replace(extra={"params": params, "optimizer": self.optimizer.init(params)})

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]:
        task_key, mix_key, *dropout_keys = jax.random.split(key, 4)

        def generate(params: PyTree) -> tuple[tuple[Scalar, Rolls], Outcome]:
            task, outcome = self.generator.loss({**state.variables, "params": params}, batch, task_key)
            return (task, outcome.rolls), outcome

        def judge(params: PyTree, fake: Rolls, flipped: bool) -> Scalar:
            keys = mix_key, dropout_keys[flipped]
            if self.rules.mixing == "one_pass":
                return self._judge(params, batch, fake, flipped, "neither", *keys)
            passes: dict[int, Lean] = {2: "fake"} if flipped else {0: "real", 1: "fake"}
            losses = [
                self._judge(
                    params, batch, fake, flipped, lean, *(jax.random.fold_in(k, number) for k in keys)
                )
                for number, lean in passes.items()
            ]
            return jnp.stack(losses).sum()

        generated, pull_back, outcome = jax.vjp(generate, state.variables["params"], has_aux=True)
        task, fake = generated

        params = state.extra["params"]
        discriminator_loss, gradient = jax.value_and_grad(judge)(params, fake, False)
        updates, optimizer = self.optimizer.update(gradient, state.extra["optimizer"], params)
        params = optax.apply_updates(params, updates)

        # The algorithm as printed subtracts this term, though its labels are already flipped.
        fooling_loss, fake_gradient = jax.value_and_grad(judge, argnums=1)(params, fake, True)
        (gradient,) = pull_back((jnp.float32(self.rules.task_weight), fake_gradient))
        state = self.generator.update(state, gradient, outcome.batch_stats)
        return state._replace(extra={"params": params, "optimizer": optimizer}), {
            "loss": self.rules.task_weight * task + fooling_loss,
            "gradient_norm": optax.tree.norm(gradient),
            "loss/task": task,
            "loss/adversarial": fooling_loss,
            "loss/discriminator": discriminator_loss,
            **outcome.metrics,
        }

    def _judge(
        self,
        params: PyTree,
        real: Rolls,
        fake: Rolls,
        flipped: bool,
        lean: Lean,
        mix_key: PRNGKeyArray,
        dropout_key: PRNGKeyArray,
    ) -> Scalar:
        """The discriminator's loss on one blend, or with the labels `flipped` the generator's."""
        mixed, truth = mix_rolls(mix_key, real, fake, self.rules.mixup, lean)
        params, mixed = cast((params, mixed), self.generator.pipeline.dtype)
        rngs = {"dropout": dropout_key}
        score = self.discriminator.apply({"params": gathered(params)}, mixed, train=True, rngs=rngs)
        return _CRITERIA[self.rules.criterion](score, 1 - truth if flipped else truth).mean()
