"""Any recording as mono samples at a chosen rate."""

import dataclasses
import math
from collections.abc import Iterator
from typing import IO, Any, cast

import numpy as np
import soxr
from numpy.typing import ArrayLike

from amt_jax.audio.clipping import declipped
from amt_jax.audio.inputs import AudioFile, Bytes, as_file, is_file
from amt_jax.audio.mono import mix_down
from amt_jax.audio.readers import file_sound
from amt_jax.audio.sources import MAX_HOURS, Signal, Sound, array_sound
from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import PathLike

AudioInput = AudioFile | PathLike | Bytes | IO[bytes] | ArrayLike

_SUFFIXES = """
    wav wave bwf rf64 w64 aif aiff aifc caf au flac wv ape tta
    mp2 mp3 m4a m4b aac ac3 eac3 ogg oga opus wma weba mka amr
    mp4 m4v mov 3gp mkv webm avi wmv asf flv ogv mpg mpeg ts mts m2ts
"""
AUDIO_SUFFIXES = frozenset(f".{suffix}" for suffix in _SUFFIXES.split())


@dataclasses.dataclass(frozen=True)
class AudioStream:
    """Iterates over mono blocks of a few seconds at `rate`. Each iteration decodes afresh."""

    _source: Sound
    rate: int
    _start: float
    _end: float
    declips: bool = False

    @property
    def name(self) -> str:
        return self._source.name

    @property
    def seconds(self) -> float | None:
        """The length that the file states, within the time range; None if it states none."""
        stated = self._source.seconds
        return None if stated is None else max(min(self._end, stated) - self._start, 0)

    def __iter__(self) -> Iterator[Signal]:
        source = self._source
        blocks = source.blocks(round(self._start * source.rate), round(self._end * source.rate))
        mono = mix_down(declipped(blocks, source.name) if self.declips else blocks, source.name)
        empty = True
        for block in mono if source.rate == self.rate else resampled(mono, source.rate, self.rate):
            if len(block):
                empty = False
                yield block
        if empty and self._start:
            raise InputError(f"{source.name}: has no audio at {self._start:g} s; start earlier")


def open_audio(
    source: AudioInput,
    rate: int,
    *,
    sample_rate: float | None = None,
    start: float = 0.0,
    end: float | None = None,
    track: int | None = None,
) -> AudioStream:
    """Opens a local audio or video file, or an array, for decoding in bounded memory.

    Args:
        source: A path, a file's bytes, an open file, or integers or floats with channels first or last.
        rate: The rate wanted, in Hz.
        sample_rate: An array's own rate, in Hz.
        start: Where to begin, in seconds.
        end: Where to stop, in seconds; by default, where the recording does.
        track: Which of a file's audio tracks, counted from 1; by default, its main one.
    """
    end = check_range(start, end)
    if track is not None and not (isinstance(track, int) and track >= 1 and is_file(source)):
        raise UsageError(f"the track is {track}; give one of a file's, counted from 1")
    if is_file(source):
        if sample_rate is not None:
            raise UsageError("a file states its own rate; leave out sample_rate, or give an array of samples")
        opened = file_sound(as_file(cast(Any, source)), track)
    elif sample_rate is None:
        raise UsageError("the audio array: its rate is unknown; pass sample_rate=, in Hz")
    else:
        opened = array_sound(cast(ArrayLike, source), sample_rate)
    # An hour past the limit, so that a file which hides its length is refused rather than cut.
    latest = (MAX_HOURS + 1) * 3600
    return AudioStream(opened, rate, min(start, latest), min(end, latest))


def check_range(start: float, end: float | None) -> float:
    """Returns the end, which is infinite where none is given."""
    end = math.inf if end is None else end
    if not 0 <= start < end:
        raise UsageError(f"the time range {start:g} to {end:g} s is not valid; give 0 <= start < end")
    return end


def resample(audio: Signal, from_rate: float, to_rate: float) -> Signal:
    """The same sound at another rate, with no delay."""
    audio = np.asarray(audio, np.float32)
    return audio if from_rate == to_rate else soxr.resample(audio, from_rate, to_rate)


def resampled(blocks: Iterator[Signal], from_rate: float, to_rate: float) -> Iterator[Signal]:
    resampler = soxr.ResampleStream(from_rate, to_rate, num_channels=1)
    yield from map(resampler.resample_chunk, blocks)
    yield resampler.resample_chunk(np.empty(0, np.float32), last=True)
