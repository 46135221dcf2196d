"""Trains `band`'s drums by themselves, which goes several times as fast as training the whole.

amt-jax train --config recipes/band-drums.py --workdir runs/drums
"""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from amt_jax import configs, research
from amt_jax.models.band import Band
from amt_jax.models.layers import Rolls


@research.register("model", "drums")
class DrumsAlone(Band):
    """Its `frame` is always silent, and is there because piano rolls need one."""

    @nn.compact
    def __call__(self, features: Float[Array, "batch time bin"], train: bool) -> Rolls:
        silence = jnp.full((*features.shape[:2], self.pitches), -9.0)
        return {"frame": silence, **self.hits(self.levels(features), features)}

    @property
    def heads(self) -> dict[str, research.Head]:
        return {name: x for name, x in super().heads.items() if name == "frame" or name.startswith("drum_")}


def get_config(size: str = "paper") -> ConfigDict:
    config = configs.load(f"band:{size}")
    config.model.name, config.codec, config.decoding.rule = "drums", {"name": "rolls"}, "runs"
    for head in set(config.loss.weights) - {"onset", "offset", "frame", "velocity"}:
        del config.loss.weights[head]
    config.loss.weights.update(frame=0.0, drum_onset=5.0, drum_variant=3.0, drum_velocity=5.0)
    config.validation.update(metric="frame_f1", recordings=1, seconds=3.0)
    if size == "paper":
        config.data.update(train="synthetic/stems:0.65,synthetic/drums:0.35", frames=128)
        config.mix.update(solo=0.1, dropout=0.1, overlay_chance=0.4)
        config.mix.update(overlay="folder/voice,synthetic/stems:2", overlay_programs="")
        config.augment.update(pitch_shift=2, detune=0.5)
        config.update(batch_size=8, steps=4_500, eval_every=4_500)
        config.optimizer.update(learning_rate=5e-3, learning_rate_scales="", cooldown=0.6)
    return config
