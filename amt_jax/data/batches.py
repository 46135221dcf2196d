"""Training examples. Each is a function of the seed, the step and its row in the global batch."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from amt_jax.audio.framing import Frontend
from amt_jax.audio.sources import Signal
from amt_jax.data.augment import Augmentation
from amt_jax.data.datasets import Dataset, Recording
from amt_jax.errors import InputError, UsageError
from amt_jax.notes.notes import Notes
from amt_jax.notes.rolls import Grid, Labels, Target

HostBatch = dict[str, np.ndarray]

_NOTHING = Notes([], [], [], [], release=[], pedal=[])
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
    """Recordings, each with its sample rate and its chance of being drawn."""

    recordings: Sequence[tuple[Recording, int]]
    cumulative: Float[np.ndarray, " recording"]

    @classmethod
    def of(
        cls, datasets: Sequence[tuple[Dataset, float]], audio: bool, notes: bool, by_length: bool
    ) -> "Pool":
        """Keeps the recordings that have `audio` and `notes`, where those are needed."""
        recordings, chances = [], []
        for dataset, weight in datasets:
            usable = [r for r in dataset.recordings if r.has_audio >= audio and r.has_notes >= notes]
            if not usable:
                needed = " and ".join(word for word, need in (("audio", audio), ("labels", notes)) if need)
                raise InputError(f"{dataset.name}: no training recording has {needed}; use another dataset")
            sizes = np.array([r.seconds + 1e-3 if by_length else 1.0 for r in usable])
            recordings += [(recording, dataset.sample_rate) for recording in usable]
            chances.append(weight * sizes / sizes.sum())
        cumulative = np.cumsum(np.concatenate(chances))
        return cls(recordings, cumulative / cumulative[-1])

    def at(self, quantile: float) -> tuple[Recording, int]:
        return self.recordings[int(np.searchsorted(self.cumulative, quantile))]


@dataclasses.dataclass(frozen=True)
class Batches:
    """A batch has `audio` and each target, and for all of them `has_NAME`, false if a recording lacks it."""

    labelled: Pool
    frontend: Frontend
    grid: Grid
    targets: Mapping[str, Target]
    frames: int
    size: int
    seed: int = 0
    augmentation: Augmentation = dataclasses.field(default_factory=Augmentation)
    unlabelled: Pool | None = None
    unlabelled_size: int = 0
    exact_shares: bool = False  # each dataset fills its share of every batch, and not only on average

    def __call__(self, step: int, process: int = 0, processes: int = 1) -> HostBatch:
        """One process's consecutive rows of a step's batch. Where there is a single row, each has it."""

        def crop(pool: Pool, size: int, stream: int, row: int) -> HostBatch:
            rng = np.random.default_rng([self.seed, stream, step, row])
            quantile = (row + rng.random()) / size if self.exact_shares else rng.random()
            return self._crop(*pool.at(quantile), {} if stream else self.targets, rng)

        def crops(pool: Pool, size: int, stream: int) -> list[HostBatch]:
            rows = range(size * process // processes, size * (process + 1) // processes) if size > 1 else [0]
            return [crop(pool, size, stream, row) for row in rows]

        labelled = crops(self.labelled, self.size, 0)
        batch = {key: np.stack([crop[key] for crop in labelled]) for key in labelled[0]}
        if self.unlabelled is not None:
            batch["unlabelled"] = np.stack(
                [c["audio"] for c in crops(self.unlabelled, self.unlabelled_size, 1)]
            )
        return batch

    def _crop(
        self, recording: Recording, stored_rate: int, targets: Mapping[str, Target], rng: np.random.Generator
    ) -> HostBatch:
        rate, samples = self.frontend.sample_rate, self.frontend.samples(self.frames)
        semitones, speed = self.augmentation.transposition(rng)
        start = int(rng.uniform(0, max(0, recording.seconds - samples * speed / rate)) * stored_rate)
        silent = rng.random() < self.augmentation.silence

        lead_in = self.augmentation.lead_in(rate)
        if recording.has_audio and not silent:
            stride = speed * stored_rate / rate
            audio = self._read(recording, start - round(lead_in * stride), lead_in + samples, stride)
        else:
            audio = np.zeros(lead_in + samples, np.float32)

        crop = {"audio": self.augmentation(audio, rate, rng), "has_audio": np.array(recording.has_audio)}
        if not targets:
            return crop
        # Playing faster is reading the labels on a coarser grid, and transposing is moving its lowest key.
        grid = dataclasses.replace(
            self.grid, seconds=self.grid.seconds * speed, lowest=self.grid.lowest - semitones
        )
        first_centre = start / stored_rate + self.frontend.lead * speed / rate
        notes = _NOTHING if silent else recording.notes()
        labels = Labels(notes, grid, self.frames, first_centre, recording.has_velocities)
        for name, target in targets.items():
            roll = target.make(labels)
            crop[name] = (
                np.zeros((self.frames, target.width), "f") if roll is None else roll.astype("f", copy=False)
            )
            crop[f"has_{name}"] = np.array(roll is not None)
        onsets = (notes.onset - start / stored_rate) * rate / speed
        return self._cut(crop, targets, onsets, rng)

    def _cut(
        self,
        crop: HostBatch,
        rolls: Iterable[str],
        onsets: Float[np.ndarray, " note"],
        rng: np.random.Generator,
    ) -> HostBatch:
        """At times, silences the crop's end or its beginning. The `onsets` are in samples."""
        samples, hop = len(crop["audio"]), self.frontend.hop_length
        centres = self.frontend.lead + np.arange(self.frames) * hop

        def keep(heard: np.ndarray, labelled: np.ndarray) -> None:
            crop.update({name: crop[name] * labelled[:, None] for name in rolls}, audio=crop["audio"] * heard)

        if rng.random() < self.augmentation.cut:
            end = int(rng.integers(samples))
            keep(np.arange(samples) < end, centres < end)
        if rng.random() < self.augmentation.cut_in:
            # Many recordings are trimmed to their first note, which must still be heard.
            struck = onsets[(onsets > 0) & (onsets < samples / 2)]
            begin = rng.choice(struck) if len(struck) and rng.random() < 0.5 else rng.integers(samples // 2)
            keep(np.arange(samples) >= begin, centres > begin - hop)
        return crop

    def _read(self, recording: Recording, start: int, length: int, stride: float) -> Signal:
        if stride == 1:
            return recording.audio(start, length)
        stored = recording.audio(start, math.ceil(length * stride) + _RESAMPLER_MARGIN)
        return self.augmentation.resampled(stored, stride, length)
