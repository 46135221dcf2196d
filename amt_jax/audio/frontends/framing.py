"""What all front ends share: how frames lie on the audio, and how a spectrum is taken and scaled."""

import abc
import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

Audio = Float[Array, "batch sample"]
Features = Float[Array, "batch time *bin"]
Spectrum = Complex[Array, "batch time bin"]

# Accelerators multiply float32 in fewer bits by default, which drowns a spectrum's quiet bins.
EXACT = jax.lax.Precision.HIGHEST


@dataclasses.dataclass(frozen=True)
class Frontend(abc.ABC):
    """Turns audio into the features that a model reads, in JAX, as a part of the compiled step.

    A subclass defines `__call__`, and its fields are the keys of `config.frontend`. It is given
    `[batch, samples(n)]` floats, and returns `[batch, n, bins]`. Frame `i` is centred on sample
    `lead + i * hop_length`. Override `samples` and `lead` to hear more than `n` hops, and `bounded` where
    the features lie in [0, 1].

    Attributes:
        sample_rate: In Hz. Audio at any other rate is resampled.
        hop_length: The samples from one frame to the next.
    """

    sample_rate: int = 16_000
    hop_length: int = 512
    is_spectrogram: ClassVar[bool] = True  # whether the features are `[batch, time, bin]`
    is_causal: ClassVar[bool] = False  # whether a frame needs only the audio up to a short way past it

    def check(self) -> None:  # noqa: B027
        """Raises an `InputError` for a field's value that a new run cannot use."""

    @property
    def lead(self) -> int:
        return 0

    def samples(self, frames: int) -> int:
        return frames * self.hop_length

    @property
    def reach(self) -> int | None:
        """The frames to either side whose audio a frame depends on, if that is all that it depends on."""
        return None

    @property
    def bounded(self) -> bool:
        """Whether the features always lie in [0, 1]."""
        return False

    @abc.abstractmethod
    def __call__(self, audio: Audio) -> Features: ...


def slide(
    signal: Float[Array, "*batch sample"], length: int, hop_length: int, count: int
) -> Float[Array, "*batch count length"]:
    """The first `count` windows of a signal, put together from whole hops so that nothing is gathered."""
    *batch, samples = signal.shape
    span = -(-length // hop_length)
    needed = (count + span - 1) * hop_length
    signal = jnp.pad(signal, [*[(0, 0)] * len(batch), (0, max(0, needed - samples))])[..., :needed]
    hops = signal.reshape(*batch, -1, hop_length)
    return jnp.concatenate([hops[..., i : i + count, :] for i in range(span)], axis=-1)[..., :length]


def hann(length: int) -> Float[np.ndarray, " length"]:
    return np.hanning(length + 1)[:-1].astype(np.float32)


def stft(audio: Audio, n_fft: int, hop_length: int, frames: int) -> Spectrum:
    """Centred Hann windows, with the audio reflected at its ends."""
    padded = jnp.pad(audio, ((0, 0), (n_fft // 2, n_fft // 2)), mode="reflect")
    return jnp.fft.rfft(slide(padded, n_fft, hop_length, frames) * hann(n_fft))


def power(spectrum: Spectrum) -> Float[Array, "batch time bin"]:
    return spectrum.real**2 + spectrum.imag**2


def min_max(features: Float[Array, "batch time bin"]) -> Float[Array, "batch time bin"]:
    """Scales each crop to [0, 1]; a constant one, such as silence, becomes 0."""
    low = features.min(axis=(1, 2), keepdims=True)
    return (features - low) / jnp.maximum(features.max(axis=(1, 2), keepdims=True) - low, 1e-3)
