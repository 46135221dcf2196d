"""Forms of convolution that are fast on CPUs. Other platforms get XLA's own kernels."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero, linear_call
from jaxtyping import Array, Float

from amt_jax.kernels.choice import by_platform

Image = Float[Array, "batch height width channel"]
Kernel = Float[Array, "tall wide channel out"]
Padding = list[tuple[int, int]]

_CHUNK_PIXELS = 2_048  # few enough for their shifts to stay in the cache
# Winograd's transforms, from interpolation at 0, 1, -1, 2 and infinity.
_INPUT_MIX = ((2, -1, -2, 1, 0), (0, -2, -1, 1, 0), (0, 2, -3, 1, 0), (0, -1, 0, 1, 0), (0, 2, -1, -2, 1))
_TAP_MIX = (
    (1 / 2, 0, 0),
    (-1 / 2, -1 / 2, -1 / 2),
    (-1 / 6, 1 / 6, -1 / 6),
    (1 / 6, 1 / 3, 2 / 3),
    (0, 0, 1),
)
_OUTPUT_MIX = ((1, 1, 1, 1, 0), (0, 1, -1, 2, 0), (0, 1, 1, 4, 1))


def convolve(x: Image, kernel: Kernel, stride: int = 1, dilation: int = 1) -> Image:
    """Cross-correlation with an odd-sized kernel, centred by zero padding as PyTorch does it."""
    plain = functools.partial(_xla, dilation=dilation, stride=stride)
    if stride > 1:
        return plain(x, kernel)
    return by_platform(x, kernel, plain=plain, cpu=functools.partial(_on_cpu, dilation=dilation))


def _on_cpu(x: Image, kernel: Kernel, dilation: int) -> Image:
    tall, wide, _, outputs = kernel.shape
    if wide > 1:
        return (_tuned if outputs > 1 else _forward)(x, kernel, dilation)
    winograd = tall % 3 == 0 and x.dtype == jnp.float32  # its sums would cost bfloat16 too many bits
    return (_winograd_column if winograd else _column_product)(x, kernel, dilation)


def _padding(kernel_shape: tuple[int, ...], dilation: int) -> Padding:
    return [(size // 2 * dilation, size // 2 * dilation) for size in kernel_shape[:2]]


def _xla(x: Image, kernel: Kernel, dilation: int, stride: int = 1, padding: Padding | None = None) -> Image:
    return lax.conv_general_dilated(
        x,
        kernel,
        (stride, stride),
        padding or _padding(kernel.shape, dilation),
        rhs_dilation=(dilation, dilation),
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
    )


def _forward(x: Image, kernel: Kernel, dilation: int) -> Image:
    *_, channels, outputs = kernel.shape
    if outputs == 1:
        return _single_output(x, kernel, dilation)
    # Summing the rows' planes costs too much time where they are many, and too many bits in bfloat16.
    if outputs <= 2 * channels and x.dtype == jnp.float32:
        return _by_rows(x, kernel, dilation)
    return _xla(x, kernel, dilation)


_tuned = jax.custom_jvp(_forward, nondiff_argnums=(2,))


@functools.partial(_tuned.defjvp, symbolic_zeros=True)
def _tuned_jvp(
    dilation: int, primals: tuple[Image, Kernel], tangents: tuple[Image, Kernel]
) -> tuple[Image, Image]:
    """A custom JVP rather than a custom VJP, because VAT differentiates forward."""
    (x, kernel), (dx, dkernel) = primals, tangents
    conv = functools.partial(_forward, dilation=dilation)
    kernel_gradient = functools.partial(_kernel_gradient, shape=kernel.shape, dilation=dilation)

    def image_gradient(kernel: Kernel, cotangent: Image) -> Image:
        return conv(cotangent, kernel[::-1, ::-1].mT)

    terms = []
    if not isinstance(dx, SymbolicZero):
        terms.append(linear_call(lambda kernel, dx: conv(dx, kernel), image_gradient, kernel, dx))
    if not isinstance(dkernel, SymbolicZero):
        terms.append(linear_call(conv, kernel_gradient, x, dkernel))
    return conv(x, kernel), functools.reduce(jnp.add, terms)


def _kernel_gradient(x: Image, cotangent: Image, shape: tuple[int, ...], dilation: int) -> Kernel:
    """Sideways shifts of the image times upright shifts of the cotangent give every tap in one product.

    That copies `tall + wide` shifts where patches take `tall * wide`. XLA's CPU kernel is slower still.
    """
    tall, wide, channels, outputs = shape
    batch, height, width, _ = x.shape
    chunks = -(-height // max(1, _CHUNK_PIXELS // (batch * width)))
    rows = -(-height // chunks)
    spare = chunks * rows - height
    (top, _), (side, _) = _padding(shape, dilation)
    # With the padding inside each row, a shift along either axis is an offset into the flattened image.
    row = width + 2 * side
    x = jnp.pad(x, ((0, 0), (0, spare + 1), (side, side), (0, 0))).reshape(batch, -1, channels)
    cotangent = jnp.pad(cotangent, ((0, 0), (top, top + spare), (0, 2 * side), (0, 0)))
    cotangent = cotangent.reshape(batch, -1, outputs)

    def add_chunk(chunk: Array, total: Float[Array, "wide_channel tall_out"]) -> Array:
        def pixels(image: Array, offset: int) -> Float[Array, "pixel channel"]:
            band = lax.dynamic_slice_in_dim(image, chunk * rows * row + offset, rows * row, axis=1)
            return band.reshape(-1, image.shape[-1])

        sideways = jnp.vstack([pixels(x, j * dilation).T for j in range(wide)])
        upright = jnp.hstack([pixels(cotangent, (2 * top - i * dilation) * row) for i in range(tall)])
        # The barrier keeps the transposition out of the product, which is slower with it.
        return total + jnp.matmul(lax.optimization_barrier(sideways), upright, preferred_element_type="f")

    total = lax.fori_loop(0, chunks, add_chunk, jnp.zeros((wide * channels, tall * outputs)))
    return total.reshape(wide, channels, tall, outputs).transpose(2, 0, 1, 3).astype(x.dtype)


def _by_rows(x: Image, kernel: Kernel, dilation: int) -> Image:
    """The kernel's rows side by side, then shifted and summed. XLA's CPU kernel needs many outputs."""
    rows = jnp.concatenate(jnp.split(kernel, len(kernel)), axis=-1)
    planes = jnp.split(
        _xla(x, rows, dilation, padding=_padding(kernel.shape, dilation)), len(kernel), axis=-1
    )
    return functools.reduce(
        jnp.add, [y[:, i * dilation : i * dilation + x.shape[1]] for i, y in enumerate(planes)]
    )


def _column_product(x: Image, kernel: Kernel, dilation: int) -> Image:
    """A kernel one pixel wide, as one matrix product. XLA's CPU kernel works along rows, here too short."""
    padded = jnp.pad(x, ((0, 0), _padding(kernel.shape, dilation)[0], (0, 0), (0, 0)))
    taps = [padded[:, i * dilation : i * dilation + x.shape[1]] for i in range(len(kernel))]
    patches = jnp.concatenate(taps, axis=-1).reshape(-1, len(kernel) * x.shape[-1])
    return (patches @ kernel.reshape(-1, kernel.shape[-1])).reshape(*x.shape[:-1], -1)


def _winograd_column(x: Image, kernel: Kernel, dilation: int) -> Image:
    """A kernel one pixel wide, by Winograd's F(3, 3): three taps give three outputs in five products."""
    batch, height, width, channels = x.shape
    groups, tiles = len(kernel) // 3, -(-height // (3 * dilation))
    top, rows = len(kernel) // 2 * dilation, 3 * (tiles + groups) * dilation
    x = jnp.pad(x, ((0, 0), (top, rows - top - height), (0, 0), (0, 0)))
    x = x.reshape(batch, -1, 3, dilation * width, channels)
    inputs = _combine(_INPUT_MIX, [*jnp.unstack(x[:, :-1], axis=2), *jnp.unstack(x[:, 1:, :2], axis=2)])
    taps = _combine(_TAP_MIX, jnp.unstack(kernel.reshape(groups, 3, channels, -1), axis=1))
    products = [
        jnp.concatenate([mixed[:, i : i + tiles] for i in range(groups)], axis=-1).reshape(
            -1, groups * channels
        )
        @ tap.reshape(groups * channels, -1)
        for mixed, tap in zip(inputs, taps, strict=True)
    ]
    outputs = [y.reshape(batch, tiles, -1) for y in _combine(_OUTPUT_MIX, products)]
    return jnp.stack(outputs, axis=2).reshape(batch, -1, width, kernel.shape[-1])[:, :height]


def _combine(matrix: Sequence[Sequence[float]], arrays: Sequence[Array]) -> list[Array]:
    return [
        functools.reduce(jnp.add, [weight * x for weight, x in zip(row, arrays, strict=True) if weight])
        for row in matrix
    ]


def _single_output(x: Image, kernel: Kernel, dilation: int) -> Image:
    """Each tap's plane from one product, then shifted and summed. Rows alone would give too few outputs."""
    (tall, wide, channels, _), (_, height, width, _) = kernel.shape, x.shape
    planes = (kernel.reshape(-1, channels) @ x.reshape(-1, channels).T).reshape(tall, wide, *x.shape[:3])
    planes = jnp.pad(planes, [(0, 0)] * 3 + _padding(kernel.shape, dilation))
    taps = [
        planes[i, j, :, i * dilation : i * dilation + height, j * dilation : j * dilation + width]
        for i in range(tall)
        for j in range(wide)
    ]
    return functools.reduce(jnp.add, taps)[..., None]
