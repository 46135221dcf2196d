"""The `live` model's front end: that of `piano`, with windows that all end at the newest sample."""

import dataclasses
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import Audio, Spectrum, hann, slide
from amt_jax.audio.frontends.log_frequency import EARLIER, LogFrequency
from amt_jax.errors import require_positive
from amt_jax.registry import register


@register("frontend", "trailing")
@dataclasses.dataclass(frozen=True)
class Trailing(LogFrequency):
    look_ahead: int = 1_024  # samples from a frame's centre to the newest one that it hears
    is_causal: ClassVar[bool] = True

    @property
    def span(self) -> int:
        """The samples that one spectrum needs."""
        return max(self.lengths)

    @property
    def lead(self) -> int:
        return self.span - self.look_ahead + EARLIER * self.hop_length

    def samples(self, frames: int) -> int:
        return self.span + (EARLIER + frames - 1) * self.hop_length

    def check(self) -> None:
        require_positive("frontend", self, "windows", "novelty_windows", "look_ahead")

    def __call__(self, audio: Audio) -> Float[Array, "batch time bin"]:
        return self.levels(self.spectra(audio), EARLIER)

    def spectra(self, audio: Audio) -> dict[int, Spectrum]:
        """By window length. The first ends `span` samples in."""
        count = (audio.shape[1] - self.span) // self.hop_length + 1
        return {
            n: jnp.fft.rfft(slide(audio[:, self.span - n :], n, self.hop_length, count) * _asymmetric_hann(n))
            for n in self.lengths
        }


def _asymmetric_hann(length: int) -> Float[np.ndarray, " length"]:
    """A Hann window that peaks in its last quarter, so that a new note soon has its full weight."""
    fall = length // 4
    return np.concatenate([hann(2 * (length - fall))[: length - fall], hann(2 * fall)[fall:]])
