"""The `band` model's front end, which also resolves the attacks of drums."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import EXACT, Audio, power, stft
from amt_jax.audio.frontends.log_frequency import SEMITONES, LogFrequency, as_levels
from amt_jax.errors import UsageError
from amt_jax.registry import register

STEPS = 4  # in a frame
WHOLE_TONES = SEMITONES // 2


@register("frontend", "transients")
@dataclasses.dataclass(frozen=True)
class Transients(LogFrequency):
    """The levels of `log_frequency`, and then those of a short window: by whole tones, in each of `STEPS`."""

    def check(self) -> None:
        super().check()
        if self.hop_length % STEPS:
            raise UsageError(f"frontend.hop_length is {self.hop_length}; give a multiple of {STEPS}")

    def __call__(self, audio: Audio) -> Float[Array, "batch time bin"]:
        frames, step = audio.shape[1] // self.hop_length, self.hop_length // STEPS
        n_fft = 2 * step
        whole_tones = self.filterbank(n_fft).reshape(n_fft // 2 + 1, WHOLE_TONES, -1).mean(axis=2)
        spectra = power(stft(audio, n_fft, step, STEPS * frames))
        quick = as_levels(jnp.matmul(spectra, whole_tones * (4 / n_fft) ** 2, precision=EXACT))
        return jnp.concatenate([super().__call__(audio), quick.reshape(len(audio), frames, -1)], axis=-1)
