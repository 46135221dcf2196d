"""A bidirectional LSTM, with a derivative that is fast on CPUs."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.host import tricks
from amt_jax.models.layers import Sequence, product, shifted


class BiLSTM(nn.Module):
    """Both directions in one scan. Unlike Flax's, it has the two bias vectors of the authors' weights."""

    units: int

    @nn.compact
    def __call__(self, x: Sequence) -> Sequence:
        def uniform(key: Array, shape: tuple[int, ...]) -> Array:
            return jax.random.uniform(key, shape, minval=-1, maxval=1) / self.units**0.5

        gates = 4 * self.units
        input_kernel = self.param("input_kernel", uniform, (2, x.shape[-1], gates))
        hidden_kernel = self.param("hidden_kernel", uniform, (2, self.units, gates))
        bias = self.param("input_bias", uniform, (2, gates)) + self.param("hidden_bias", uniform, (2, gates))

        forward, backward = (product(x, input_kernel[i]).swapaxes(0, 1) + bias[i] for i in range(2))
        recur = _recur if tricks.fast_kernels() else functools.partial(_scan_lstm, plain=True)
        hidden = recur(jnp.stack([forward, backward[::-1]], axis=1), hidden_kernel)
        return jnp.concatenate([hidden[:, 0], hidden[::-1, 1]], axis=-1).swapaxes(0, 1)


Gates = Float[Array, "time direction batch gate"]
Hidden = Float[Array, "time direction batch unit"]


@jax.custom_jvp
def _feed_back(hidden: Array, kernel: Array, transposed: Array) -> Array:
    """`hidden @ kernel` for a fixed kernel. Its gradient reads a copy transposed once, not at every step."""
    return hidden @ kernel


_feed_back.defjvps(
    lambda change, _, hidden, kernel, transposed: jnp.einsum("dbu,dgu->dbg", change, transposed), None, None
)


def _scan_lstm(inputs: Gates, kernel: Float[Array, "direction unit gate"], plain: bool = False) -> Hidden:
    transposed = kernel.mT

    def step(state: tuple[Array, Array], given: Array) -> tuple[tuple[Array, Array], Array]:
        hidden, cell = state
        fed_back = hidden @ kernel if plain else _feed_back(hidden, kernel, transposed)
        write, keep, candidate, show = jnp.split(given + fed_back, 4, axis=-1)
        cell = nn.sigmoid(keep) * cell + nn.sigmoid(write) * jnp.tanh(candidate)
        hidden = nn.sigmoid(show) * jnp.tanh(cell)
        return (hidden, cell), hidden

    zeros = jnp.zeros_like(inputs[0, ..., : kernel.shape[1]])
    return jax.lax.scan(step, (zeros, zeros), inputs)[1]


_recur = jax.custom_jvp(lambda inputs, kernel: _scan_lstm(inputs, kernel))


@functools.partial(_recur.defjvp, symbolic_zeros=True)
def _recur_jvp(primals: tuple[Gates, Array], tangents: tuple[Gates, Array]) -> tuple[Hidden, Hidden]:
    """A change of the kernel acts like a change of the inputs, so its gradient is one product after the scan
    instead of an outer product at every step."""
    (inputs, kernel), (dinputs, dkernel) = primals, tangents
    hidden, linear = jax.linearize(lambda inputs: _scan_lstm(inputs, kernel), inputs)
    if isinstance(dinputs, jax.custom_derivatives.SymbolicZero):
        dinputs = jnp.zeros_like(inputs)
    if not isinstance(dkernel, jax.custom_derivatives.SymbolicZero):
        dinputs += jnp.einsum("tdbu,dug->tdbg", shifted(hidden, -1, axis=0), dkernel)
    return hidden, linear(dinputs)
