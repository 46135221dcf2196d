"""Music that needs no download: composed at random, or rendered from a folder of scores."""

import functools
from collections.abc import Sequence

from amt_jax.data.items import Content, Item, cut
from amt_jax.data.sources import rendered
from amt_jax.data.sources.hashing import seed_of
from amt_jax.data.sources.source import Source
from amt_jax.data.store import SPLITS
from amt_jax.notes.annotation import unpedalled


def _find_composed(counts: Sequence[int], seconds: float) -> list[Item]:
    names = {f"{split}-{i:03}": split for split, n in zip(SPLITS, counts, strict=True) for i in range(n)}
    return [
        Item(name, split, functools.partial(_compose, seed_of(name), seconds))
        for name, split in names.items()
    ]


def _compose(seed: int, seconds: float, sample_rate: int) -> Content:
    from amt_jax.synthesis import compose, tones

    notes = compose.compose(seed, seconds)
    return Content(list(cut([tones.render(notes, sample_rate, seed)])), unpedalled(notes))


VARIANTS = {
    "composed": Source(functools.partial(_find_composed, (96, 8, 8), 30.0)),
    "smoke": Source(functools.partial(_find_composed, (4, 2, 2), 6.0)),
    "rendered": rendered.SOURCE,
    "ensembles": rendered.SOURCE,  # a second place, so that a config can weigh one against the other
}
