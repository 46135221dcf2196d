"""Audio files by their content: the plain lossless ones through libsndfile, the rest through FFmpeg."""

import contextlib
import functools
import os
import re
from collections.abc import Iterator

import numpy as np
import soundfile

from amt_jax.audio.sources import Block, Sound, block_length, warn_incomplete
from amt_jax.buckets import local
from amt_jax.errors import InputError

# libsndfile also reads MP3 and Ogg, but it guesses an MP3's length and seeks inexactly in both.
_LOSSLESS_SIGNATURES = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"caff", b".snd", b"fLaC")
_UNKNOWN_FRAMES = 2**63 - 1
# libsndfile tells of a short file only in its log.
_SIZE_MISMATCH = re.compile(r"^ *(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)", re.M)
_STREAMED_SIZES = range(0x7F000000, 0x80000100), range(0xFFFFFF00, 0x100000000)  # written to a pipe


def file_source(path: str) -> Sound:
    if not os.path.isfile(local(path)):
        cause = "not a regular file" if os.path.exists(path) else "no such file"
        raise InputError(f"{path}: {cause}; give the path of an audio or video file")
    with open(path, "rb") as file:
        signature = file.read(4)
    if not signature:
        raise InputError(f"{path}: the file is empty; copy or record it again")
    if signature in _LOSSLESS_SIGNATURES:
        with contextlib.suppress(soundfile.SoundFileError), _open(path) as sound:
            # A recorder that was stopped abruptly leaves a length of 0, which FFmpeg sees past.
            if 0 < sound.frames < _UNKNOWN_FRAMES and sound.seekable() and "MPEG" not in sound.subtype:
                rate = sound.samplerate
                return Sound(
                    path, rate, sound.channels, sound.frames / rate, functools.partial(_blocks, path)
                )
    return _ffmpeg_source(path)


def _ffmpeg_source(path: str) -> Sound:
    from amt_jax.audio.ffmpeg import ffmpeg_source  # slow to import

    return ffmpeg_source(path)


@contextlib.contextmanager
def _open(path: str) -> Iterator[soundfile.SoundFile]:
    # By descriptor, because soundfile reads meaning into a suffix and cannot encode every name.
    with open(path, "rb") as file, soundfile.SoundFile(os.dup(file.fileno())) as sound:
        yield sound


def _blocks(path: str, first: int, stop: int) -> Iterator[Block]:
    with _open(path) as sound:
        rate, position, last = sound.samplerate, first, min(stop, sound.frames)
        if stop > sound.frames and _is_cut_short(sound):
            warn_incomplete(path, sound.frames / rate)
        step = block_length(rate, sound.channels)
        with contextlib.suppress(soundfile.SoundFileError):
            sound.seek(first)
            while len(block := sound.read(min(step, last - position), "float32", always_2d=True)):
                position += len(block)
                yield np.ascontiguousarray(block.T)
    if position < last:  # libsndfile stops at damage; FFmpeg reads up to it and beyond
        yield from _ffmpeg_source(path).blocks(position, stop)


def _is_cut_short(sound: soundfile.SoundFile) -> bool:
    return any(
        int(stated) > int(found) + 8 and not any(int(stated) in sizes for sizes in _STREAMED_SIZES)
        for stated, found in _SIZE_MISMATCH.findall(sound.extra_info)
    )
