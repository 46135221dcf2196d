"""The adversarial loss with mixup (Kim and Bello 2019, algorithm 1)."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from amt_jax.errors import unknown
from amt_jax.methods.method import Batch, Descent, Metrics, Outcome, Scalar, State
from amt_jax.models.discriminator import Discriminator
from amt_jax.models.layers import Rolls
from amt_jax.models.parallel import gathered
from amt_jax.models.pipeline import cast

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


@dataclasses.dataclass(frozen=True)
class Adversarial:
    """Adds a discriminator to any descent. The discriminator moves first, and the generator meets the moved
    one, both from a single forward pass of the generator.

    With `one_pass` both see the same blend, as in algorithm 1. With `two_passes`, as in the authors' code,
    the discriminator sees a mostly real and a mostly fake blend, and the generator another mostly fake one.
    """

    generator: Descent
    discriminator: Discriminator
    optimizer: optax.GradientTransformation
    criterion: Literal["non_saturating", "least_squares"] = "non_saturating"
    mixup: float = 0.3
    task_weight: float = 100.0
    mixing: Literal["one_pass", "two_passes"] = "one_pass"

    def __post_init__(self) -> None:
        if self.criterion not in _CRITERIA:
            raise unknown("adversarial.criterion", self.criterion, _CRITERIA)
        if self.mixing not in _MIXINGS:
            raise unknown("adversarial.mixing", self.mixing, _MIXINGS)

    def init(self, key: PRNGKeyArray) -> State:
        state, pipeline = self.generator.init(key), self.generator.pipeline
        rolls = {name: jnp.zeros((1, _FEW_FRAMES, head.width)) for name, head in pipeline.heads.items()}
        params = self.discriminator.init(jax.random.fold_in(key, 1), rolls, train=False)["params"]
        return state._replace(extra={"params": params, "optimizer": self.optimizer.init(params)})

    def step(self, state: State, batch: Batch, key: PRNGKeyArray) -> tuple[State, Metrics]:
        task_key, mix_key, *dropout_keys = jax.random.split(key, 4)

        def generate(params: PyTree) -> tuple[tuple[Scalar, Rolls], Outcome]:
            task, outcome = self.generator.loss({**state.variables, "params": params}, batch, task_key)
            return (task, outcome.rolls), outcome

        def judge(params: PyTree, fake: Rolls, flipped: bool) -> Scalar:
            keys = mix_key, dropout_keys[flipped]
            if self.mixing == "one_pass":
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
        (gradient,) = pull_back((jnp.float32(self.task_weight), fake_gradient))
        state = self.generator.update(state, gradient, outcome.batch_stats)
        return state._replace(extra={"params": params, "optimizer": optimizer}), {
            "loss": self.task_weight * task + fooling_loss,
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
        mixed, truth = mix_rolls(mix_key, real, fake, self.mixup, lean)
        params, mixed = cast((params, mixed), self.generator.pipeline.dtype)
        rngs = {"dropout": dropout_key}
        score = self.discriminator.apply({"params": gathered(params)}, mixed, train=True, rngs=rngs)
        return _CRITERIA[self.criterion](score, 1 - truth if flipped else truth).mean()
