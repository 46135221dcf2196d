"""The front ends of Thickstun et al. (2018): a filterbank on each region of a long window."""

import dataclasses
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from amt_jax.audio.frontends.framing import EXACT, Audio, Features, Frontend, slide
from amt_jax.errors import require_positive, unknown
from amt_jax.registry import register

WINDOW = 16_384
REGION = 4_096
REGION_STRIDE = 512
REGIONS = (WINDOW - REGION) // REGION_STRIDE + 1
_FILTERS = ("log", "linear", "learned")


@register("frontend", "regions")
@dataclasses.dataclass(frozen=True)
class Regions(Frontend):
    """Gives `[batch, time, region, filter]` for windows scaled to unit norm.

    With `learned` filters it gives the scaled windows themselves, `[batch, time, sample]`, and the model
    does the filtering.
    """

    sample_rate: int = 44_100
    hop_length: int = dataclasses.field(default=REGION_STRIDE, init=False)
    filters: Literal["log", "linear", "learned"] = "log"
    count: int = 512
    cosine_window: bool = True
    compress: bool = True
    floor: float = 1e-14
    is_spectrogram: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.filters not in _FILTERS:
            raise unknown("filters", self.filters, _FILTERS)

    @property
    def lead(self) -> int:
        return WINDOW // 2

    def samples(self, frames: int) -> int:
        return (frames - 1) * self.hop_length + WINDOW

    def check(self) -> None:
        require_positive("frontend", self, "count", or_zero=["floor"])

    def __call__(self, audio: Audio) -> Features:
        frames = (audio.shape[1] - WINDOW) // self.hop_length + 1
        hop_energy = jnp.sum(audio.reshape(len(audio), -1, self.hop_length) ** 2, axis=-1)
        energy = slide(hop_energy, WINDOW // self.hop_length, 1, frames).sum(axis=-1) + 1e-20
        if self.filters == "learned":
            return slide(audio, WINDOW, self.hop_length, frames) / jnp.sqrt(energy)[..., None]
        # Neighbouring windows share regions, and scaling a window only scales its powers.
        power = self._power(slide(audio, REGION, REGION_STRIDE, frames + REGIONS - 1))
        power = (
            jnp.stack([power[:, i : i + frames] for i in range(REGIONS)], axis=2) / energy[..., None, None]
        )
        return jnp.log(power + self.floor) if self.compress else power

    def _power(self, regions: Float[Array, "batch region sample"]) -> Float[Array, "batch region filter"]:
        """Power does not depend on phase, so the filters are centred: the cosines then meet only a region's
        even part and the sines its odd part, which halves the work."""
        index = np.arange(self.count)
        log_spaced = 50 * 120 ** (index / self.count) / self.sample_rate
        cycles_per_sample = log_spaced if self.filters == "log" else index / REGION
        phase = 2 * np.pi * np.outer(np.arange(REGION // 2) + 0.5, cycles_per_sample)
        if self.cosine_window:
            regions *= (1 - np.cos(2 * np.pi * np.arange(REGION) / REGION)).astype("f")
        early, late = regions[..., : REGION // 2][..., ::-1], regions[..., REGION // 2 :]
        cosine = jnp.matmul(late + early, np.cos(phase).astype("f"), precision=EXACT)
        sine = jnp.matmul(late - early, np.sin(phase).astype("f"), precision=EXACT)
        return cosine**2 + sine**2
