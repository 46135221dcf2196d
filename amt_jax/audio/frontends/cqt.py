"""The constant-Q transform of Cheuk et al. (2020)."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from amt_jax.audio.frontends.framing import EXACT, Audio, Frontend, hann, min_max
from amt_jax.errors import require_positive
from amt_jax.registry import register


@register("frontend", "cqt")
@dataclasses.dataclass(frozen=True)
class ConstantQ(Frontend):
    """Log magnitudes under Hann-windowed complex kernels, scaled to [0, 1]."""

    n_bins: int = 176
    bins_per_octave: int = 24
    fmin: float = 27.5
    bounded = True

    def kernel(self, index: int) -> Complex[np.ndarray, " sample"]:
        """L1-normalised, then scaled by the root of its length."""
        cycles_per_sample = self.fmin * 2 ** (index / self.bins_per_octave) / self.sample_rate
        length = int(np.ceil(1 / (2 ** (1 / self.bins_per_octave) - 1) / cycles_per_sample))
        window = hann(length).astype(np.float64)
        return (
            window / window.sum() * length**0.5 * np.exp(2j * np.pi * cycles_per_sample * np.arange(length))
        )

    def _bank(self, first: int) -> Float[np.ndarray, "hop sample part"]:
        """An octave's kernels, centred in whole hops: their real parts, and then the imaginary ones."""
        kernels = [self.kernel(i) for i in range(first, min(first + self.bins_per_octave, self.n_bins))]
        half = -(-len(kernels[0]) // (2 * self.hop_length)) * self.hop_length
        bank = np.stack([np.pad(k, (half - (len(k) + 1) // 2, half - len(k) // 2)) for k in kernels], 1)
        return np.hstack([bank.real, bank.imag]).astype("f").reshape(-1, self.hop_length, 2 * len(kernels))

    def magnitudes(self, audio: Audio) -> Float[Array, "batch time bin"]:
        """Multiplies hops by hops and sums the diagonals. Whole windows would copy the audio 77 times."""
        batch, frames = len(audio), audio.shape[1] // self.hop_length
        banks = [self._bank(first) for first in range(0, self.n_bins, self.bins_per_octave)]
        reach = len(banks[0]) // 2 * self.hop_length
        padded = jnp.pad(audio[:, :-1], ((0, 0), (reach, reach)), mode="reflect")
        octaves = []
        for bank in banks:
            start, hops = reach - len(bank) // 2 * self.hop_length, frames + len(bank) - 1
            samples = padded[:, start : start + hops * self.hop_length].reshape(-1, self.hop_length)
            products = jnp.matmul(samples, np.hstack(list(bank)), precision=EXACT)
            products = products.reshape(batch, hops, len(bank), -1)
            parts = functools.reduce(jnp.add, [products[:, i : i + frames, i] for i in range(len(bank))])
            octaves.append(jnp.hypot(*jnp.split(parts, 2, axis=-1)))
        return jnp.concatenate(octaves, axis=-1)

    def check(self) -> None:
        require_positive("frontend", self, "n_bins", "bins_per_octave", "fmin")

    def __call__(self, audio: Audio) -> Float[Array, "batch time bin"]:
        return min_max(jnp.log(self.magnitudes(audio) + 1e-5))
