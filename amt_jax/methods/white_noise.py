"""Gaussian noise on the training audio, which Thickstun et al. (2018) tried without gain."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from amt_jax.errors import require_positive
from amt_jax.methods.method import Batch, Loss, Method, Outcome, Scalar
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.registry import register


@register("method", "white_noise")
@dataclasses.dataclass(frozen=True)
class WhiteNoise(Method):
    """Adds it to the labelled crops. Unlike `augment.noise`, it is flat, and follows each crop's level."""

    level: float = 0.1  # its deviation over the root mean square of the crop
    order: ClassVar[int] = 35
    needs_audio: ClassVar[bool] = False

    def loss(
        self, inner: Loss, pipeline: Pipeline, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        audio, (noise_key, key) = batch["audio"], jax.random.split(key)
        deviation = self.level * jnp.sqrt(jnp.mean(audio**2, axis=-1, keepdims=True))
        noisy = audio + deviation * jax.random.normal(noise_key, audio.shape)
        return inner(variables, {**batch, "audio": noisy}, key)

    def check(self, pipeline: Pipeline) -> None:
        require_positive("white_noise", self, or_zero=["level"])
