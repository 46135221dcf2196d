"""The networks of Thickstun et al. (2018). Each sees one window at a time, and no layer has a bias."""

from typing import Literal

import flax.linen as nn
import jax.numpy as jnp

from amt_jax.audio.frontends.framing import Features, Frontend, slide
from amt_jax.audio.frontends.regions import REGION, REGION_STRIDE, REGIONS, Regions
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import UsageError, require_positive, unknown
from amt_jax.models.along_frequency import AcrossRegions, AlongFrequency
from amt_jax.models.heads import Architecture, Head, values_head
from amt_jax.models.layers import Dense, Rolls
from amt_jax.registry import register


@register("model", "invariant")
class Invariant(Architecture):
    """Given raw windows in place of a filterbank's output, the network learns its own filterbank."""

    layers: Literal["two", "three", "invariant"] = "invariant"
    learned_filters: int = 512
    hidden: int = 512  # of the three-layer networks
    span: int = 128  # filters under a layer-two kernel
    layer2: int = 128
    layer3: int = 256
    deviation: float = 1e-4  # of the initial weights; a learned filterbank's is always 0.01

    @nn.compact
    def __call__(self, features: Features, train: bool) -> Rolls:
        # Layer one: a spectrum of each region, from the front end or learned here.
        x = features.reshape(-1, *features.shape[2:])
        if x.ndim == 2:
            regions = slide(x, REGION, REGION_STRIDE, REGIONS)
            x = jnp.log1p(nn.relu(_dense(self.learned_filters, "filterbank", 1e-2)(regions)))

        if self.layers == "three":
            x = nn.relu(_dense(self.hidden, "hidden", self.deviation)(x.reshape(len(x), -1)))
        elif self.layers == "invariant":
            # Layer two slides along frequency, and layer three joins the regions at each position.
            init = nn.initializers.normal(self.deviation)
            positions = AlongFrequency(self.layer2, self.span, stride=2, kernel_init=init, name="layer2")(x)
            x = AcrossRegions(self.layer3, init, name="layer3")(positions)
        elif self.layers != "two":
            raise unknown("layers", self.layers, ("two", "three", "invariant"))

        output = _dense(self.pitches, "output", self.deviation)(x.reshape(len(x), -1))
        return {"frame": output.reshape(*features.shape[:2], self.pitches)}

    @property
    def heads(self) -> dict[str, Head]:
        return {"frame": values_head(self.pitches, "frame", "summed_squared")}

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        sizes = "learned_filters", "hidden", "span", "layer2", "layer3"
        require_positive("model", self, *sizes, or_zero=["deviation"])
        if not isinstance(frontend, Regions):
            raise UsageError("the invariant model reads only the regions front end; keep frontend.name")
        filters = self.learned_filters if frontend.filters == "learned" else frontend.count
        if self.layers == "invariant" and self.span > filters:
            raise UsageError(f"model.span is {self.span}; give at most the number of filters, {filters}")


def _dense(features: int, name: str, deviation: float) -> nn.Dense:
    return Dense(features, use_bias=False, kernel_init=nn.initializers.normal(deviation), name=name)
