"""Audio files by their content. Plain lossless ones go to libsndfile, which is quicker than FFmpeg."""

import contextlib
import functools
import logging
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import soundfile

from amt_jax.audio.inputs import AudioFile, FileSlice
from amt_jax.audio.sources import Block, Sound, block_length, warn_incomplete
from amt_jax.audio.stale_headers import ORDERS, true_extent
from amt_jax.errors import InputError

_Raw = tuple[tuple[int, int], tuple[Any, ...]]  # the samples' extent in bytes, and their layout

# libsndfile also reads MP3 and Ogg, but it guesses an MP3's length and seeks inexactly in both.
_LOSSLESS_SIGNATURES = (*ORDERS, b"riff", b"caff", b".snd", b"fLaC")
# libsndfile tells of a short file only in its log.
_SIZE_MISMATCH = re.compile(r"^ *(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", re.M)
_STREAMED_SIZES = range(0x7F000000, 0x80000100), range(0xFFFFFF00, 0x100000000)  # written to a pipe
_SAMPLE_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_SAMPLE_BYTES |= dict.fromkeys(["PCM_U8", "PCM_S8", "ULAW", "ALAW"], 1)
_LEAST_UNCOUNTED_SECONDS = 0.05  # less is more likely litter than sound
_log = logging.getLogger(__name__)


def file_sound(file: AudioFile, track: int | None = None) -> Sound:
    with open(file.path, "rb") as opened:
        signature = opened.read(4)
    if not signature:
        raise InputError(f"{file.name}: it is empty; copy or record it again")
    if signature in _LOSSLESS_SIGNATURES and track in (None, 1):
        with contextlib.suppress(soundfile.SoundFileError):
            raw = _past_its_header(file, signature)
            with _open(file.path, raw) as sound:
                sound.seek(sound.frames - 1)  # only FFmpeg reads a file whose end cannot be found
                if "MPEG" not in sound.subtype:
                    rate, blocks = sound.samplerate, functools.partial(_blocks, file, raw)
                    return Sound(file.name, rate, sound.channels, sound.frames / rate, blocks)
    from amt_jax.audio.ffmpeg import ffmpeg_sound  # slow to import

    return ffmpeg_sound(file, track)


@contextlib.contextmanager
def _open(path: str, raw: _Raw | None = None) -> Iterator[soundfile.SoundFile]:
    # Not by name, because soundfile reads meaning into a suffix and cannot encode every name. A descriptor
    # is the quickest, but on Windows it means nothing to a library with a C runtime of its own.
    extent, layout = raw or ((0, os.path.getsize(path)), ())
    with open(path, "rb") as file:
        source = FileSlice(file, *extent) if raw or os.name == "nt" else os.dup(file.fileno())
        with soundfile.SoundFile(source, "r", *layout) as sound:
            yield sound


def _past_its_header(file: AudioFile, signature: bytes) -> _Raw | None:
    """All the file's samples as raw ones, if its header counts too few."""
    if signature not in ORDERS:
        return None
    with _open(file.path) as sound:
        rate, channels, subtype, frames = sound.samplerate, sound.channels, sound.subtype, sound.frames
        order = ORDERS[signature].upper() if sound.endian == "FILE" else sound.endian
    if not (width := _SAMPLE_BYTES.get(subtype, 0) * channels):
        return None
    with open(file.path, "rb") as opened:
        start, stop = true_extent(opened, ORDERS[signature], frames * width) or (0, 0)
    if (seconds := (stop - start) / width / rate) < frames / rate + _LEAST_UNCOUNTED_SECONDS:
        return None
    _log.warning(
        "%s: its header counts %.1f s, and it holds %.1f s; using all", file.name, frames / rate, seconds
    )
    return (start, stop), (rate, channels, subtype, order, "RAW")


def _blocks(file: AudioFile, raw: _Raw | None, first: int, stop: int) -> Iterator[Block]:
    with _open(file.path, raw) as sound:
        rate, position, last = sound.samplerate, first, min(stop, sound.frames)
        if stop > sound.frames and _is_cut_short(sound):
            warn_incomplete(file.name, sound.frames / rate)
        step = block_length(rate, sound.channels)
        with contextlib.suppress(soundfile.SoundFileError):
            sound.seek(first)
            while len(block := sound.read(min(step, last - position), "float32", always_2d=True)):
                position += len(block)
                yield np.ascontiguousarray(block.T)
    if position < last:
        raise InputError(f"{file.name}: it is damaged after {position / rate:.0f} s; copy or export it again")


def _is_cut_short(sound: soundfile.SoundFile) -> bool:
    return any(
        int(stated) > int(found) + 8 and not any(int(stated) in sizes for sizes in _STREAMED_SIZES)
        for stated, found in _SIZE_MISMATCH.findall(sound.extra_info)
    )
