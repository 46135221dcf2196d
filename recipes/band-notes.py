"""Trains `band`'s pitched notes by themselves, so that no time goes to its other two networks.

amt-jax train --config recipes/band-notes.py --workdir runs/notes
"""

import flax.linen as nn
from jaxtyping import Array, Float
from ml_collections import ConfigDict

from amt_jax import configs, research
from amt_jax.models.band import Band
from amt_jax.models.layers import Rolls

_HEADS = {"onset", "offset", "frame", "velocity", "bend"}


@research.register("model", "notes")
class NotesAlone(Band):
    @nn.compact
    def __call__(self, features: Float[Array, "batch time bin"], train: bool) -> Rolls:
        return self.notes(self.levels(features), train)

    @property
    def heads(self) -> dict[str, research.Head]:
        return {name: x for name, x in super().heads.items() if name in _HEADS}


def get_config(size: str = "paper") -> ConfigDict:
    config = configs.load(f"band:{size}")
    config.model.name, config.codec, config.validation.metric = "notes", {"name": "rolls"}, "note_f1"
    for head in set(config.loss.weights) - _HEADS:
        del config.loss.weights[head]
    if size == "paper":
        config.optimizer.learning_rate_scales = ""
    return config
