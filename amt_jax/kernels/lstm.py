"""The recurrence of any number of LSTMs in one scan, with a derivative that keeps work out of the scans."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero, linear_call
from jax.nn import sigmoid
from jaxtyping import Array, Float

from amt_jax.kernels.choice import by_platform
from amt_jax.kernels.products import shifted

Gates = Float[Array, "time lstm batch gate"]
Hidden = Float[Array, "time lstm batch unit"]
Kernels = Float[Array, "lstm unit gate"]


def recur(inputs: Gates, kernels: Kernels) -> Hidden:
    """`inputs` are what the frames and the biases give to the gates."""
    return by_platform(
        inputs,
        kernels,
        plain=lambda inputs, kernels: _scan(inputs, kernels, jnp.matmul, 1)[0],
        cpu=lambda *given: _recur(*given, jnp.matmul, 1),
        # Unrolled, a frame launches little more than its product and its gates. cuDNN's LSTM has no
        # forward derivative, which VAT needs, takes only float32, and cannot be traced without a GPU.
        gpu=lambda *given: _recur(*given, jnp.matmul, 8),
        tpu=lambda *given: _recur(*given, _on_the_matrix_unit, 4),
    )


def _on_the_matrix_unit(hidden: Float[Array, "lstm batch unit"], kernels: Kernels) -> Array:
    """A TPU with one example would multiply on its slow vector unit. A row of zeros prevents that."""
    if hidden.shape[1] > max(jax.sharding.get_abstract_mesh().size, 1):
        return hidden @ kernels
    rows = jnp.pad(hidden[:, :, None], ((0, 0), (0, 0), (0, 1), (0, 0)))
    return jnp.einsum("lbru,lug->lbrg", rows, kernels).sum(axis=2)


def _scan(inputs: Gates, kernels: Kernels, product: Callable[..., Array], unroll: int) -> list[Hidden]:
    """At each frame: the output, the cell, and the four gates."""

    def step(state: tuple[Array, Array], given: Array) -> tuple[tuple[Array, Array], list[Array]]:
        hidden, cell = state
        write, keep, candidate, show = _opened(gates := given + product(hidden, kernels))
        cell = keep * cell + write * candidate
        return (show * jnp.tanh(cell), cell), [cell, gates]

    zeros = jnp.zeros_like(inputs[0, ..., : kernels.shape[1]])
    recorded: list[Array] = jax.lax.scan(step, (zeros, zeros), inputs, unroll=unroll)[1]
    cells, gates = recorded
    opened = _opened(gates)
    return [opened[-1] * jnp.tanh(cells), cells, *opened]


def _opened(gates: Array) -> list[Array]:
    write, keep, candidate, show = jnp.split(gates, 4, axis=-1)
    return [sigmoid(write), sigmoid(keep), jnp.tanh(candidate), sigmoid(show)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def _recur(inputs: Gates, kernels: Kernels, product: Callable[..., Array], unroll: int) -> Hidden:
    return _scan(inputs, kernels, product, unroll)[0]


@functools.partial(_recur.defjvp, symbolic_zeros=True)
def _recur_jvp(
    product: Callable[..., Array],
    unroll: int,
    primals: tuple[Gates, Kernels],
    tangents: tuple[Gates, Kernels],
) -> tuple[Hidden, Hidden]:
    """Every slope is found outside the scan. A change of the kernels acts like a change of the inputs, so
    their gradient is one product after the scan instead of an outer product at every step."""
    (inputs, kernels), (dinputs, dkernels) = primals, tangents
    hidden, cell, write, keep, candidate, show = _scan(inputs, kernels, product, unroll)
    dinputs = jnp.zeros_like(inputs) if isinstance(dinputs, SymbolicZero) else dinputs
    if not isinstance(dkernels, SymbolicZero):
        dinputs += jnp.einsum("tlbu,lug->tlbg", shifted(hidden, -1, axis=0), dkernels)
    squashed = jnp.tanh(cell)
    of_gates = [
        candidate * write * (1 - write),
        shifted(cell, -1, axis=0) * keep * (1 - keep),
        write * (1 - candidate**2),
        squashed * show * (1 - show),
    ]
    slopes = jnp.concatenate(of_gates, axis=-1), keep, show * (1 - squashed**2)
    # The gradient runs the scan backwards, and reads kernels that were transposed once, not at every step.
    both_ways = kernels, kernels.mT

    def step(state: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (dhidden, dcell), (dgates, of_gates, of_last_cell, of_cell) = state, given
        dgates += linear_call(
            lambda k, x: product(x, k[0]), lambda k, x: product(x, k[1]), both_ways, dhidden
        )
        dwrite, dkeep, dcandidate, dshow = jnp.split(of_gates * dgates, 4, axis=-1)
        dcell = of_last_cell * dcell + dwrite + dkeep + dcandidate
        dhidden = of_cell * dcell + dshow
        return (dhidden, dcell), dhidden

    zeros = jnp.zeros_like(hidden[0])
    return hidden, jax.lax.scan(step, (zeros, zeros), (dinputs, *slopes), unroll=unroll)[1]
