"""The default codec: a roll for each head, with a row for each frame."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

import numpy as np
from jaxtyping import Int

from amt_jax.codecs import decoding as roll_decoding
from amt_jax.codecs.chunks import Chunk, Chunking
from amt_jax.codecs.codec import Codec, Crop
from amt_jax.codecs.events import Decoding, Event
from amt_jax.codecs.rolls import Grid, HostRolls, Labels, Target
from amt_jax.registry import register


@register("codec", "rolls")
@dataclasses.dataclass(frozen=True)
class PianoRolls(Codec):
    """It is set by the sections `rolls`, `chunks` and `decoding`, and has no place for parts or drums."""

    targets: Mapping[str, Target] = dataclasses.field(default_factory=dict, compare=False, repr=False)

    def asked_for(self, targets: Mapping[str, Target]) -> Self:
        return dataclasses.replace(self, targets=targets)

    def encode(self, crop: Crop) -> dict[str, np.ndarray | None]:
        labels = Labels(crop.played, crop.grid, crop.frames, crop.start, crop.has_velocities, crop.detuning)
        rolls = {name: target.make(labels) for name, target in self.targets.items()}
        # Where the audio was silenced, no key rose and none was struck. So the rolls are cut, not the notes.
        first, end = np.clip([np.floor(crop.audible[0]), np.ceil(crop.audible[1])], 0, crop.frames).astype(
            int
        )
        for roll in rolls.values() if end - first < crop.frames else ():
            if roll is not None:
                roll[:first] = roll[end:] = 0
        return rolls

    def blank(self, grid: Grid, frames: int) -> HostRolls:
        return {name: np.zeros((frames, target.width), np.float32) for name, target in self.targets.items()}

    def chunking(self, asked: Chunking, crop_frames: int) -> Chunking:
        return asked

    def stitch(self, results: Iterable[tuple[Chunk, HostRolls]], chunking: Chunking) -> Iterator[HostRolls]:
        return chunking.stitch(results)

    def frames(self, block: HostRolls) -> Int[np.ndarray, " row"]:
        return np.ones(len(block["frame"]), int)

    def events(self, blocks: Iterable[HostRolls], grid: Grid, decoding: Decoding) -> Iterator[Event]:
        return roll_decoding.events(blocks, grid, decoding)
