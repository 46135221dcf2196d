"""DiffRoll's denoiser (Cheuk et al. 2023): DiffWave's residual layers over a piano roll."""

from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from amt_jax.audio.frontends.framing import EXACT, Frontend
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import UsageError, require_positive, unknown
from amt_jax.models.heads import Architecture, Head, values_head
from amt_jax.models.layers import Conv, Dense, Roll, Rolls, Sequence, kaiming, lecun
from amt_jax.registry import register

DIFFUSION_STEPS = 200


def step_table() -> Float[np.ndarray, "step 128"]:
    """The angles reach 2e6, so released weights fit only a table that is rounded where theirs was."""
    exponent = np.arange(64, dtype=np.float32) * np.float32(4) / np.float32(63)
    rate = (10.0 ** exponent.astype(np.float64)).astype(np.float32)
    angle = (np.arange(DIFFUSION_STEPS, dtype=np.float32)[:, None] * rate).astype(np.float64)
    return np.hstack([np.sin(angle), np.cos(angle)]).astype(np.float32)


def into_denoiser(model: Architecture, roll: Roll) -> Roll:
    """A roll of 0 and 1 on the model's own scale. A user's denoiser need not have the field."""
    return 2 * roll - 1 if getattr(model, "signed", False) else roll


def out_of_denoiser(model: Architecture, roll: Float[Array, "*roll"]) -> Float[Array, "*roll"]:
    return (roll + 1) / 2 if getattr(model, "signed", False) else roll


class ResidualLayer(nn.Module):
    channels: int
    kernel_size: int
    dilation: int
    init_weights: nn.initializers.Initializer

    def setup(self) -> None:
        self.step = Dense(self.channels)
        self.conv = Conv(
            2 * self.channels, (self.kernel_size, 1), dilation=self.dilation, kernel_init=self.init_weights
        )
        self.condition = Dense(2 * self.channels, kernel_init=self.init_weights)
        self.output = Dense(2 * self.channels, kernel_init=self.init_weights)

    def __call__(
        self, x: Sequence, step: Float[Array, "batch channel"], condition: Sequence
    ) -> tuple[Sequence, Sequence]:
        y = self.conv((x + self.step(step)[:, None])[:, :, None])[:, :, 0] + condition
        gate, signal = jnp.split(y, 2, axis=-1)
        residual, skip = jnp.split(self.output(nn.sigmoid(gate) * jnp.tanh(signal)), 2, axis=-1)
        return (x + residual) / 2**0.5, skip


@register("model", "diffroll")
class DiffRoll(Architecture):
    channels: int = 512
    depth: int = 15
    kernel_size: int = 9
    dilations: tuple[int, ...] = (1,)  # repeated through the layers
    kaiming: bool = False  # the authors' initial kernels, for every layer that is a convolution in their code
    twin: Literal["paper", "released"] = "paper"  # whose inputs it takes without diffusion
    signed: bool = False  # whether `denoise` takes and gives rolls of -1 and 1, in place of 0 and 1

    @property
    def heads(self) -> dict[str, Head]:
        return {"frame": values_head(self.pitches, "frame", "mean_squared")}

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        super().check(frontend, grid)
        require_positive("model", self, "channels", "depth", "kernel_size", "dilations")
        if self.kernel_size % 2 == 0:
            raise UsageError("model.kernel_size is even, so it has no centre; give an odd number")
        if self.twin not in ("paper", "released"):
            raise unknown("model.twin", self.twin, ("paper", "released"))

    def setup(self) -> None:
        init = kaiming if self.kaiming else lecun
        self.input = Dense(self.channels, kernel_init=init)
        self.embeddings = [Dense(self.channels, precision=EXACT) for _ in range(2)]
        self.layers = [
            ResidualLayer(self.channels, self.kernel_size, self.dilations[i % len(self.dilations)], init)
            for i in range(self.depth)
        ]
        self.skip = Dense(self.channels, kernel_init=init)
        self.output = Dense(self.pitches, kernel_init=nn.initializers.zeros)

    def conditions(self, features: Float[Array, "batch time mel"]) -> list[Sequence]:
        """Each layer's view of the spectrogram. It is the same at every step, so a sampler asks once."""
        return [layer.condition(features) for layer in self.layers]

    def embed(self, step: Int[Array, " batch"], dtype: DTypeLike) -> Float[Array, "batch channel"]:
        embedded = jnp.asarray(step_table(), dtype)[step]
        for dense in self.embeddings:
            embedded = nn.silu(dense(embedded))
        return embedded

    def denoise(self, noisy: Roll, step: Int[Array, " batch"], conditions: list[Sequence]) -> Roll:
        """Predicts the clean roll. Steps count from 0."""
        embedded = self.embed(step, noisy.dtype)
        x = nn.relu(self.input(noisy))
        skips = jnp.zeros_like(x)
        for layer, condition in zip(self.layers, conditions, strict=True):
            x, skip = layer(x, embedded, condition)
            skips += skip
        return self.output(nn.relu(self.skip(skips / self.depth**0.5)))

    def __call__(self, features: Float[Array, "batch time mel"], train: bool) -> Rolls:
        """The discriminative twin. The paper gives it an empty roll at the first step, and the released code
        uniform noise at the last. In transcribing, that noise is always the same."""
        shape, step = (*features.shape[:2], self.pitches), 0
        roll = jnp.zeros(shape)
        if self.twin == "released":
            step = DIFFUSION_STEPS - 1
            if train:
                roll = jax.random.uniform(self.make_rng("dropout"), shape)
            else:
                roll += np.random.default_rng(0).random(shape[1:])
        steps = jnp.full(len(features), step)
        given = into_denoiser(self, roll).astype(features.dtype)
        return {"frame": out_of_denoiser(self, self.denoise(given, steps, self.conditions(features)))}
