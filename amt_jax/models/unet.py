"""The U-net transcriber of Cheuk et al. (2020), and ReconVAT's two forms of it."""

from typing import Any, ClassVar, Literal

import flax.linen as nn
import jax.numpy as jnp

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import UsageError, require_positive, unknown
from amt_jax.models.attention import LocalAttention
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.models.images import (
    Conv1x1,
    Conv3x3,
    Downsample,
    Image,
    ImageToImage,
    Spectrogram,
    Upsample,
    normalised_conv3x3,
)
from amt_jax.models.layers import Dense, Rolls, Sequence, rare_bias
from amt_jax.models.lstm import bidirectional_lstms
from amt_jax.registry import register

Context = Literal["lstm", "attention"]

FEWEST_FRAMES = 16  # time is halved four times
_ONSET_ATTENTION_HEADS = 6


class OnUNet(Architecture):
    """A transcriber that begins with a U-net."""

    channels: int = 16
    fewest_frames: ClassVar[int] = FEWEST_FRAMES

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Not inherited: a subclass may add a batch norm of Flax's, which would mix the groups.
        cls.takes_groups = vars(cls).get("takes_groups", False)

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        super().check(frontend, grid)
        require_positive("model", self, "channels")
        if self.channels < 2:
            raise UsageError("config.model.channels is 1, and the last block halves it; give 2 or more")


@register("model", "unet")
class UNetTranscriber(OnUNet):
    """With `attention` this is ReconVAT's transcriber, whose U-net ends without a sigmoid."""

    context: Context = "lstm"
    units: int = 0  # of an LSTM direction or an attention head; 0 for one a bin
    takes_groups: ClassVar[bool] = True

    @nn.compact
    def __call__(self, features: Spectrogram, train: bool) -> Rolls:
        x = UNet(self.channels, train, name="unet")(features)
        self.sow("intermediates", "learned_spectrogram", x)
        x = in_context(
            self.context, self.units or x.shape[-1], nn.sigmoid(x) if self.context == "lstm" else x
        )
        return {"frame": Dense(self.pitches, bias_init=rare_bias, name="head")(x)}

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches, "frame")

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        super().check(frontend, grid)
        require_positive("model", self, or_zero=["units"])


@register("model", "unet_onset")
class UNetWithOnsets(OnUNet):
    """ReconVAT's variant with an onset head. Unlike in Onsets and Frames, the frames' loss trains it too."""

    attention_units: int = 128  # of each of the six heads
    takes_groups: ClassVar[bool] = True

    @nn.compact
    def __call__(self, features: Spectrogram, train: bool) -> Rolls:
        x = UNet(self.channels, train, outputs=2, name="unet").every_channel(features)
        onset = Dense(self.pitches, bias_init=rare_bias, name="onset_head")(x[..., 0])
        cues = jnp.concatenate([nn.sigmoid(onset), Dense(self.pitches, name="feature")(x[..., 1])], axis=-1)
        width = _ONSET_ATTENTION_HEADS * self.attention_units
        mixed = LocalAttention(width, _ONSET_ATTENTION_HEADS, name="attention")(cues)
        return {"onset": onset, "frame": Dense(self.pitches, bias_init=rare_bias, name="head")(mixed)}

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches, "onset", "frame")

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        super().check(frontend, grid)
        require_positive("model", self, "attention_units")


class UNet(ImageToImage):
    channels: int
    train: bool
    outputs: int = 1
    halvings: ClassVar[int] = 4

    @nn.compact
    def layers(self, x: Image) -> Image:
        levels = [x]
        for i in range(4):
            levels.append(Down(self.channels * 2**i, self.train, name=f"down{i}")(levels[-1]))
        x = levels[4]
        for i in (3, 2, 1, 0):
            skips = [Conv3x3(levels[i].channels, name=f"skip{i}")(levels[i])] if i else []
            x = Up(levels[i].channels if i else self.outputs, self.train, name=f"up{i}")(x, levels[i], skips)
        return x


class Down(nn.Module):
    channels: int
    train: bool

    @nn.compact
    def __call__(self, x: Image) -> Image:
        y = normalised_conv3x3(self.channels, self.train, 0, x).map(nn.leaky_relu)
        y = normalised_conv3x3(self.channels, self.train, 1, y).map(nn.leaky_relu)
        return Downsample(name="down")(y + Conv1x1(self.channels, name="shortcut")(x))


class Up(nn.Module):
    """Returns to the size of `level`. The last has no skip, and no norm at its end.

    The authors' transposed 3x3 convolutions have stride 1, so they are plain ones with a flipped kernel.
    """

    channels: int
    train: bool

    @nn.compact
    def __call__(self, x: Image, level: Image, skips: list[Image]) -> Image:
        x = Upsample(name="up")(x, level) + self.param("up_bias", nn.initializers.zeros, (x.channels,))
        half = sum(image.channels for image in (x, *skips)) // 2
        x = normalised_conv3x3(half, self.train, 0, x, *skips).map(nn.leaky_relu)
        if not skips:
            return Conv3x3(self.channels, name="conv1")(x)
        return normalised_conv3x3(self.channels, self.train, 1, x).map(nn.leaky_relu)


def in_context(kind: Context, units: int, x: Sequence) -> Sequence:
    if kind == "lstm":
        return bidirectional_lstms(units, lstm=x)[0]
    if kind == "attention":
        return LocalAttention(4 * units, name="attention")(x)
    raise unknown("context", kind, ("lstm", "attention"))
