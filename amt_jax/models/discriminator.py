"""The discriminator of Kim and Bello (2019), section 4.1."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.models.layers import Conv, Dropout, Rolls


class Discriminator(nn.Module):
    """Gives the logit that rolls of probabilities are true labels. It sees no audio."""

    channels: int = 32
    judged: tuple[str, ...] = ("onset", "frame")

    @nn.compact
    def __call__(self, rolls: Rolls, train: bool) -> Float[Array, " batch"]:
        x = jnp.stack([rolls[name] for name in self.judged], axis=-1)
        for i in range(4):
            x = Conv(self.channels * 2**i, stride=2, name=f"conv{i}")(x)
            x = Dropout(0.5, train)(nn.leaky_relu(x, 0.2))
        return Conv(1, (5, 5), name="conv4")(x).astype(jnp.float32).mean(axis=(1, 2, 3))
