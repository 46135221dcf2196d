"""Virtual adversarial training, as ReconVAT (Cheuk, Herremans and Su 2021) applies it to spectrograms."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import optax
from jaxtyping import PRNGKeyArray

from amt_jax.audio.frontends.framing import Features
from amt_jax.methods.method import Scalar
from amt_jax.models.layers import Roll
from amt_jax.models.pipeline import Network, Pipeline, Variables


def unit_frames(x: Features) -> Features:
    x /= jnp.abs(x).max(axis=-1, keepdims=True) + 1e-30  # gradients are small enough for squares to underflow
    return x / (jnp.linalg.norm(x, axis=-1, keepdims=True) + 1e-30)


def adversarial_direction(
    logits: Callable[[Features], Roll], features: Features, key: PRNGKeyArray
) -> tuple[Features, Roll]:
    """One power iteration towards the change that raises the cross-entropy to the prediction most.

    Returns the direction, of unit length in each frame, and the prediction as probabilities. The authors
    probe with a step of 1e-6, which rounding swamps. This is the limit of ever smaller steps: the gradient of
    the loss's second-order term.
    """
    clean, linear = jax.linearize(logits, features)
    target = jax.nn.sigmoid(clean)
    curvature = target * jax.nn.sigmoid(-clean)
    start = unit_frames(jax.random.normal(key, features.shape))
    return unit_frames(jax.grad(lambda change: jnp.sum(curvature * linear(change) ** 2))(start)), target


@dataclasses.dataclass(frozen=True)
class VAT:
    weight: float = 1.0
    epsilon: float = 2.0

    def loss(self, pipeline: Pipeline, variables: Variables, features: Features, key: PRNGKeyArray) -> Scalar:
        """The cross-entropy from the transcriber's own prediction to its prediction after the worst step.

        All passes share one dropout mask, and none moves the batch statistics.
        """

        def logits(variables: Variables, features: Features) -> Roll:
            rolls, _ = pipeline.apply(variables, features, key=key, method=Network.transcribe)
            return jnp.concatenate(
                [roll for name, roll in rolls.items() if pipeline.heads[name].probability], axis=-1
            )

        frozen = functools.partial(logits, jax.lax.stop_gradient(variables))
        direction, target = adversarial_direction(frozen, features, jax.random.fold_in(key, 1))
        disturbed = features + self.epsilon * direction
        if pipeline.frontend.bounded:
            disturbed = jnp.clip(disturbed, 0, 1)
        return optax.sigmoid_binary_cross_entropy(logits(variables, disturbed), target).mean()
