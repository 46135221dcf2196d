"""Convolution with a gradient that is fast on CPUs. Other platforms get XLA's own kernels."""

import contextlib
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero, linear_call
from jaxtyping import Array, Float

Image = Float[Array, "batch height width channel"]
Kernel = Float[Array, "tall wide channel out"]

_PATCH_FLOATS = 1 << 20  # of one chunk, so that its patches stay in the cache
_enabled = True


@contextlib.contextmanager
def plain() -> Iterator[None]:
    """Traces what an accelerator would run, even for a CPU."""
    global _enabled
    _enabled = False
    try:
        yield
    finally:
        _enabled = True


def convolve(x: Image, kernel: Kernel, stride: int = 1, dilation: int = 1) -> Image:
    """Cross-correlation with an odd-sized kernel, centred by zero padding as PyTorch does it."""
    return (_tuned if _enabled else _xla)(x, kernel, stride, dilation)


def _padding(kernel_shape: tuple[int, ...], dilation: int) -> list[tuple[int, int]]:
    return [(size // 2 * dilation, size // 2 * dilation) for size in kernel_shape[:2]]


def _xla(x: Image, kernel: Kernel, stride: int, dilation: int) -> Image:
    return lax.conv_general_dilated(
        x,
        kernel,
        (stride, stride),
        _padding(kernel.shape, dilation),
        rhs_dilation=(dilation, dilation),
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
    )


_tuned = jax.custom_jvp(_xla, nondiff_argnums=(2, 3))


@functools.partial(_tuned.defjvp, symbolic_zeros=True)
def _tuned_jvp(
    stride: int, dilation: int, primals: tuple[Image, Kernel], tangents: tuple[Image, Kernel]
) -> tuple[Image, Image]:
    """A custom JVP rather than a custom VJP, because VAT differentiates forward."""
    (x, kernel), (dx, dkernel) = primals, tangents
    conv = functools.partial(_xla, stride=stride, dilation=dilation)
    like = jax.ShapeDtypeStruct(kernel.shape, kernel.dtype)

    def kernel_gradient(x: Image, cotangent: Image) -> Kernel:
        return lax.platform_dependent(
            x,
            cotangent,
            cpu=lambda x, g: _kernel_gradient(x, g, like.shape, stride, dilation),
            default=lambda x, g: jax.linear_transpose(lambda k: conv(x, k), like)(g)[0],
        )

    terms = []
    if not isinstance(dx, SymbolicZero):
        terms.append(conv(dx, kernel))
    if not isinstance(dkernel, SymbolicZero):
        terms.append(linear_call(conv, kernel_gradient, x, dkernel))
    return conv(x, kernel), functools.reduce(jnp.add, terms)


def _kernel_gradient(
    x: Image, cotangent: Image, shape: tuple[int, ...], stride: int, dilation: int
) -> Kernel:
    """Patches times the cotangent, a few rows at a time. XLA's CPU kernel is several times slower."""
    tall, wide, channels, outputs = shape
    batch, height, width, _ = cotangent.shape
    rows = max(1, _PATCH_FLOATS // (batch * width * tall * wide * channels), -(-1024 // (batch * width)))
    chunks = -(-height // rows)
    rows = -(-height // chunks)
    spare = chunks * rows - height
    (top, bottom), sides = _padding(shape, dilation)
    x = jnp.pad(x, ((0, 0), (top, bottom + spare * stride), sides, (0, 0)))
    cotangent = jnp.pad(cotangent, ((0, 0), (0, spare), (0, 0), (0, 0)))

    def add_chunk(chunk: Array, total: Float[Array, "patch out"]) -> Float[Array, "patch out"]:
        band = lax.dynamic_slice_in_dim(x, chunk * rows * stride, (rows - 1) * stride + 1 + 2 * top, axis=1)
        taps = [
            lax.slice(
                band,
                (0, i, j, 0),
                (batch, i + (rows - 1) * stride + 1, j + (width - 1) * stride + 1, channels),
                (1, stride, stride, 1),
            )
            for i in range(0, tall * dilation, dilation)
            for j in range(0, wide * dilation, dilation)
        ]
        patches = jnp.concatenate(taps, axis=-1).reshape(-1, tall * wide * channels)
        gradient = lax.dynamic_slice_in_dim(cotangent, chunk * rows, rows, axis=1).reshape(-1, outputs)
        return total + jnp.matmul(patches.T, gradient, preferred_element_type=jnp.float32)

    total = lax.fori_loop(0, chunks, add_chunk, jnp.zeros((tall * wide * channels, outputs)))
    return total.reshape(shape).astype(x.dtype)
