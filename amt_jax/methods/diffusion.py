"""How a denoiser of piano rolls learns (Cheuk et al. 2023)."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from amt_jax.methods.method import Batch, Outcome, Scalar
from amt_jax.methods.sampling import MASKED, SIGNAL_POWER, run_conditioner, run_denoiser
from amt_jax.models.diffroll import DIFFUSION_STEPS
from amt_jax.models.pipeline import Pipeline, Variables


@dataclasses.dataclass(frozen=True)
class Denoising:
    """Equation 3. A roll with no audio always has its spectrogram masked, which gives pre-training and, at
    `dropout` 0 on a mixture of datasets, the `p = 0 + 1` scheme."""

    pipeline: Pipeline
    dropout: float = 0.1

    def __call__(self, variables: Variables, batch: Batch, key: PRNGKeyArray) -> tuple[Scalar, Outcome]:
        step_key, noise_key, mask_key = jax.random.split(key, 3)
        clean = batch["frame"]
        step = jax.random.randint(step_key, (len(clean),), 0, DIFFUSION_STEPS)
        power = jnp.asarray(SIGNAL_POWER, jnp.float32)[step][:, None, None]
        noisy = jnp.sqrt(power) * clean + jnp.sqrt(1 - power) * jax.random.normal(noise_key, clean.shape)
        heard = batch["has_audio"] & ~jax.random.bernoulli(mask_key, self.dropout, (len(clean),))
        features = jnp.where(heard[:, None, None], self.pipeline.features(batch["audio"]), MASKED)
        conditions, _ = self.pipeline.apply(variables, features, key=key, method=run_conditioner)
        predicted, stats = self.pipeline.apply(
            variables, noisy, step, conditions, key=key, method=run_denoiser
        )
        return jnp.mean((predicted - clean) ** 2), Outcome({"frame": predicted}, stats, {})
