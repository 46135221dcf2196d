"""Recordings whose audio the host keeps mapped in memory, and whose notes can be looked up all at once."""

import functools
import hashlib
import math
from collections.abc import Sequence

import filelock
import numpy as np
from jaxtyping import Float, Int, Int16

from amt_jax.data.datasets import StoredRecording
from amt_jax.data.store import FULL_SCALE
from amt_jax.host import disk, progress
from amt_jax.host.files import atomic_path

_MIDI_PITCHES = 128


class MappedRecordings:
    """Some recordings, with their notes. The processes of a host share one copy of the audio in its cache."""

    def __init__(self, recordings: Sequence[tuple[StoredRecording, int]], fingerprint: str) -> None:
        self._recordings = recordings
        self._path = disk.cache_folder() / "data" / hashlib.sha256(fingerprint.encode()).hexdigest()[:16]
        self.rates = np.array([rate for _, rate in recordings])
        self.seconds = np.array([recording.seconds for recording, _ in recordings])
        self._bounds = np.cumsum([0, *np.rint(self.seconds * self.rates).astype(int)])
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(self._path.with_suffix(".lock")):
            if not (self._path.exists() and self._path.stat().st_size == self._bytes):
                self._write()

    def __getstate__(self) -> dict[str, object]:
        """Another process maps the file for itself."""
        return {name: value for name, value in vars(self).items() if name not in ("_mapped", "_notes")}

    @property
    def _bytes(self) -> int:
        return int(2 * self._bounds[-1] + 4 * len(self.rates))

    def _write(self) -> None:
        """Each recording's gain, and then all their samples."""
        disk.require_space(self._path.parent, self._bytes, "a copy of the audio for config.data.resident")
        gains = np.ones(len(self.rates), np.float32)
        with (
            atomic_path(self._path) as partial,
            partial.open("wb") as file,
            progress.task("copying audio", len(gains), "recording") as advance,
        ):
            file.seek(gains.nbytes)
            for number, (recording, _) in enumerate(self._recordings):
                audio = recording.audio(0, self._bounds[number + 1] - self._bounds[number]) * FULL_SCALE
                gains[number] = max(
                    1, audio.max(initial=0) / (FULL_SCALE - 1), audio.min(initial=0) / -FULL_SCALE
                )
                file.write(np.rint(audio / gains[number]).astype(np.int16).tobytes())
                advance(1)
            file.seek(0)
            file.write(gains.tobytes())

    @functools.cached_property
    def _mapped(self) -> tuple[Float[np.ndarray, " recording"], Int16[np.ndarray, " sample"]]:
        raw, count = np.asarray(np.memmap(self._path, np.uint8, "r")), len(self.rates)
        return raw[: 4 * count].view(np.float32), raw[4 * count :].view(np.int16)

    def audio(
        self, which: Int[np.ndarray, " crop"], starts: Int[np.ndarray, " crop"], length: int
    ) -> tuple[Int16[np.ndarray, "crop length"], Float[np.ndarray, " crop"]]:
        """Stored samples, with zeros past a recording's end, and what scales them to floats."""
        (gains, samples), crops = self._mapped, np.empty((len(which), length), np.int16)
        firsts = self._bounds[which] + starts
        stops = np.minimum(firsts + length, self._bounds[which + 1])
        for crop, first, stop in zip(crops, firsts.tolist(), stops.tolist(), strict=True):
            crop[: stop - first], crop[stop - first :] = samples[first:stop], 0
        return crops, gains[which] / np.float32(FULL_SCALE)

    def sounding(
        self, which: Int[np.ndarray, " crop"], seconds: Float[np.ndarray, "crop time"]
    ) -> Float[np.ndarray, "crop time pitch"]:
        """1 for each MIDI pitch that sounds at these instants. Drums are left out."""
        changes, chords, starts = self._notes
        found = changes.searchsorted(
            starts[which, None] + np.minimum(seconds, self.seconds[which, None]), "right"
        )
        return np.unpackbits(chords[found], axis=-1).astype(np.float32)

    @functools.cached_property
    def _notes(self) -> tuple[Float[np.ndarray, " change"], np.ndarray, Float[np.ndarray, " recording"]]:
        """On one clock: when anything changes, what sounds from then on, and where each recording begins."""
        changes, chords, starts = [], [np.zeros((1, _MIDI_PITCHES // 8), np.uint8)], [0.0]
        for recording, _ in self._recordings:
            notes = recording.notes().pitched
            times = np.concatenate([notes.onset, notes.offset])
            order = np.argsort(times, kind="stable")
            steps = np.zeros((len(times), _MIDI_PITCHES), np.int16)
            steps[np.arange(len(times)), np.tile(notes.pitch, 2)] = np.repeat([1, -1], len(notes))
            changes.append(starts[-1] + times[order])
            chords.append(np.packbits(steps[order].cumsum(axis=0, dtype=np.int16) > 0, axis=-1))
            starts.append(starts[-1] + math.ceil(max(recording.seconds, notes.end)) + 1)
        return np.concatenate(changes), np.concatenate(chords), np.array(starts[:-1])
