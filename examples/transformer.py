"""A model of your own: a small Transformer, with a focal loss on its onsets.

amt-jax train --config examples/transformer.py:small --workdir runs/transformer
amt-jax transcribe song.wav --model runs/transformer --import examples/transformer.py
"""

import flax.linen as nn
import jax
import optax
from ml_collections import ConfigDict

from amt_jax import configs, research


def focal(logits: jax.Array, target: jax.Array) -> jax.Array:
    """Few cells hold an onset, so the many that are plainly empty count less."""
    return optax.sigmoid_focal_loss(logits, target, gamma=1.0)


@research.register("model", "transformer")
class Transformer(research.Architecture):
    # These fields are the keys of config.model.
    width: int = 128
    depth: int = 2
    attention_heads: int = 4
    dropout: float = 0.0

    @property
    def heads(self) -> dict[str, research.Head]:
        onset = research.Head(self.pitches, "onset", loss=focal)
        return {**research.usual_heads(self.pitches, "frame"), "onset": onset}

    @nn.compact
    def __call__(self, features: jax.Array, train: bool) -> dict[str, jax.Array]:
        x = nn.Conv(self.width, (3,), name="embedding")(nn.LayerNorm()(features))
        x += self.param("positions", nn.initializers.normal(0.02), x.shape[1:])
        for _ in range(self.depth):
            x += nn.MultiHeadAttention(self.attention_heads)(nn.LayerNorm()(x))
            hidden = nn.gelu(nn.Dense(2 * self.width)(nn.LayerNorm()(x)))
            x += nn.Dense(self.width)(nn.Dropout(self.dropout, deterministic=not train)(hidden))
        x, mostly_silent = nn.LayerNorm()(x), nn.initializers.constant(-3.0)
        return {
            name: nn.Dense(head.width, bias_init=mostly_silent, name=name)(x)
            for name, head in self.heads.items()
        }


def get_config(size: str = "paper") -> ConfigDict:
    config = configs.defaults(size)
    config.frontend = {"name": "mel"}
    config.model = {"name": "transformer"}
    config.loss.weights.onset = 4.0
    config.decoding.onset_threshold = 0.35
    if size == "small":
        config.steps = 2_000
    elif size == "smoke":
        config.frontend = {"name": "log_frequency", "windows": (1024,)}
        config.model.update(width=16, depth=1)
    return config
