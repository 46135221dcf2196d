"""Learning from labels, with the reconstruction and VAT terms that can be added to it."""

import dataclasses
from typing import Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from amt_jax.errors import unknown
from amt_jax.methods.losses import CRITERIA, squared_at_onsets
from amt_jax.methods.method import Batch, Metrics, Outcome, Scalar
from amt_jax.methods.vat import VAT
from amt_jax.models.layers import Rolls
from amt_jax.models.pipeline import Pipeline, Variables


@dataclasses.dataclass(frozen=True)
class Supervised:
    """The transcription loss. A reconstructor makes it eq. 1 of Cheuk et al. (2020), and VAT ReconVAT's."""

    pipeline: Pipeline
    criterion: Literal["cross_entropy", "mean_squared", "summed_squared"]  # the frame head's
    roll_weights: dict[str, float]  # by head; 1 for one that is left out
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
        features = self.pipeline.features(batch["audio"])
        passes, batch_stats = self.pipeline.apply(variables, features, key=labelled_key)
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
            terms["vat_labelled"] = self.vat.loss(self.pipeline, variables, features, labelled_key)
            unlabelled = self.pipeline.features(batch["unlabelled"])
            terms["vat_unlabelled"] = self.vat.loss(self.pipeline, variables, unlabelled, unlabelled_key)
            loss += self.vat.weight * (terms["vat_labelled"] + terms["vat_unlabelled"]) / 2
        metrics = {f"loss/{name}": value for name, value in terms.items()}
        return loss, Outcome(self.pipeline.result(passes), batch_stats, metrics)

    def _transcription(self, outputs: Rolls, batch: Batch) -> tuple[Scalar, Metrics]:
        terms = {name: self._head_loss(name, output, batch) for name, output in outputs.items()}
        return jnp.stack([self.roll_weights.get(name, 1) * term for name, term in terms.items()]).sum(), terms

    def _head_loss(self, name: str, output: Float[Array, "batch time width"], batch: Batch) -> Scalar:
        loss = self.criterion if name == "frame" else self.pipeline.heads[name].loss
        given = output, batch[name], batch[f"has_{name}"]
        if loss == "squared_at_onsets":
            return squared_at_onsets(*given, batch["onset"], self.level_weight)
        return CRITERIA[loss](*given)
