"""Reads one preset of a SoundFont 2 file. Section numbers are those of the 2.04 specification.

MuseScore's version 3 is read too, in which a sample may be a whole Ogg file.
"""

import contextlib
import dataclasses
import enum
import functools
import io
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from jaxtyping import Int16, UInt8

from amt_jax.errors import InputError


class Generator(enum.IntEnum):
    """The settings that are played (section 8.1.2). Units are cents, centibels and timecents."""

    START = 0
    END = 1
    LOOP_START = 2
    LOOP_END = 3
    START_COARSE = 4
    CUTOFF = 8
    ENVELOPE_TO_CUTOFF = 11
    END_COARSE = 12
    FILTER_ATTACK = 26
    FILTER_HOLD = 27
    FILTER_DECAY = 28
    FILTER_SUSTAIN = 29
    KEY_TO_FILTER_HOLD = 31
    KEY_TO_FILTER_DECAY = 32
    VOLUME_ATTACK = 34
    VOLUME_HOLD = 35
    VOLUME_DECAY = 36
    VOLUME_SUSTAIN = 37
    KEY_TO_VOLUME_HOLD = 39
    KEY_TO_VOLUME_DECAY = 40
    INSTRUMENT = 41
    KEY_RANGE = 43
    VELOCITY_RANGE = 44
    LOOP_START_COARSE = 45
    ATTENUATION = 48
    LOOP_END_COARSE = 50
    COARSE_TUNE = 51
    FINE_TUNE = 52
    SAMPLE = 53
    SAMPLE_MODES = 54
    SCALE_TUNING = 56
    ROOT_KEY = 58


OPEN_CUTOFF = 13500
DRUM_BANK = 128
_INSTANT = -12000
_DEFAULTS: dict[int, int] = {
    Generator.CUTOFF: OPEN_CUTOFF,
    Generator.FILTER_ATTACK: _INSTANT,
    Generator.FILTER_HOLD: _INSTANT,
    Generator.FILTER_DECAY: _INSTANT,
    Generator.VOLUME_ATTACK: _INSTANT,
    Generator.VOLUME_HOLD: _INSTANT,
    Generator.VOLUME_DECAY: _INSTANT,
    Generator.SCALE_TUNING: 100,
    Generator.ROOT_KEY: -1,
}
_FULL_RANGE = 127 << 8
_COARSE_STEP = 32768
_COMPRESSED = 0x10  # in a sample's type
# The record of each table (section 7), with padding in place of the fields that go unused.
_RECORDS = {
    b"phdr": "<20xHHH12x",  # program, bank, first zone
    b"inst": "<20xH",  # first zone
    b"shdr": "<20xIIIIIBb2xH",  # start, end, loop start, loop end, rate, root key, correction, type
    **dict.fromkeys([b"pbag", b"ibag"], "<HH"),  # first generator, first modulator
    **dict.fromkeys([b"pgen", b"igen"], "<Hh"),  # generator, amount
    **dict.fromkeys([b"pmod", b"imod"], "<HHhH2x"),  # source, generator, amount, amount's source
}

_Bytes = UInt8[np.ndarray, " bytes"]
_Tables = dict[bytes, list[tuple[int, ...]]]
# A modulator's amount, under its source, its generator and its amount's source.
_Modulators = dict[tuple[int, int, int], int]
_Settings = tuple[dict[int, int], _Modulators]


@dataclasses.dataclass(frozen=True, eq=False)
class Zone:
    """A sample, where on the keyboard it plays, and the preset's and the instrument's settings summed."""

    keys: range
    velocities: range
    sample_id: int
    samples: Int16[np.ndarray, " samples"]
    loop: slice | None
    rate: int
    root: float
    generators: dict[int, int]
    modulators: _Modulators

    def value(self, generator: Generator, key: int, velocity: int) -> float:
        """A setting, after the modulators that follow key and velocity."""
        return self.generators.get(generator, 0) + sum(
            amount * _source(source, key, velocity) * _source(scale, key, velocity)
            for (source, target, scale), amount in self.modulators.items()
            if target == generator
        )


def is_soundfont(name: str) -> bool:
    return name.lower().endswith((".sf2", ".sf3"))


def programs(path: Path, bank: int) -> list[int]:
    with _reading(path):
        headers = list(struct.iter_unpack(_RECORDS[b"phdr"], _read_chunks(path)[b"phdr"].data))
    return sorted({header[0] for header in headers[:-1] if header[1] == bank})


def read_zones(path: Path, program: int, bank: int = 0) -> list[Zone]:
    """The zones of a preset. Their samples stay on disk until they are played."""
    with _reading(path):
        chunks = _read_chunks(path)
        tables = {name: list(struct.iter_unpack(form, chunks[name].data)) for name, form in _RECORDS.items()}
        presets = {header[0]: i for i, header in enumerate(tables[b"phdr"][:-1]) if header[1] == bank}
        zones = list(_zones(tables, chunks[b"smpl"], presets[program])) if program in presets else []
    if not zones:
        others = ", ".join(map(str, sorted(presets.keys() - {program})[:8]))
        cure = f"try one of {others}" if others else "give another SoundFont"
        raise InputError(f"{path}: nothing to play in preset {program} of bank {bank}; {cure}")
    return zones


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a SoundFont that can be read") from error
    except (LookupError, ValueError, struct.error, soundfile.SoundFileError) as error:
        raise InputError(f"{path}: damaged, or not a SoundFont 2; give a complete .sf2 file") from error


def _read_chunks(path: Path) -> dict[bytes, _Bytes]:
    """The chunks inside the file's lists."""
    _, form = next(_chunks(np.asarray(np.memmap(path, np.uint8, "r"))))
    if form[:4].tobytes() != b"sfbk":
        raise ValueError("another kind of file")
    chunks = dict(chunk for name, body in _chunks(form[4:]) if name == b"LIST" for chunk in _chunks(body[4:]))
    if chunks[b"ifil"][0] not in (2, 3):
        raise ValueError("another version")
    return chunks


def _chunks(data: _Bytes) -> Iterator[tuple[bytes, _Bytes]]:
    while True:
        name, size = struct.unpack("<4sI", data[:8].data)
        if 8 + size > len(data):
            raise ValueError("a chunk is cut short")
        yield name, data[8 : 8 + size]
        data = data[8 + size :]
        data = data[1:] if size % 2 and not data[:1].any() else data  # version 3 leaves out the padding
        if not len(data):
            return


def _zones(tables: _Tables, data: _Bytes, preset: int) -> Iterator[Zone]:
    @functools.cache
    def decoded(start: int, end: int) -> Int16[np.ndarray, " samples"]:
        wave = soundfile.read(io.BytesIO(data[start:end].data), dtype="float32", always_2d=True)[0][:, 0]
        return (np.clip(wave, -1, 1) * 32767).astype(np.int16)

    for outer, outer_modulators in _settings(tables, b"phdr", preset, Generator.INSTRUMENT):
        for inner, modulators in _settings(tables, b"inst", outer[Generator.INSTRUMENT], Generator.SAMPLE):
            own = _DEFAULTS | inner
            start, end, loop_start, loop_end, rate, root, correction, kind = tables[b"shdr"][
                own[Generator.SAMPLE]
            ]
            pool = data[: len(data) // 2 * 2].view("<i2")
            if kind & _COMPRESSED:  # then its ends count bytes, and its loop counts from its own start
                pool = decoded(start, end)
                start, end = 0, len(pool)
            start += _shift(own, Generator.START, Generator.START_COARSE)
            end += _shift(own, Generator.END, Generator.END_COARSE)
            loop_start += _shift(own, Generator.LOOP_START, Generator.LOOP_START_COARSE)
            loop_end += _shift(own, Generator.LOOP_END, Generator.LOOP_END_COARSE)
            if not (0 <= start <= end <= len(pool) and 400 <= rate <= 384_000):
                raise ValueError("an impossible sample")
            loops = own.get(Generator.SAMPLE_MODES, 0) % 2 and start <= loop_start < loop_end <= end
            root = next(key for key in (own[Generator.ROOT_KEY], root, 60) if 0 <= key <= 127)
            yield Zone(
                keys=_overlap(outer, inner, Generator.KEY_RANGE),
                velocities=_overlap(outer, inner, Generator.VELOCITY_RANGE),
                sample_id=own[Generator.SAMPLE],
                samples=pool[start:end],
                loop=slice(loop_start - start, loop_end - start) if loops else None,
                rate=rate,
                root=root,
                generators=_summed(own, outer, {Generator.FINE_TUNE: correction}),
                modulators=_summed(modulators, outer_modulators),
            )


def _settings(tables: _Tables, headers: bytes, index: int, link: Generator) -> Iterator[_Settings]:
    """The zones of a preset or an instrument, each laid over the global zone, which links to nothing."""
    bags, generator_table, modulator_table = (tables[headers[:1] + name] for name in (b"bag", b"gen", b"mod"))
    first, last = tables[headers][index][-1], tables[headers][index + 1][-1]
    shared: _Settings = {}, {}
    for bag in range(first, last):
        generator_rows, modulator_rows = map(slice, bags[bag], bags[bag + 1])
        generators = {row[0]: row[1] for row in generator_table[generator_rows]}
        modulators = {(row[0], row[1], row[3]): row[2] for row in modulator_table[modulator_rows]}
        if link in generators:
            yield shared[0] | generators, shared[1] | modulators
        elif bag == first:
            shared = generators, modulators


def _shift(generators: dict[int, int], fine: Generator, coarse: Generator) -> int:
    return generators.get(fine, 0) + _COARSE_STEP * generators.get(coarse, 0)


def _overlap(outer: dict[int, int], inner: dict[int, int], generator: Generator) -> range:
    highs, lows = zip(
        *(divmod(zone.get(generator, _FULL_RANGE), 256) for zone in (outer, inner)), strict=True
    )
    return range(max(lows), min(highs) + 1)


def _summed(*parts: dict) -> dict:
    return {name: sum(part.get(name, 0) for part in parts) for name in set().union(*parts)}


def _source(source: int, key: int, velocity: int) -> float:
    """What a modulator's source gives (section 8.2). Every controller counts as 0."""
    index, falling, bipolar, curve = source & 0xFF, source & 0x100, source & 0x200, source >> 10
    if index not in (2, 3):
        return float(index == 0)
    x = (velocity if index == 2 else key) / 127
    x = 1 - x if falling else x
    if curve == 3:
        return 1.0 if x >= 0.5 else -1.0 if bipolar else 0.0
    x = 2 * x - 1 if bipolar else x
    return float(np.sign(x)) * {1: _concave(abs(x)), 2: 1 - _concave(1 - abs(x))}.get(curve, abs(x))


def _concave(x: float) -> float:
    return min(-40 / 96 * float(np.log10(max(1 - x, 1e-3))), 1.0)
