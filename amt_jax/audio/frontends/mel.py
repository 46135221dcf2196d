"""The three published mel spectrograms."""

import dataclasses
import functools
from typing import Literal, get_args

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import EXACT, Audio, Frontend, hann, min_max, power, stft
from amt_jax.errors import require_positive, unknown
from amt_jax.registry import register

Style = Literal["onsets_frames", "unet", "diffroll"]


@register("frontend", "mel")
@dataclasses.dataclass(frozen=True)
class Mel(Frontend):
    """A log-mel spectrogram, in the `style` of one system's released code.

    | style         | spectrum              | bands                   | compression            |
    | onsets_frames | magnitude             | HTK, of equal area      | log(max(x, 1e-5))      |
    | unet          | power                 | Slaney, of equal area   | log(x + 1e-5), min-max |
    | diffroll      | power / window energy | HTK from 0 Hz, unscaled | log(x + 1e-6), min-max |
    """

    style: Style = "unet"
    n_fft: int = 2048
    n_mels: int = 229
    scaled: bool = True  # False leaves out the min-max, as DiffRoll's released baseline does
    # An exported model carries its filterbank, because importing librosa to design it takes seconds.
    stored: Float[np.ndarray, "bin mel"] | None = dataclasses.field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if self.style not in get_args(Style):
            raise unknown("mel style", self.style, get_args(Style))

    @property
    def bounded(self) -> bool:
        return self.scaled and self.style != "onsets_frames"

    @functools.cached_property
    def filterbank(self) -> Float[np.ndarray, "bin mel"]:
        if self.stored is not None:
            return self.stored
        import librosa

        return librosa.filters.mel(
            sr=self.sample_rate,
            n_fft=self.n_fft,
            n_mels=self.n_mels,
            fmin=0 if self.style == "diffroll" else 30,
            fmax=self.sample_rate / 2,
            htk=self.style != "unet",
            norm=None if self.style == "diffroll" else "slaney",
        ).T.copy()

    def check(self) -> None:
        require_positive("frontend", self, "n_fft", "n_mels")

    def __call__(self, audio: Audio) -> Float[Array, "batch time mel"]:
        frames = audio.shape[1] // self.hop_length
        bands = functools.partial(jnp.matmul, precision=EXACT)
        scale = min_max if self.scaled else jnp.asarray
        if self.style == "diffroll":
            powers = power(stft(audio, self.n_fft, self.hop_length, frames + 1))
            powers /= np.sum(hann(self.n_fft) ** 2)
            return scale(jnp.log(bands(powers, self.filterbank) + 1e-6))[:, :frames]
        # The other authors drop the last sample, which moves the reflection at the end by one.
        powers = power(stft(audio[:, :-1], self.n_fft, self.hop_length, frames))
        if self.style == "unet":
            return scale(jnp.log(bands(powers, self.filterbank) + 1e-5))
        return jnp.log(jnp.maximum(bands(jnp.sqrt(powers), self.filterbank), 1e-5))
