import struct

import numpy as np
import pytest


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

    def write(zones, preset=None, modulators=()):
        rate, length = 22000, 2200
        waves = 20000 * np.sin(2 * np.pi * np.outer([440, 880], np.arange(length)) / rate)
        headers = [
            struct.pack("<20x5IBb4x", start, start + length, start + 500, start + 1500, rate, 69, 0)
            for start in (0, length, 0)
        ]
        tables = (
            chunk(b"phdr", struct.pack("<20x3H12x20x3H12x", 5, 0, 0, 0, 0, 1))
            + zone_tables(b"p", [(preset or {}) | {41: 0}])
            + chunk(b"inst", struct.pack("<20xH20xH", 0, len(zones)))
            + zone_tables(b"i", zones, modulators)
            + chunk(b"shdr", b"".join(headers))
        )
        lists = (
            b"INFO" + chunk(b"ifil", struct.pack("<HH", 2, 1)),
            b"sdta" + chunk(b"smpl", waves.astype("<i2").tobytes()),
            b"pdta" + tables,
        )
        path = tmp_path / "sines.sf2"
        path.write_bytes(chunk(b"RIFF", b"sfbk" + b"".join(chunk(b"LIST", body) for body in lists)))
        return path

    return write


@pytest.fixture
def strongest_hz():
    def measure(audio, rate):
        return np.abs(np.fft.rfft(audio * np.hanning(len(audio)), 8 * rate)).argmax() / 8

    return measure
