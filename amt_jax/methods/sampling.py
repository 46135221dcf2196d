"""From noise to a piano roll, with classifier-free guidance (Cheuk et al. 2023)."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from amt_jax.audio.frontends.framing import Features
from amt_jax.errors import UsageError, unknown
from amt_jax.models.diffroll import DIFFUSION_STEPS, DiffRoll, out_of_denoiser
from amt_jax.models.layers import Roll
from amt_jax.models.pipeline import Pipeline, Variables

Denoiser = Callable[[Roll, Int[Array, ""]], Roll]
Noise = Callable[[Int[Array, ""]], Roll]

MASKED = -1.0  # stands for "no audio" in a spectrogram, where 0 is silence
SIGNAL_POWER = np.cumprod(1 - np.linspace(1e-4, 0.02, DIFFUSION_STEPS))  # the paper's alpha-bar


def run_conditioner(model: DiffRoll, features: Features, train: bool) -> list[Array]:
    return model.conditions(features)


def run_denoiser(model: DiffRoll, noisy: Roll, step: Array, conditions: list[Array], train: bool) -> Roll:
    return model.denoise(noisy, step, conditions)


def guided_denoiser(
    pipeline: Pipeline, variables: Variables, features: Features, guidance: float
) -> Denoiser:
    """`(1 + w) * conditional - w * unconditional`, as one batch, leaving out a pass whose weight is 0."""
    passes = [(1 + guidance, features), (-guidance, jnp.full_like(features, MASKED))]
    weights, inputs = zip(*[(weight, x) for weight, x in passes if weight], strict=True)
    # An example's passes lie side by side, so that they stay on its device.
    stacked = jnp.stack(inputs, axis=1).reshape(-1, *features.shape[1:])
    conditions, _ = pipeline.call(run_conditioner, variables, stacked)

    def denoise(noisy: Roll, step: Int[Array, ""]) -> Roll:
        copies = jnp.repeat(noisy, len(weights), axis=0)
        clean, _ = pipeline.call(run_denoiser, variables, copies, jnp.full(len(copies), step), conditions)
        clean = clean.reshape(len(noisy), len(weights), *noisy.shape[1:])
        return jnp.sum(clean * jnp.asarray(weights)[:, None, None], axis=1)

    return denoise


def frame_noise(key: PRNGKeyArray, first_frame: Int[Array, " batch"], frames: int, pitches: int) -> Noise:
    """Noise tied to a frame's place in the recording, so that overlapping chunks follow the same path."""

    def draw(step: Int[Array, ""]) -> Roll:
        def one(frame: Int[Array, ""]) -> Float[Array, " pitch"]:
            return jax.random.normal(jax.random.fold_in(jax.random.fold_in(key, step), frame), (pitches,))

        return jax.vmap(jax.vmap(one))(first_frame[:, None] + jnp.arange(frames))

    return draw


@dataclasses.dataclass(frozen=True)
class Sampler:
    """Algorithm 1, on `steps` evenly spaced steps of the 200."""

    kind: Literal["ddpm", "ddim"] = "ddpm"
    steps: int = DIFFUSION_STEPS
    guidance: float = 0.5
    seed: int = 0

    def __post_init__(self) -> None:
        if self.kind not in ("ddpm", "ddim"):
            raise unknown("sampler", self.kind, ("ddpm", "ddim"))
        if not 1 <= self.steps <= DIFFUSION_STEPS:
            raise UsageError(f"{self.steps} sampling steps were asked for; give 1 to {DIFFUSION_STEPS}")

    def run(self, denoiser: Denoiser, noise: Noise) -> tuple[Roll, Float[Array, "step batch time pitch"]]:
        steps = np.linspace(DIFFUSION_STEPS - 1, 0, self.steps).round().astype(np.int32)
        power = SIGNAL_POWER[steps]
        next_power = np.append(power[1:], 1.0)
        variance = (1 - next_power) / (1 - power) * (1 - power / next_power) * (self.kind == "ddpm")
        noisy_share = np.sqrt((1 - next_power - variance) / (1 - power))
        clean_share = np.sqrt(next_power) - noisy_share * np.sqrt(power)
        shares = np.stack([clean_share, noisy_share, np.sqrt(variance)], axis=1).astype(np.float32)

        def advance(noisy: Roll, given: tuple[Array, Array]) -> tuple[Roll, Roll]:
            step, share = given
            noisy = share[0] * denoiser(noisy, step) + share[1] * noisy + share[2] * noise(step)
            return noisy, noisy

        return jax.lax.scan(advance, noise(jnp.int32(DIFFUSION_STEPS)), (jnp.array(steps), jnp.array(shares)))

    def __call__(
        self, pipeline: Pipeline, variables: Variables, features: Features, first_frame: Int[Array, " batch"]
    ) -> tuple[Roll, Float[Array, "step batch time pitch"]]:
        """The sample, and the roll after each step, which costs nothing under `jit` unless it is used."""
        noise = frame_noise(jax.random.key(self.seed), first_frame, features.shape[1], pipeline.grid.pitches)
        sample, path = self.run(guided_denoiser(pipeline, variables, features, self.guidance), noise)
        return out_of_denoiser(pipeline.model, sample), out_of_denoiser(pipeline.model, path)
