import io
import struct

import numpy as np
import pytest
import soundfile


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body


def zone_tables(prefix, zones, modulators=()):
    """The modulators go to the first zone."""
    firsts = np.cumsum([0, *map(len, zones)])
    bags = [struct.pack("<HH", first, len(modulators) if i else 0) for i, first in enumerate(firsts)]
    generators = [struct.pack("<Hh", *pair) for zone in zones for pair in zone.items()]
    return (
        chunk(prefix + b"bag", b"".join(bags))
        + chunk(prefix + b"mod", b"".join(struct.pack("<HHh4x", *row) for row in modulators) + bytes(10))
        + chunk(prefix + b"gen", b"".join(generators) + bytes(4))
    )


@pytest.fixture
def write_sf2(tmp_path):
    """Writes preset 5 over two samples of 0.1 s with root key 69: a 440 Hz sine and an 880 Hz one.

    Zones map the specification's generator numbers to amounts.
    """

    def write(zones, preset=None, modulators=(), compressed=False):
        rate, length = 22000, 2200
        waves = 20000 * np.sin(2 * np.pi * np.outer([440, 880], np.arange(length)) / rate)
        headers = [
            struct.pack("<20x5IBb4x", start, start + length, start + 500, start + 1500, rate, 69, 0)
            for start in (0, length, 0)
        ]
        samples = waves.astype("<i2").tobytes()
        if compressed:  # only the second sample, which then lies after the first's plain bytes
            soundfile.write(ogg := io.BytesIO(), waves[1] / 32768, rate, format="OGG")
            samples = samples[: 2 * length] + ogg.getvalue()
            headers[1] = struct.pack("<20x5IBb2xH", 2 * length, len(samples), 500, 1500, rate, 69, 0, 0x11)
        tables = (
            chunk(b"phdr", struct.pack("<20x3H12x20x3H12x", 5, 0, 0, 0, 0, 1))
            + zone_tables(b"p", [(preset or {}) | {41: 0}])
            + chunk(b"inst", struct.pack("<20xH20xH", 0, len(zones)))
            + zone_tables(b"i", zones, modulators)
            + chunk(b"shdr", b"".join(headers))
        )
        lists = (
            b"INFO" + chunk(b"ifil", struct.pack("<HH", 2 + compressed, 1)),
            b"sdta" + chunk(b"smpl", samples),
            b"pdta" + tables,
        )
        path = tmp_path / f"sines.sf{2 + compressed}"
        path.write_bytes(chunk(b"RIFF", b"sfbk" + b"".join(chunk(b"LIST", body) for body in lists)))
        return path

    return write


@pytest.fixture
def strongest_hz():
    def measure(audio, rate):
        return np.abs(np.fft.rfft(audio * np.hanning(len(audio)), 8 * rate)).argmax() / 8

    return measure
