"""Sound as it arrives, from the microphone or from a pipe."""

import contextlib
import io
import logging
from collections.abc import Iterator

import numpy as np
from jaxtyping import Shaped

from amt_jax.errors import InputError

Blocks = Iterator[Shaped[np.ndarray, " time"]]

_BLOCK_SECONDS = 0.008
_MOST_BYTES = 2**14
_log = logging.getLogger(__name__)


def from_pipe(pipe: io.BufferedIOBase) -> Blocks:
    """Mono 16-bit little-endian samples, as soon as any are there."""
    if pipe.isatty():
        raise InputError("standard input is a terminal; pipe raw samples into it, or leave out the -")

    def blocks() -> Blocks:
        odd = b""
        while data := pipe.read1(_MOST_BYTES):
            data, whole = odd + data, (len(odd) + len(data)) // 2
            odd = data[2 * whole :]
            yield np.frombuffer(data, "<i2", whole).astype(np.int16)

    return blocks()


@contextlib.contextmanager
def microphone(rate: int | None, preferred: int) -> Iterator[tuple[int, Blocks]]:
    """The default input device's rate and samples. With no `rate` it takes the `preferred`, or its own.

    It starts to record when the first block is asked for.
    """
    try:
        import sounddevice
    except (ImportError, OSError):
        raise InputError(
            "the microphone needs the PortAudio library; install it (on Debian, libportaudio2), or pipe raw "
            "samples to `amt-jax listen -`"
        ) from None
    try:
        if rate is None:
            rate = int(sounddevice.query_devices(kind="input")["default_samplerate"])
            with contextlib.suppress(sounddevice.PortAudioError):
                sounddevice.check_input_settings(samplerate=preferred, channels=1)
                rate = preferred
        opened = sounddevice.InputStream(rate, channels=1, dtype="float32", latency="low")
        with contextlib.closing(opened) as stream:

            def blocks() -> Blocks:
                stream.start()
                while True:
                    block, overflowed = stream.read(
                        max(round(_BLOCK_SECONDS * stream.samplerate), stream.read_available)
                    )
                    if overflowed:
                        _log.warning("some sound was lost, as this machine fell behind")
                    yield block[:, 0]

            yield rate, blocks()
    except sounddevice.PortAudioError as error:
        raise InputError(
            f"no microphone can be used ({error}); connect one and let this program use it, or pipe raw "
            "samples to `amt-jax listen -`"
        ) from None
