"""Whether a recording is of a piano alone, by a tiny network in NumPy that `recipes/auto.py` trains."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from amt_jax.audio.opening import Opening
from amt_jax.audio.partials import traits_of_partials
from amt_jax.storage.bundled import CHOOSER

FORMAT_VERSION = 1

_FEWEST_PARTIALS = 16
_SURE = 1.0  # log-odds


def log_odds(weights: Mapping[str, Any], traits: Any) -> Any:
    """For a piano, from `[..., partial, trait]`. Each partial is judged by itself, and then their mean."""

    def layer(name: str, x: Any) -> Any:
        return x @ weights[f"{name}_kernel"] + weights[f"{name}_bias"]

    each = layer("second", layer("first", (traits - weights["mean"]) / weights["scale"]).clip(0)).clip(0)
    return layer("last", layer("third", each.mean(axis=-2)).clip(0))[..., 0]


def is_piano(opening: Opening) -> bool:
    """Silence counts as one, so that the default stays."""
    odds = 0.0
    for audio in opening.ever_longer():
        if len(traits := traits_of_partials(audio)) >= _FEWEST_PARTIALS:
            odds = float(log_odds(_weights(), traits))
        if abs(odds) >= _SURE:
            break
    return not odds < 0


@functools.cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(CHOOSER) as stored:
        return dict(stored)
