"""Which model a recording needs, by a tiny network in NumPy that `recipes/auto.py` trains."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from amt_jax.audio.partials import RATE, traits_of_partials
from amt_jax.audio.sources import Signal, regrouped
from amt_jax.storage.bundled import CHOICES, CHOOSER

SPEECH = "speech"
KINDS = (SPEECH, *CHOICES)
PASSAGE = 3 * RATE  # samples that are judged together
FEWEST_PARTIALS = 16

Shares = Float[np.ndarray, "passage kind"]  # the probability of each of `KINDS`; all 0 for silence

_SUREST = 0.99  # that one passage counts as, so that a few odd ones cannot decide
_ENOUGH = 10.0  # log-odds, summed over a stretch
_SURELY_SPEECH = 0.96  # a sung passage among the validation recordings reaches 0.94


def logits(weights: Mapping[str, Any], traits: Any) -> Any:
    """For `KINDS`, from `[..., partial, trait]`. Each partial is judged by itself, and then their mean."""

    def layer(name: str, x: Any) -> Any:
        return x @ weights[f"{name}_kernel"] + weights[f"{name}_bias"]

    each = layer("second", layer("first", (traits - weights["mean"]) / weights["scale"]).clip(0)).clip(0)
    return layer("last", layer("third", each.mean(axis=-2)).clip(0))


def judge(blocks: Iterable[Signal]) -> Shares:
    rows = []
    for passage in regrouped(blocks, PASSAGE):
        rows.append(shares := np.zeros(len(KINDS)))
        if len(traits := traits_of_partials(passage)) >= FEWEST_PARTIALS:
            scores = logits(_weights(), traits)
            shares += np.exp(scores - np.logaddexp.reduce(scores))
    return np.reshape(rows, (-1, len(KINDS)))


def model_for(shares: Shares) -> str:
    """The broadest model that some stretch clearly needs, or that most of the recording does.

    A broad model hears a piano nearly as well as `piano` does, whereas `piano` hears no singer.
    A piano and a solo that take turns are a band.
    """
    shares = shares[shares.any(axis=1)]

    def is_heard(*kinds: str) -> bool:
        share = shares[:, [KINDS.index(kind) for kind in kinds]].sum(axis=1).clip(1 - _SUREST, _SUREST)
        sums = np.cumsum([0, *np.log(share / (1 - share))])
        return bool(share.mean() > 0.5 or (sums - np.minimum.accumulate(sums)).max() >= _ENOUGH)

    piano, solo, band = CHOICES
    if not (len(shares) and is_heard(solo, band)):
        return piano
    return band if is_heard(band) or is_heard(piano) else solo


def is_speech(shares: Shares) -> Bool[np.ndarray, " passage"]:
    return shares[:, KINDS.index(SPEECH)] > _SURELY_SPEECH


@functools.cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(CHOOSER) as stored:
        return dict(stored)
