"""Training examples. Each is a function of the seed, the step and its row in the global batch."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from amt_jax.audio.frontends.framing import Frontend
from amt_jax.audio.sources import Signal
from amt_jax.codecs.codec import Codec, Crop
from amt_jax.codecs.rolls import Grid
from amt_jax.data.augment import Augmentation
from amt_jax.data.datasets import Song, Split, StoredRecording
from amt_jax.data.mixing import Mix, Mixing, Overlay
from amt_jax.errors import InputError, UsageError
from amt_jax.notes.editing import transposed
from amt_jax.notes.notes import Notes, retimed

HostBatch = dict[str, np.ndarray]

_NOTHING = Notes([], [], [], [], release=[], pedal=[])
_NEAR = 3  # frames beyond a crop, from which a note may still reach its targets
_RESAMPLER_MARGIN = 64  # samples read past a crop's end, so that its last ones are whole


def parse_mixture(text: str) -> dict[str, float]:
    """`"maps:0.4,folder"` gives `{"maps": 0.4, "folder": 1.0}`."""
    weights = {}
    for part in text.split(","):
        name, _, weight = part.strip().partition(":")
        try:
            weights[name] = float(weight or 1)
        except ValueError:
            weights[name] = math.nan
        if not (name and 0 < weights[name] < math.inf):
            raise UsageError(f"{text!r} is no list of datasets; write NAME or NAME:WEIGHT,NAME:WEIGHT")
    return weights


@dataclasses.dataclass(frozen=True)
class Pool:
    """Recordings, each with its sample rate, its chance of being drawn, and its dataset's number."""

    recordings: Sequence[tuple[StoredRecording, int]]
    cumulative: Float[np.ndarray, " recording"]
    dataset: Int[np.ndarray, " recording"]

    @classmethod
    def of(
        cls,
        datasets: Sequence[tuple[Split, float]],
        audio: bool,
        notes: bool,
        by_length: bool,
        songs: bool = False,
    ) -> "Pool":
        """Keeps the recordings that have `audio` and `notes`, where those are needed.

        Unless it is to hold `songs`, each of their stems is a recording by itself.
        """
        recordings, chances = [], []
        for dataset, weight in datasets:
            each = (x.stems if isinstance(x, Song) and not songs else [x] for x in dataset.recordings)
            usable = [r for r in itertools.chain(*each) if r.has_audio >= audio and r.has_notes >= notes]
            if not usable:
                needed = " and ".join(word for word, need in (("audio", audio), ("labels", notes)) if need)
                raise InputError(f"{dataset.name}: no training recording has {needed}; use another dataset")
            sizes = np.array([r.seconds + 1e-3 if by_length else 1.0 for r in usable])
            recordings += [(recording, dataset.sample_rate) for recording in usable]
            chances.append(weight * sizes / sizes.sum())
        cumulative = np.cumsum(np.concatenate(chances))
        numbers = np.arange(len(datasets), dtype=np.int32).repeat([len(x) for x in chances])
        return cls(recordings, cumulative / cumulative[-1], numbers)

    def at(self, quantile: float) -> tuple[StoredRecording, int, int]:
        """A recording, its sample rate and its dataset's number."""
        which = int(np.searchsorted(self.cumulative, quantile))
        return *self.recordings[which], int(self.dataset[which])


class Share(NamedTuple):
    """Some of the equal parts into which a batch is cut, one for each device."""

    parts: tuple[int, ...]
    of: int

    def rows(self, size: int) -> list[int]:
        """The last row is repeated to fill the parts. Of a single row, every share is just that row."""
        each = -(-size // self.of)
        return (
            [min(part * each + i, size - 1) for part in self.parts for i in range(each)] if size > 1 else [0]
        )


WHOLE = Share((0,), 1)


class BatchAt(Protocol):
    def __call__(self, step: int, share: Share = WHOLE) -> HostBatch: ...


class _Draw(NamedTuple):
    """Where a row of a batch comes from. Its effects are still to be drawn from `rng`."""

    recording: StoredRecording | Mix
    stored_rate: int
    start: int  # in stored samples
    semitones: int
    speed: float
    silent: bool
    rng: np.random.Generator
    dataset: int = 0

    @property
    def notes(self) -> Notes:
        return _NOTHING if self.silent else self.recording.notes()


@dataclasses.dataclass(frozen=True)
class Batches:
    """A batch has `audio` and each target, and for all of them `has_NAME`, false if a recording lacks it.

    Its `dataset` is each row's place in the list that the labelled pool was made of.
    """

    labelled: Pool
    frontend: Frontend
    grid: Grid
    codec: Codec
    frames: int
    size: int
    seed: int = 0
    augmentation: Augmentation = dataclasses.field(default_factory=Augmentation)
    unlabelled: Pool | None = None
    unlabelled_size: int = 0
    exact_shares: bool = False  # each dataset fills its share of every batch, and not only on average
    mixing: Mixing = dataclasses.field(
        default_factory=Mixing
    )  # without it, a song is the plain sum of its stems
    overlays: Pool | None = None

    def __post_init__(self) -> None:
        if self.mixing.stems and not any(isinstance(x, Song) for x, _ in self.labelled.recordings):
            raise UsageError(
                "config.mix.stems: data.train has no stems; name a dataset such as slakh/stems, or give 0"
            )

    def __call__(self, step: int, share: Share = WHOLE) -> HostBatch:
        def draw(pool: Pool, size: int, stream: int) -> Iterator[_Draw]:
            for row in share.rows(size):
                rng = np.random.default_rng([self.seed, stream, step, row])
                quantile = (row + rng.random()) / size if self.exact_shares else rng.random()
                yield self._crop(*pool.at(quantile), rng)

        # Each stage takes all the crops in turn: between two crops' audio, small calls find a cold cache.
        crops = list(draw(self.labelled, self.size, 0))
        audio, has_audio = self._audio(crops), np.array([crop.recording.has_audio for crop in crops])
        labels = [self._labels(crop, self._cut(crop, row)) for crop, row in zip(crops, audio, strict=True)]
        dataset = np.array([crop.dataset for crop in crops], np.int32)
        batch = {"audio": audio, "has_audio": has_audio, "dataset": dataset, **self._targets(labels)}
        if self.unlabelled is not None:
            batch["unlabelled"] = self._audio(list(draw(self.unlabelled, self.unlabelled_size, 1)))
        return batch

    def _crop(
        self, recording: StoredRecording, stored_rate: int, dataset: int, rng: np.random.Generator
    ) -> _Draw:
        semitones, speed = self.augmentation.transposition(rng)
        seconds = self.frontend.samples(self.frames) * speed / self.frontend.sample_rate
        start = int(rng.uniform(0, max(0, recording.seconds - seconds)) * stored_rate)
        if self.grid.timing == "authors":  # they round a whole recording's labels, and crop on its frames
            hop = self.frontend.hop_length * speed * stored_rate / self.frontend.sample_rate
            start = round(start // hop * hop)
        silent = rng.random() < self.augmentation.silence
        crop = _Draw(recording, stored_rate, start, semitones, speed, silent, rng, dataset)
        if not (self.mixing.stems and isinstance(recording, Song)):
            return crop
        span = start / stored_rate, start / stored_rate + seconds
        return crop._replace(
            recording=self.mixing.draw(recording.stems, stored_rate, span, self._overlay(rng), rng)
        )

    def _overlay(self, rng: np.random.Generator) -> Overlay | None:
        if self.overlays is None or rng.random() >= self.mixing.overlay_chance:
            return None
        recording, rate, dataset = self.overlays.at(rng.random())
        return Overlay(recording, rate, self.mixing.programs[dataset])

    def _audio(self, crops: Sequence[_Draw]) -> Float[np.ndarray, "crop sample"]:
        rate, samples = self.frontend.sample_rate, self.frontend.samples(self.frames)
        lead_in, audio = self.augmentation.lead_in(rate), np.empty((len(crops), samples), np.float32)
        for row, crop in enumerate(crops):
            if crop.recording.has_audio and not crop.silent:
                stride = crop.speed * crop.stored_rate / rate
                first = crop.start - round(lead_in * stride)
                dry = self._read(crop.recording, first, lead_in + samples, stride)
            else:
                dry = np.zeros(lead_in + samples, np.float32)
            audio[row] = self.augmentation(dry, rate, crop.rng)
        return audio

    def _targets(self, crops: Sequence[Crop]) -> HostBatch:
        encoded, batch = [self.codec.encode(crop) for crop in crops], {}
        for name, blank in self.codec.blank(self.grid, self.frames).items():
            each = [targets.get(name) for targets in encoded]
            for shape in {np.shape(target) for target in each if target is not None} - {blank.shape}:
                raise UsageError(f"the target of the head {name} has shape {shape}; make it {blank.shape}")
            batch[name] = np.array([blank if target is None else target for target in each], blank.dtype)
            batch[f"has_{name}"] = np.array([target is not None for target in each])
        return batch

    def _labels(self, crop: _Draw, audible: tuple[float, float]) -> Crop:
        """Its notes are as much faster and higher as its audio is."""
        rate, seconds = self.frontend.sample_rate, self.grid.seconds
        start, notes = crop.start / crop.stored_rate / crop.speed + self.frontend.lead / rate, crop.notes
        if crop.speed != 1:
            first, end = crop.speed * (start + seconds * np.array([-_NEAR, self.frames + _NEAR]))
            near = notes[(notes.offset > first) & (notes.onset < end)]
            notes = transposed(retimed(near, lambda times: times / crop.speed), crop.semitones)
        detuning = 12 * math.log2(crop.speed) - crop.semitones
        return Crop(self.grid, self.frames, notes, start, crop.recording.has_velocities, detuning, audible)

    def _cut(self, crop: _Draw, audio: Signal) -> tuple[float, float]:
        """At times, silences the crop's end or its beginning. Returns the frames between which it sounds."""
        rng, first, end = crop.rng, -math.inf, math.inf
        if rng.random() < self.augmentation.cut:
            audio[(end := int(rng.integers(len(audio)))) :] = 0
        if rng.random() < self.augmentation.cut_in:
            # Many recordings are trimmed to their first note, which must still be heard.
            seconds = crop.notes.onset - crop.start / crop.stored_rate
            onsets = seconds * self.frontend.sample_rate / crop.speed
            struck = onsets[(onsets > 0) & (onsets < len(audio) / 2)]
            on_a_note = len(struck) and rng.random() < 0.5
            first = float(rng.choice(struck) if on_a_note else rng.integers(len(audio) // 2))
            audio[: math.ceil(first)] = 0
        lead, hop = self.frontend.lead, self.frontend.hop_length
        return (first - lead) / hop, (end - lead) / hop

    def _read(self, recording: StoredRecording | Mix, start: int, length: int, stride: float) -> Signal:
        if stride == 1:
            return recording.audio(start, length)
        stored = recording.audio(start, math.ceil(length * stride) + _RESAMPLER_MARGIN)
        return self.augmentation.resampled(stored, stride, length)
