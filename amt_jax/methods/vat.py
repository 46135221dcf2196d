"""Virtual adversarial training, as ReconVAT (Cheuk, Herremans and Su 2021) applies it to spectrograms."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import PRNGKeyArray, PyTree

from amt_jax.audio.frontends.framing import Features
from amt_jax.errors import require_positive, unknown
from amt_jax.methods.losses import require_probabilities
from amt_jax.methods.method import Batch, Loss, Method, Outcome, Scalar
from amt_jax.methods.supervised import dropout_keys
from amt_jax.models.layers import Roll
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.registry import register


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


@register("method", "vat")
@dataclasses.dataclass(frozen=True)
class VAT(Method):
    """Adds the mean of a smoothness term on the labelled batch and one on unlabelled audio."""

    weight: float = 1.0
    epsilon: float = 2.0  # the length of the step in each frame
    batch_size: int = 0  # of the unlabelled audio; 0 for that of the labelled
    # The passes that move batch norm's running statistics. In the authors' code, all of them do.
    statistics: Literal["labelled", "all_passes"] = "labelled"
    order: ClassVar[int] = 30

    def loss(
        self, inner: Loss, pipeline: Pipeline, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        terms, (labelled_key, unlabelled_key) = {}, dropout_keys(key)
        for name, audio, dropout_key in (
            ("vat_unlabelled", batch["unlabelled"], unlabelled_key),
            ("vat_labelled", batch["audio"], labelled_key),
        ):
            terms[name], moved = self.smoothness(pipeline, variables, pipeline.features(audio), dropout_key)
            if self.statistics == "all_passes":
                variables = {**variables, "batch_stats": moved}
        loss, outcome = inner(variables, batch, key)
        smoothness = (terms["vat_labelled"] + terms["vat_unlabelled"]) / 2
        return loss + self.weight * smoothness, outcome.logging(**terms)

    def smoothness(
        self, pipeline: Pipeline, variables: Variables, features: Features, key: PRNGKeyArray
    ) -> tuple[Scalar, PyTree]:
        """The cross-entropy from the model's own prediction to its prediction after the worst step.

        Also gives the batch statistics after the authors' three passes. All share one dropout mask.
        """

        def logits(variables: Variables, features: Features) -> tuple[Roll, PyTree]:
            rolls, moved = pipeline.call(lambda model, *given: model(*given), variables, features, key=key)
            smoothed = [roll for name, roll in rolls.items() if pipeline.heads[name].probability]
            return jnp.concatenate(smoothed, axis=-1), moved

        frozen = jax.lax.stop_gradient(variables)
        # In a TPU's usual bfloat16 products, the direction would be far from the true one.
        with jax.default_matmul_precision("highest"):
            direction, target = adversarial_direction(
                lambda x: logits(frozen, x)[0], features, jax.random.fold_in(key, 1)
            )
            # Their probe is the clean pass to within rounding. The compiler runs all these as one.
            for _ in range(2 if self.statistics == "all_passes" else 0):
                frozen = {**frozen, "batch_stats": logits(frozen, features)[1]}
        disturbed = features + self.epsilon * direction
        if pipeline.frontend.bounded:
            disturbed = jnp.clip(disturbed, 0, 1)
        predicted, moved = logits({**variables, "batch_stats": frozen["batch_stats"]}, disturbed)
        return optax.sigmoid_binary_cross_entropy(predicted, target).mean(), moved

    def unlabelled_crops(self, batch_size: int) -> int:
        return self.batch_size or batch_size

    def check(self, pipeline: Pipeline) -> None:
        require_probabilities("vat", pipeline)
        require_positive("vat", self, or_zero=["weight", "epsilon", "batch_size"])
        if self.statistics not in ("labelled", "all_passes"):
            raise unknown("vat.statistics", self.statistics, ("labelled", "all_passes"))
