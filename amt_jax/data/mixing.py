"""A song's stems, mixed afresh for each training crop. `docs/rendering.md` explains the settings."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import soxr

from amt_jax.audio.sources import Signal
from amt_jax.data.augment import Augmentation, amplitude, doubled, saturated
from amt_jax.errors import UsageError
from amt_jax.notes.editing import played_on
from amt_jax.notes.general_midi import parse_program
from amt_jax.notes.notes import Notes, changed
from amt_jax.notes.parts import numbered

if TYPE_CHECKING:
    from amt_jax.data.datasets import StoredRecording

_CHANCES = (
    *("dropout", "solo", "overlay_chance"),
    *("equaliser", "compression", "distortion", "doubling", "reverb"),
)
_WIDEST_BALANCE = 40
_NEAR_SECONDS = 1.0  # beyond a crop, from which a note may still reach its targets
_LEVEL_SECONDS = 0.1
_FAINT = 0.02  # an overlay does not follow a backing that fades below this level
_OVERLAY_DECIBELS = -3  # beside all the stems together


class Overlay(NamedTuple):
    recording: "StoredRecording"
    rate: int
    program: int | None


class _Layer(NamedTuple):
    recording: "StoredRecording"
    notes: Notes  # on the song's clock
    has_velocities: bool
    rate: int
    ahead: float = 0.0  # seconds by which its own clock is

    def audio(self, start: int, length: int, rate: int) -> Signal:
        first = round((start / rate + self.ahead) * self.rate)
        if rate == self.rate:
            return self.recording.audio(first, length)
        stored = self.recording.audio(first, math.ceil((length + 1) * self.rate / rate))
        return soxr.resample(stored, self.rate, rate)[:length]


@dataclasses.dataclass(frozen=True)
class Mixing:
    """The section `mix` of a config."""

    stems: int = 0  # the most in a crop; with 0 nothing is mixed, and each stem is a recording by itself
    dropout: float = 0.2
    solo: float = 0.1
    balance: float = 6.0  # decibels either way
    equaliser: float = 0.5
    compression: float = 0.3
    distortion: float = 0.1
    doubling: float = 0.1
    reverb: float = 0.3
    overlay: str = ""
    overlay_programs: str = ""
    overlay_chance: float = 0.5

    def __post_init__(self) -> None:
        for key, most in (dict.fromkeys(_CHANCES, 1) | {"balance": _WIDEST_BALANCE}).items():
            if not 0 <= getattr(self, key) <= most:
                raise UsageError(f"config.mix.{key} is {getattr(self, key)}; give 0 to {most}")
        if self.overlay and not self.stems:
            raise UsageError("config.mix.overlay is laid over mixed stems; set config.mix.stems too")
        if len(self.programs) != len(self.overlay.split(",")) or (self.overlay_programs and not self.overlay):
            raise UsageError(
                "config.mix.overlay_programs: give one for each dataset of mix.overlay, with commas"
            )

    @functools.cached_property
    def programs(self) -> list[int | None]:
        """For each dataset of `overlay`; None leaves its parts as they are."""
        texts = (self.overlay_programs or "," * self.overlay.count(",")).split(",")
        try:
            return [parse_program(text) if text.strip() else None for text in texts]
        except UsageError as error:
            raise UsageError(f"config.mix.overlay_programs: {error}") from error

    def draw(
        self,
        stems: Sequence["StoredRecording"],
        rate: int,
        span: tuple[float, float],
        overlay: Overlay | None,
        rng: np.random.Generator,
    ) -> "Mix":
        """For the crop between two times of a song."""
        over = _laid_over(overlay, span, rng) if overlay else None
        most = (0 if over else 1) if rng.random() < self.solo else self.stems
        kept, playing, resting = rng.binomial(len(stems), 1 - self.dropout), list[_Layer](), list[_Layer]()
        for rank, index in enumerate(rng.permutation(len(stems))):
            if len(playing) == most or (playing and rank >= kept):
                break
            notes, has_velocities = stems[index].read_labels()
            plays = ((notes.offset > span[0]) & (notes.onset < span[1])).any()
            (playing if plays else resting).append(
                _Layer(stems[index], _near(notes, *span), has_velocities, rate)
            )
        # Stems without labels never seem to play.
        return Mix(self, playing if playing or over else resting[:most], over, rate, int(rng.integers(2**63)))


@dataclasses.dataclass(frozen=True)
class Mix:
    """It stands in for its song, around one crop."""

    mixing: Mixing
    stems: Sequence[_Layer]
    overlay: _Layer | None
    rate: int
    seed: int
    has_audio = True

    @property
    def _layers(self) -> list[_Layer]:
        return [*self.stems, *filter(None, [self.overlay])]

    @property
    def has_velocities(self) -> bool:
        return all(layer.has_velocities for layer in self._layers)

    def notes(self) -> Notes:
        """What one source does not say is unknown for all: a singer with no pitch curves is not in tune."""
        notes = joined([layer.notes for layer in self._layers])
        if not self.overlay:
            return notes
        for source in (self.stems, [self.overlay]):
            pitched = [layer.notes for layer in source if not layer.notes.drums.all()]
            if pitched and notes.bends is not None and all(x.bends is None for x in pitched):
                notes = changed(notes, bends=None)
            if any(x.pedal is None for x in pitched):
                notes = changed(notes, pedals=None)
        return notes

    def audio(self, start: int, length: int) -> Signal:
        rng, mix = np.random.default_rng(self.seed), np.zeros(length, np.float32)
        for layer in self._layers:
            sound = self._produced(layer, start, length, rng)
            decibels = rng.uniform(-self.mixing.balance, self.mixing.balance)
            if layer is self.overlay and mix.any():  # it was recorded at a level of its own
                backing = max(_level(mix, self.rate), _FAINT)
                sound *= backing / _level(sound, self.rate) * amplitude(_OVERLAY_DECIBELS)
            mix += sound * amplitude(decibels)
        return mix

    def _produced(self, layer: _Layer, start: int, length: int, rng: np.random.Generator) -> Signal:
        """Through its effects, and no louder or softer for them."""
        mixing, rate = self.mixing, self.rate
        desk = Augmentation(
            **{x: rng.random() < getattr(mixing, x) for x in ("equaliser", "compression", "reverb")}
        )
        lead_in = desk.lead_in(rate)
        sound = dry = layer.audio(start - lead_in, lead_in + length, rate)
        if rng.random() < mixing.distortion:
            sound = saturated(sound, rng)
        if rng.random() < mixing.doubling and not layer.notes.drums.any():  # a doubled hit is two hits
            sound = doubled(sound, rate, rng)
        sound = desk(sound, rate, rng)
        return sound * (_level(dry[lead_in:], rate) / _level(sound, rate))


def joined(each: Sequence[Notes]) -> Notes:
    """With all their parts, of which those that are alike stay apart."""
    parts = [x for notes in each for x in (notes.split().values() if len(notes.parts) > 1 else [notes])]
    return Notes.join(dict(zip(numbered(x.parts[0] for x in parts), parts, strict=True)))


def _laid_over(overlay: Overlay, span: tuple[float, float], rng: np.random.Generator) -> _Layer | None:
    """A stretch with a note in it, since its level is set by its loudest moment."""
    (notes, has_velocities), seconds = overlay.recording.read_labels(), span[1] - span[0]
    if not len(notes):
        return None
    start = rng.choice(notes.onset) - rng.uniform(0, seconds)
    start = float(np.clip(start, 0, max(overlay.recording.seconds - seconds, 0)))
    notes = played_on(_near(notes, start, start + seconds).shifted(span[0] - start), overlay.program)
    return _Layer(overlay.recording, notes, has_velocities, overlay.rate, start - span[0])


def _near(notes: Notes, start: float, end: float) -> Notes:
    return notes[(notes.offset > start - _NEAR_SECONDS) & (notes.onset < end + _NEAR_SECONDS)]


def _level(sound: Signal, rate: int) -> float:
    """Of its loudest moment."""
    block = round(_LEVEL_SECONDS * rate)
    return math.sqrt(np.add.reduceat(sound**2, np.arange(0, len(sound), block)).max() / block + 1e-12)
