"""Onsets and Frames (Hawthorne et al. 2018), at the size that Kim and Bello (2019) use."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import UsageError, require_positive
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.models.images import Image, Spectrogram, dropout, normalised_conv3x3, pool_frequency
from amt_jax.models.layers import Dense, Dropout, Roll, Rolls, Sequence, rare_bias
from amt_jax.models.lstm import bidirectional_lstms
from amt_jax.registry import register


@register("model", "onsets_frames")
class OnsetsFrames(Architecture):
    channels: int = 48
    width: int = 768
    dropout: float = 0.5  # after the dense layer; half of it after each pooling
    offset_and_velocity: bool = True  # ReconVAT's baseline has neither

    @nn.compact
    def __call__(self, features: Spectrogram, train: bool) -> Rolls:
        def stack(name: str) -> Sequence:
            return AcousticStack(self.channels, self.width, self.dropout, train, name=f"{name}_stack")(
                features
            )

        def head(name: str, x: Sequence) -> Roll:
            return Dense(self.pitches, bias_init=rare_bias, name=f"{name}_head")(x)

        units, edges = self.width // 2, ["onset", "offset"] if self.offset_and_velocity else ["onset"]
        heard = bidirectional_lstms(units, **{f"{name}_lstm": stack(name) for name in edges})
        rolls = {name: head(name, x) for name, x in zip(edges, heard, strict=True)}
        activation = head("activation", stack("activation"))
        cues = jnp.concatenate([*map(jax.lax.stop_gradient, rolls.values()), activation], -1)
        rolls["frame"] = head("frame", *bidirectional_lstms(units, frame_lstm=nn.sigmoid(cues)))
        if self.offset_and_velocity:
            # Nothing bounds the velocity, so from random weights its loss would swamp the others.
            velocity = Dense(self.pitches, kernel_init=nn.initializers.zeros, name="velocity_head")
            rolls["velocity"] = velocity(stack("velocity"))
        return rolls

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches, *(() if self.offset_and_velocity else ("onset", "frame")))

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        super().check(frontend, grid)
        require_positive("model", self, "channels", "width")
        if not 0 <= self.dropout < 0.99:
            raise UsageError(f"config.model.dropout is {self.dropout}; give 0 or more, and less than 0.99")


class AcousticStack(nn.Module):
    channels: int
    width: int
    dropout: float
    train: bool

    @nn.compact
    def __call__(self, features: Spectrogram) -> Sequence:
        x = normalised_conv3x3(self.channels, self.train, 0, Image.of(features[..., None])).map(nn.relu)
        for i, channels in ((1, self.channels), (2, 2 * self.channels)):
            # Pooling before the ReLU gives the same result for half the work.
            x = pool_frequency(normalised_conv3x3(channels, self.train, i, x)).map(nn.relu)
            x = dropout(x, self.dropout / 2, self.train)
        flat = x.unfolded().reshape(*features.shape[:2], -1)
        return Dropout(self.dropout, self.train)(Dense(self.width, name="dense")(flat))
