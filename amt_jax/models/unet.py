"""The U-net transcriber and reconstructor of Cheuk et al. (2020), and their ReconVAT forms."""

from typing import ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.errors import unknown
from amt_jax.models.attention import LocalAttention
from amt_jax.models.cpu import Image
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.models.layers import BatchNorm, Conv, Dense, Rolls, Sequence, rare_bias
from amt_jax.models.lstm import BiLSTM

Spectrogram = Float[Array, "batch time bin"]
Context = Literal["lstm", "attention"]

FEWEST_FRAMES = 16  # time is halved four times


class Down(nn.Module):
    channels: int
    train: bool

    @nn.compact
    def __call__(self, x: Image) -> Image:
        y = x
        for i in range(2):
            y = nn.leaky_relu(Conv(self.channels, name=f"conv{i}")(y, BatchNorm(self.train, name=f"norm{i}")))
        y += Dense(self.channels, name="shortcut")(x)
        # A 2x2 convolution of stride 2 is a dense layer on each tile.
        batch, height, width = len(y), y.shape[1] // 2, y.shape[2] // 2
        rows = y[:, : 2 * height, : 2 * width].reshape(batch, height, 2, width, -1)
        return Dense(self.channels, name="down")(jnp.concatenate(jnp.unstack(rows, axis=2), axis=-1))


class Up(nn.Module):
    channels: int
    train: bool

    @nn.compact
    def __call__(self, x: Image, size: tuple[int, ...], skip: Image | None) -> Image:
        batch, height, width, channels = x.shape
        tiles = Dense(4 * channels, use_bias=False, name="up")(x)
        x = jnp.stack(jnp.split(tiles, 2, axis=-1), axis=2).reshape(batch, 2 * height, 2 * width, channels)
        x = jnp.pad(x, ((0, 0), (0, size[0] % 2), (0, size[1] % 2), (0, 0)))
        x += self.param("up_bias", nn.initializers.zeros, (channels,))
        if skip is not None:
            x = jnp.concatenate([x, skip], axis=-1)
        # The authors' transposed convolutions have stride 1, so they are plain ones with a flipped kernel.
        x = nn.leaky_relu(Conv(x.shape[-1] // 2, name="conv0")(x, BatchNorm(self.train, name="norm0")))
        last = Conv(self.channels, name="conv1")
        return last(x) if skip is None else nn.leaky_relu(last(x, BatchNorm(self.train, name="norm1")))


class UNet(nn.Module):
    channels: int
    train: bool

    @nn.compact
    def __call__(self, spectrogram: Spectrogram) -> Spectrogram:
        levels = [spectrogram[..., None]]
        for i in range(4):
            levels.append(Down(self.channels * 2**i, self.train, name=f"down{i}")(levels[-1]))
        x = levels[4]
        for i in (3, 2, 1, 0):
            channels = levels[i].shape[-1]
            skip = Conv(channels, name=f"skip{i}")(levels[i]) if i else None
            x = Up(channels, self.train, name=f"up{i}")(x, levels[i].shape[1:3], skip)
        return x[..., 0]


def _context(kind: Context, units: int, x: Sequence) -> Sequence:
    if kind == "lstm":
        return BiLSTM(units, name="lstm")(x)
    if kind == "attention":
        return LocalAttention(4 * units, name="attention")(x)
    raise unknown("context", kind, ("lstm", "attention"))


class UNetTranscriber(Architecture):
    """With `attention` this is ReconVAT's transcriber, whose U-net ends without a sigmoid."""

    channels: int = 16
    context: Context = "lstm"
    units: int = 0  # of an LSTM direction or an attention head; 0 for one a bin
    fewest_frames: ClassVar[int] = FEWEST_FRAMES

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches, "frame")

    @nn.compact
    def __call__(self, features: Spectrogram, train: bool) -> Rolls:
        x = UNet(self.channels, train, name="unet")(features)
        self.sow("intermediates", "learned_spectrogram", x)
        x = _context(self.context, self.units or x.shape[-1], nn.sigmoid(x) if self.context == "lstm" else x)
        return {"frame": Dense(self.pitches, bias_init=rare_bias, name="head")(x)}


class Reconstructor(nn.Module):
    """Redraws the spectrogram from the frame probabilities alone."""

    bounded: bool  # whether the spectrogram lies in [0, 1]
    channels: int = 16
    context: Context = "lstm"
    units: int = 0
    fewest_frames: ClassVar[int] = FEWEST_FRAMES

    @nn.compact
    def __call__(self, frame: Float[Array, "batch time pitch"], bins: int, train: bool) -> Spectrogram:
        x = nn.sigmoid(Dense(bins, name="head")(_context(self.context, self.units or bins, frame)))
        x = UNet(self.channels, train, name="unet")(x)
        return nn.sigmoid(x) if self.bounded and self.context == "lstm" else x
