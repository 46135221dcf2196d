"""Onsets and Frames (Hawthorne et al. 2018), at the size that Kim and Bello (2019) use."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.models.heads import Architecture
from amt_jax.models.layers import BatchNorm, Conv, Dense, Dropout, Rolls, Sequence, rare_bias
from amt_jax.models.lstm import BiLSTM


class AcousticStack(nn.Module):
    channels: int
    width: int
    dropout: float
    train: bool

    @nn.compact
    def __call__(self, features: Float[Array, "batch time mel"]) -> Sequence:
        x = features[..., None]
        for i, channels in enumerate((self.channels, self.channels, 2 * self.channels)):
            x = Conv(channels, name=f"conv{i}")(x, BatchNorm(self.train, name=f"norm{i}"))
            # Pooling before the ReLU gives the same result for half the work.
            x = Dropout(self.dropout / 2, self.train)(nn.relu(_pool_frequency(x))) if i else nn.relu(x)
        x = Dense(self.width, name="dense")(x.reshape(*x.shape[:2], -1))
        return Dropout(self.dropout, self.train)(x)


def _pool_frequency(x: Float[Array, "batch time bin channel"]) -> Float[Array, "batch time half channel"]:
    batch, frames, bins, channels = x.shape
    low, high = jnp.split(x[:, :, : bins // 2 * 2].reshape(batch, frames, -1, 2 * channels), 2, axis=-1)
    return jnp.where(low >= high, low, high)


class OnsetsFrames(Architecture):
    channels: int = 48
    width: int = 768
    dropout: float = 0.5  # after the dense layer; half of it after each pooling

    @nn.compact
    def __call__(self, features: Float[Array, "batch time mel"], train: bool) -> Rolls:
        def stack(name: str) -> Sequence:
            return AcousticStack(self.channels, self.width, self.dropout, train, name=f"{name}_stack")(
                features
            )

        def lstm(name: str, x: Sequence) -> Sequence:
            return BiLSTM(self.width // 2, name=f"{name}_lstm")(x)

        def head(name: str, x: Sequence) -> Float[Array, "batch time pitch"]:
            return Dense(self.pitches, bias_init=rare_bias, name=f"{name}_head")(x)

        onset = head("onset", lstm("onset", stack("onset")))
        offset = head("offset", lstm("offset", stack("offset")))
        activation = head("activation", stack("activation"))
        cues = jnp.concatenate([jax.lax.stop_gradient(onset), jax.lax.stop_gradient(offset), activation], -1)
        return {
            "onset": onset,
            "offset": offset,
            "frame": head("frame", lstm("frame", nn.sigmoid(cues))),
            # Nothing bounds this output, so from random weights its loss would swamp the others.
            "velocity": Dense(self.pitches, kernel_init=nn.initializers.zeros, name="velocity_head")(
                stack("velocity")
            ),
        }
