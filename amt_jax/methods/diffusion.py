"""How a denoiser of piano rolls learns (Cheuk et al. 2023)."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from amt_jax.errors import UsageError
from amt_jax.methods.method import Batch, Loss, Method, Outcome, Scalar
from amt_jax.methods.sampling import MASKED, SIGNAL_POWER, run_conditioner, run_denoiser
from amt_jax.models.diffroll import DIFFUSION_STEPS, into_denoiser, out_of_denoiser
from amt_jax.models.pipeline import Pipeline, Variables
from amt_jax.registry import register


@register("method", "diffusion")
@dataclasses.dataclass(frozen=True)
class Denoising(Method):
    """Equation 3, in place of the supervised loss. A roll with no audio always has its spectrogram masked,
    which gives pre-training and, at `dropout` 0 on a mixture of datasets, the `p = 0 + 1` scheme."""

    dropout: float = 0.1
    order: ClassVar[int] = 10
    needs_audio: ClassVar[bool] = False

    def loss(
        self, inner: Loss, pipeline: Pipeline, variables: Variables, batch: Batch, key: PRNGKeyArray
    ) -> tuple[Scalar, Outcome]:
        step_key, noise_key, mask_key = jax.random.split(key, 3)
        clean = into_denoiser(pipeline.model, batch["frame"])
        step = jax.random.randint(step_key, (len(clean),), 0, DIFFUSION_STEPS)
        power = jnp.asarray(SIGNAL_POWER, jnp.float32)[step][:, None, None]
        noisy = jnp.sqrt(power) * clean + jnp.sqrt(1 - power) * jax.random.normal(noise_key, clean.shape)
        heard = batch["has_audio"] & ~jax.random.bernoulli(mask_key, self.dropout, (len(clean),))
        features = jnp.where(heard[:, None, None], pipeline.features(batch["audio"]), MASKED)
        conditions, _ = pipeline.call(run_conditioner, variables, features, key=key)
        predicted, stats = pipeline.call(run_denoiser, variables, noisy, step, conditions, key=key)
        rolls = {"frame": out_of_denoiser(pipeline.model, predicted)}
        return jnp.mean((predicted - clean) ** 2), Outcome(rolls, stats, {})

    def check(self, pipeline: Pipeline) -> None:
        if not hasattr(pipeline.model, "denoise"):
            raise UsageError(
                "config.diffusion needs a denoiser, and this model takes no noisy roll; disable it"
            )
        if not 0 <= self.dropout <= 1:
            raise UsageError(f"config.diffusion.dropout is {self.dropout}; give 0 to 1")
