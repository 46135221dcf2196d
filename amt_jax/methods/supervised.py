"""Learning from labels, with the reconstruction and VAT terms that can be added to it."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from amt_jax.errors import unknown
from amt_jax.methods.method import Batch, Metrics, Outcome, Scalar
from amt_jax.methods.vat import VAT
from amt_jax.models.layers import Rolls
from amt_jax.models.system import System, Variables


def cross_entropy(logits: Rolls, labels: Rolls) -> Metrics:
    return {
        name: optax.sigmoid_binary_cross_entropy(roll, labels[name]).mean() for name, roll in logits.items()
    }


def velocity_error(velocity: Float[Array, "batch time pitch"], labels: Rolls, level_weight: float) -> Scalar:
    """The squared error over the onsets, in which the part that a whole crop shares counts `level_weight`.

    How loud a crop is tells more of the microphone than of the player, so a model may be excused from that.
    """
    onsets, errors = labels["onset"], velocity - labels["velocity"]
    level = (onsets * errors).sum((1, 2), keepdims=True) / (onsets.sum((1, 2), keepdims=True) + 1e-9)
    return (onsets * ((errors - level) ** 2 + level_weight * level**2)).sum() / jnp.maximum(onsets.sum(), 1)


def mean_squared(outputs: Rolls, labels: Rolls) -> Metrics:
    return {"frame": optax.squared_error(outputs["frame"], labels["frame"]).mean()}


def summed_squared(outputs: Rolls, labels: Rolls) -> Metrics:
    """Half the squared error, summed over batch and notes, which Thickstun's learning rates assume."""
    return {"frame": optax.l2_loss(outputs["frame"], labels["frame"]).sum()}


CRITERIA = {"cross_entropy": cross_entropy, "mean_squared": mean_squared, "summed_squared": summed_squared}


@dataclasses.dataclass(frozen=True)
class Supervised:
    """The transcription loss. A reconstructor makes it eq. 1 of Cheuk et al. (2020), and VAT ReconVAT's."""

    system: System
    criterion: Literal["cross_entropy", "mean_squared", "summed_squared"]
    roll_weights: dict[str, float]
    first_weight: float = 1.0
    spectrogram_weight: float = 1.0
    second_weight: float = 1.0
    vat: VAT | None = None
    level_weight: float = 1.0

    def __post_init__(self) -> None:
        if self.criterion not in CRITERIA:
            raise unknown("loss.criterion", self.criterion, CRITERIA)

    def __call__(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        labelled_key, unlabelled_key = jax.random.split(key)
        features = self.system.features(batch["audio"])
        passes, batch_stats = self.system.apply(variables, features, key=labelled_key)
        loss, terms = self._transcription(passes.first, batch)

        if passes.second is not None:
            terms["spectrogram"] = optax.squared_error(passes.reconstruction, features).mean()
            terms["second_pass"], _ = self._transcription(passes.second, batch)
            loss = (
                self.first_weight * loss
                + self.spectrogram_weight * terms["spectrogram"]
                + self.second_weight * terms["second_pass"]
            )
        if self.vat is not None:
            # With the same key, VAT's clean pass is the one above, and the compiler runs it once.
            terms["vat_labelled"] = self.vat.loss(self.system, variables, features, labelled_key)
            unlabelled = self.system.features(batch["unlabelled"])
            terms["vat_unlabelled"] = self.vat.loss(self.system, variables, unlabelled, unlabelled_key)
            loss += self.vat.weight * (terms["vat_labelled"] + terms["vat_unlabelled"]) / 2
        metrics = {f"loss/{name}": value for name, value in terms.items()}
        return loss, Outcome(self.system.result(passes), batch_stats, metrics)

    def _transcription(self, outputs: Rolls, labels: Rolls) -> tuple[Scalar, Metrics]:
        terms = CRITERIA[self.criterion](
            {name: x for name, x in outputs.items() if name != "velocity"}, labels
        )
        if "velocity" in outputs:
            terms["velocity"] = velocity_error(outputs["velocity"], labels, self.level_weight)
        return jnp.stack([self.roll_weights[name] * term for name, term in terms.items()]).sum(), terms
