"""Batches of very many short crops, made all at once. The device resamples, so the host only copies."""

import dataclasses
import math

import numpy as np

from amt_jax.data.augment import Augmentation
from amt_jax.data.batches import WHOLE, Batches, HostBatch, Share
from amt_jax.data.mapped import MappedRecordings

_STREAM = 2  # of random numbers; the usual batches have 0 and 1


def fastest_speed(augmentation: Augmentation) -> float:
    return 2 ** ((augmentation.pitch_shift + augmentation.detune) / 12)


def stored_length(samples: int, augmentation: Augmentation) -> int:
    """Enough for any crop of audio that is stored at the front end's rate, or a lower one."""
    return math.ceil(samples * fastest_speed(augmentation)) + 2


@dataclasses.dataclass(frozen=True)
class ResidentBatches:
    """Stands in for `usual` batches that only shift the pitch, and only hold frames read at an instant.

    In place of `audio` there are `stored` 16-bit samples, their `scale`, and the `stride` to read them at.
    """

    usual: Batches
    recordings: MappedRecordings
    length: int  # of each row of `stored`

    def __call__(self, step: int, share: Share = WHOLE) -> HostBatch:
        usual, frontend, rows = self.usual, self.usual.frontend, share.rows(self.usual.size)
        draws = np.random.default_rng([usual.seed, _STREAM, step]).random((usual.size, 4))
        quantile, shift, detune, place = draws[rows].T
        quantile = (rows + quantile) / usual.size if usual.exact_shares else quantile
        which = usual.labelled.cumulative.searchsorted(quantile)

        limit = usual.augmentation.pitch_shift
        semitones = (shift * (2 * limit + 1)).astype(int) - limit
        speed = 2 ** ((semitones + (2 * detune - 1) * usual.augmentation.detune) / 12)
        samples, rate = frontend.samples(usual.frames), self.recordings.rates[which]
        spare_seconds = np.maximum(self.recordings.seconds[which] - samples * speed / frontend.sample_rate, 0)
        start = (place * spare_seconds * rate).astype(int)
        stored, scale = self.recordings.audio(which, start, self.length)

        centres = (frontend.lead + np.arange(usual.frames) * frontend.hop_length) / frontend.sample_rate
        sounding = self.recordings.sounding(which, (start / rate)[:, None] + np.outer(speed, centres))
        pitch = (usual.grid.lowest + np.arange(usual.grid.pitches) - semitones[:, None])[:, None]
        frame = np.take_along_axis(sounding, pitch.clip(0, 127), axis=2) * (pitch == pitch.clip(0, 127))
        stride, known = (speed * rate / frontend.sample_rate).astype(np.float32), np.ones(len(rows), bool)
        audio = {"stored": stored, "scale": scale, "stride": stride, "has_audio": known}
        return {**audio, "dataset": usual.labelled.dataset[which], "frame": frame, "has_frame": known}
