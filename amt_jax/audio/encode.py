"""Sound as a file's content."""

import io
import wave

import numpy as np

from amt_jax.audio.decode import AudioStream
from amt_jax.audio.sources import Signal
from amt_jax.host.files import PathLike, atomic_path

MP3_RATE = 32_000


def write_wav(path: PathLike, audio: Signal, rate: int) -> None:
    """Writes 16-bit samples atomically, clipped to [-1, 1]."""
    samples = np.clip(np.rint(audio * 2**15), -(2**15), 2**15 - 1).astype(np.int16)
    # Unlike libsndfile, `wave` says why a write failed.
    with atomic_path(path) as partial, partial.open("wb") as file, wave.open(file, "wb") as wav:
        wav.setparams((1, samples.itemsize, rate, len(samples), "NONE", ""))
        wav.writeframes(samples.tobytes())


def to_mp3(stream: AudioStream) -> bytes:
    """A copy that any browser plays: one channel, at 29 MB an hour."""
    import av

    with av.open(file := io.BytesIO(), "w", "mp3") as container:
        track = container.add_stream("libmp3lame", rate=stream.rate, layout="mono")
        assert isinstance(track, av.AudioStream)
        track.codec_context.bit_rate = 64_000
        for block in stream:
            frame = av.AudioFrame.from_ndarray(block.clip(-1, 1)[None], format="flt", layout="mono")
            frame.rate = stream.rate
            container.mux(track.encode(frame))
        container.mux(track.encode(None))
    return file.getvalue()
