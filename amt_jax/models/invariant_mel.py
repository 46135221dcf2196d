"""Thickstun's translation-invariant network as ReconVAT's authors rebuilt it, for a mel spectrogram."""

import flax.linen as nn
import jax.numpy as jnp

from amt_jax.audio.frontends.framing import Frontend, slide
from amt_jax.codecs.rolls import Grid
from amt_jax.errors import require_positive
from amt_jax.models.heads import Architecture, Head, usual_heads
from amt_jax.models.images import Spectrogram
from amt_jax.models.layers import Dense, Rolls
from amt_jax.registry import register

_SPAN = 128  # bins under a layer-two kernel, where there are as many
_WINDOW = 25  # frames under a layer-three kernel


@register("model", "invariant_mel")
class InvariantOnMel(Architecture):
    """Unlike the original, its hidden layers have biases, and it gives logits."""

    layer2: int = 128
    layer3: int = 4_096

    @nn.compact
    def __call__(self, features: Spectrogram, train: bool) -> Rolls:
        reach, span = _WINDOW // 2, min(_SPAN, features.shape[-1])
        x = jnp.pad(features, ((0, 0), (reach, reach), (0, 0)))
        x = slide(x, span, 2, (x.shape[-1] - span) // 2 + 1)
        x = nn.relu(Dense(self.layer2, name="layer2")(x))
        x = nn.relu(nn.Conv(self.layer3, (_WINDOW, 1), padding="VALID", name="layer3")(x))
        return {"frame": Dense(self.pitches, use_bias=False, name="output")(x.reshape(*x.shape[:2], -1))}

    @property
    def heads(self) -> dict[str, Head]:
        return usual_heads(self.pitches, "frame")

    @nn.nowrap
    def check(self, frontend: Frontend, grid: Grid) -> None:
        super().check(frontend, grid)
        require_positive("model", self, "layer2", "layer3")
