"""Music that needs no download: composed at random, or rendered from a folder of scores."""

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

from amt_jax.data.recording import Content, Generated, cut
from amt_jax.data.sources.dataset import Dataset, Packing
from amt_jax.data.sources.hashing import seed_of
from amt_jax.data.sources.rendered import is_score
from amt_jax.data.sources.stems import StemRendering
from amt_jax.data.store import SPLITS
from amt_jax.errors import UsageError
from amt_jax.notefiles.annotation import unpedalled
from amt_jax.registry import register

_COMPOSED = {"composed": ((96, 8, 8), 30.0), "smoke": ((4, 2, 2), 6.0)}  # pieces in each split, and seconds
_RENDERED = ("rendered", "ensembles")  # two places, so that a config can weigh one against the other
_STEMS = ("stems", "drums")  # likewise


@register("dataset", "synthetic")
@dataclasses.dataclass(frozen=True)
class Synthetic(StemRendering, Dataset):
    packing = Packing(wanted=is_score)
    trusts_labels = True
    variant_names = (*_COMPOSED, *_RENDERED, *_STEMS)

    @property
    def needs(self) -> str:
        return "a folder of MIDI files" if self.variant in (*_RENDERED, *_STEMS) else ""

    def recordings(self, source: Path | None) -> Iterator[Generated]:
        if source and self.variant in _STEMS:
            yield from self.stems_of(source)
            return
        if self.kits or self.test_soundfont or self.vary_drums:
            raise UsageError(
                "--kit, --vary-drums and --test-soundfont are for synthetic/stems; prepare that, or drop them"
            )
        if source and self.variant in _RENDERED:
            yield from self.takes_of(source)
            return
        if source or self != Synthetic():
            raise UsageError(
                f"synthetic/{self.variant} does not render MIDI files; for that, prepare synthetic/rendered"
            )
        counts, seconds = _COMPOSED[self.variant]
        for split, count in zip(SPLITS, counts, strict=True):
            for name in (f"{split}-{number:03}" for number in range(count)):
                yield Generated(name, split, make=functools.partial(_compose, seed_of(name), seconds))


def _compose(seed: int, seconds: float, sample_rate: int) -> Content:
    from amt_jax.synthesis import compose, tones

    notes = compose.compose(seed, seconds)
    return Content(list(cut([tones.render(notes, sample_rate, seed)])), unpedalled(notes))
