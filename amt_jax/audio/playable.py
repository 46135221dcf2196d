"""A copy of a recording that any browser plays."""

import io

import av

from amt_jax.audio.decode import AudioStream

RATE = 32_000


def to_mp3(stream: AudioStream) -> bytes:
    """In one channel, at 29 MB an hour."""
    with av.open(file := io.BytesIO(), "w", "mp3") as container:
        track = container.add_stream("libmp3lame", rate=stream.rate, layout="mono")
        assert isinstance(track, av.AudioStream)
        track.bit_rate = 64_000
        for block in stream:
            frame = av.AudioFrame.from_ndarray(block.clip(-1, 1)[None], format="flt", layout="mono")
            frame.rate = stream.rate
            container.mux(track.encode(frame))
        container.mux(track.encode(None))
    return file.getvalue()
