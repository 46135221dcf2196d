"""Redrawing the spectrogram from a transcription, and transcribing that again (Cheuk et al. 2020)."""

from typing import ClassVar, NamedTuple

import flax.linen as nn

from amt_jax.audio.frontends.framing import Features
from amt_jax.models.images import Spectrogram
from amt_jax.models.layers import Dense, Roll, Rolls
from amt_jax.models.unet import FEWEST_FRAMES, Context, UNet, in_context


class Passes(NamedTuple):
    """A model's outputs, before any activation. Without a reconstructor there is only the first pass."""

    first: Rolls
    reconstruction: Features | None = None
    second: Rolls | None = None


class BothPasses(nn.Module):
    """Every model runs inside this, whose fields name the two halves of its stored weights."""

    transcriber: nn.Module
    reconstructor: nn.Module | None = None

    def __call__(self, features: Features, train: bool, targets: Rolls | None = None) -> Passes:
        first = self.transcriber(features, *[targets] * (targets is not None), train)
        if self.reconstructor is None:
            return Passes(first)
        reconstruction = self.reconstructor(nn.sigmoid(first["frame"]), features.shape[-1], train)
        return Passes(first, reconstruction, self.transcriber(reconstruction, train))


class Reconstructor(nn.Module):
    """Redraws the spectrogram from the frame probabilities alone."""

    bounded: bool  # whether the spectrogram lies in [0, 1]
    channels: int = 16
    context: Context = "lstm"
    units: int = 0
    fewest_frames: ClassVar[int] = FEWEST_FRAMES

    @nn.compact
    def __call__(self, frame: Roll, bins: int, train: bool) -> Spectrogram:
        x = nn.sigmoid(Dense(bins, name="head")(in_context(self.context, self.units or bins, frame)))
        x = UNet(self.channels, train, name="unet")(x)
        return nn.sigmoid(x) if self.bounded and self.context == "lstm" else x
