"""The bidirectional LSTM. Unlike Flax's, it has the two bias vectors of the authors' weights."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array

from amt_jax.kernels.lstm import Gates, Kernels, recur
from amt_jax.kernels.products import product
from amt_jax.models.layers import Sequence


def bidirectional_lstms(units: int, **inputs: Sequence) -> list[Sequence]:
    """Passes each input through an LSTM of its own, which the keyword names. They all share one scan."""
    gates, kernels = zip(*(_Weights(units, name=name)(x) for name, x in inputs.items()), strict=True)
    with jax.named_scope("+".join(inputs)):
        hidden = recur(jnp.concatenate(gates, axis=1), jnp.concatenate(kernels))
    return [
        jnp.concatenate([hidden[:, i], hidden[::-1, i + 1]], axis=-1).swapaxes(0, 1)
        for i in range(0, hidden.shape[1], 2)
    ]


class _Weights(nn.Module):
    """Of both directions. Gives what the frames put into the gates, and the kernels that feed back."""

    units: int

    @nn.compact
    def __call__(self, x: Sequence) -> tuple[Gates, Kernels]:
        def uniform(key: Array, shape: tuple[int, ...]) -> Array:
            return jax.random.uniform(key, shape, minval=-1, maxval=1) / self.units**0.5

        gates = 4 * self.units
        input_kernel = self.param("input_kernel", uniform, (2, x.shape[-1], gates))
        hidden_kernel = self.param("hidden_kernel", uniform, (2, self.units, gates))
        bias = self.param("input_bias", uniform, (2, gates)) + self.param("hidden_bias", uniform, (2, gates))
        forward, backward = (product(x, input_kernel[i]).swapaxes(0, 1) + bias[i] for i in range(2))
        return jnp.stack([forward, backward[::-1]], axis=1), hidden_kernel
