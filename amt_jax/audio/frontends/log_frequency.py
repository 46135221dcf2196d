"""The `piano` model's front end: spectra of several window lengths on one musical axis."""

import dataclasses
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import EXACT, Audio, Frontend, Spectrum, power, stft
from amt_jax.errors import require_positive
from amt_jax.notes.notes import LOWEST_KEY
from amt_jax.notes.pitches import to_hertz
from amt_jax.registry import register

BINS_PER_SEMITONE = 3
SEMITONES = 98  # from the lowest key to just under 8 kHz
_FLOOR = 1e-11  # -110 dB from a full-scale sine
_FILTER_GROUPS = 8
EARLIER = 2  # the spectra before a frame's own, from which its novelty is found


@register("frontend", "log_frequency")
@dataclasses.dataclass(frozen=True)
class LogFrequency(Frontend):
    """Levels at three bins a semitone, for one window after another along the last axis.

    The floor reads 0 and full scale 1. Nothing is scaled by the crop, so chunks join without a seam.
    """

    windows: tuple[int, ...] = (1024, 2048, 4096)
    novelty_windows: tuple[int, ...] = ()  # these follow, and give only what is new in each frame

    def filterbank(self, n_fft: int) -> Float[np.ndarray, "fft_bin bin"]:
        """Triangles that reach to the next bin of whichever axis is coarser there."""
        pitch = LOWEST_KEY + (np.arange(SEMITONES * BINS_PER_SEMITONE) - 1) / BINS_PER_SEMITONE
        centre = to_hertz(pitch) * n_fft / self.sample_rate
        width = np.maximum(centre * (2 ** (1 / 12 / BINS_PER_SEMITONE) - 1), 1)
        return np.maximum(1 - np.abs(np.arange(n_fft // 2 + 1)[:, None] - centre) / width, 0).astype("f")

    def check(self) -> None:
        require_positive("frontend", self, "windows", "novelty_windows")

    def __call__(self, audio: Audio) -> Float[Array, "batch time bin"]:
        frames = audio.shape[1] // self.hop_length
        return self.levels({n: stft(audio, n, self.hop_length, frames) for n in self.lengths})

    @property
    def lengths(self) -> list[int]:
        return sorted({*self.windows, *self.novelty_windows})

    @property
    def reach(self) -> int | None:
        return None if self.is_causal else -(-self.lengths[-1] // (2 * self.hop_length)) + EARLIER

    def levels(self, spectra: dict[int, Spectrum], first: int = 0) -> Float[Array, "batch time bin"]:
        """From each window's spectra, for the frames from `first` on."""
        parts = [(n, power(spectra[n])[:, first:]) for n in self.windows]
        parts += [(n, _novelty(spectra[n])[:, first:]) for n in self.novelty_windows]
        powers = [band for n, x in parts for band in _bands(x, self.filterbank(n) * (4 / n) ** 2)]
        return as_levels(jnp.concatenate(powers, axis=-1))


def as_levels(powers: Float[Array, "batch time bin"]) -> Float[Array, "batch time bin"]:
    return 1 - jnp.log(powers + _FLOOR) / np.log(_FLOOR)


def _bands(
    powers: Float[Array, "batch time fft_bin"], filterbank: Float[np.ndarray, "fft_bin bin"]
) -> Iterator[Float[Array, "batch time some_bins"]]:
    """Applies the filters a few at a time, each group to the FFT bins that it reaches."""
    for filters in np.array_split(filterbank, _FILTER_GROUPS, axis=1):
        reached = np.flatnonzero(filters.any(axis=1))  # none, for keys above half the sample rate
        span = slice(reached.min(initial=len(filters)), reached.max(initial=0) + 1)
        yield jnp.matmul(powers[..., span], filters[span], precision=EXACT)


def _novelty(spectrum: Spectrum) -> Float[Array, "batch time fft_bin"]:
    """The power that is left when each bin's last level and phase advance are carried on (Bello et al. 2004).

    Ringing strings cancel, which bares a soft note among them, or one of them struck again.
    """
    # XLA vectorises these products only if the real and imaginary parts lie apart in memory.
    parts = [jnp.pad(part, ((0, 0), (EARLIER, 0), (0, 0))) for part in (spectrum.real, spectrum.imag)]
    padded = jax.lax.complex(*jax.lax.optimization_barrier(parts))
    now, last, advance = padded[:, 2:], padded[:, 1:-1], padded[:, 1:-1] * padded[:, :-2].conj()
    return power(now - last * advance * jax.lax.rsqrt(power(advance) + 1e-30))
