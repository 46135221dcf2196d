"""The loss of spectrogram reconstruction (Cheuk et al. 2020, eq. 1)."""

import dataclasses
from typing import Any, ClassVar

import optax
from jaxtyping import PRNGKeyArray

from amt_jax.errors import require_positive
from amt_jax.methods.losses import require_probabilities
from amt_jax.methods.method import Batch, Loss, Method, Outcome, Scalar
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.registry import register


@register("method", "reconstruction")
@dataclasses.dataclass(frozen=True)
class Reconstruction(Method):
    """The reconstructor is stored with the model, so the pipeline reads `model` and `score_second_pass`."""

    model: dict[str, Any] = dataclasses.field(
        default_factory=lambda: {"channels": 16, "context": "lstm", "units": 0}
    )
    first_weight: float = 1.0
    spectrogram_weight: float = 1.0
    second_weight: float = 1.0
    score_second_pass: bool = True
    order: ClassVar[int] = 20

    def loss(
        self, inner: Loss, pipeline: Pipeline, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        first, outcome = inner(variables, batch, key)
        assert outcome.passes is not None
        spectrogram = optax.squared_error(
            outcome.passes.reconstruction, pipeline.features(batch["audio"])
        ).mean()
        second = outcome.metrics["loss/second_pass"]
        total = (
            self.first_weight * first + self.spectrogram_weight * spectrogram + self.second_weight * second
        )
        return total, outcome.logging(spectrogram=spectrogram)

    def check(self, pipeline: Pipeline) -> None:
        require_probabilities("reconstruction", pipeline)
        require_positive(
            "reconstruction", self, or_zero=["first_weight", "spectrogram_weight", "second_weight"]
        )
        require_positive("reconstruction.model", pipeline.reconstructor, "channels", or_zero=["units"])
