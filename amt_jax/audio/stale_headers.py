"""WAV and AIFF files that hold more sound than their headers count.

A recorder that crashes leaves the count as it last wrote it, and past 4 GB the count wraps around.
"""

import os
import re
from collections.abc import Iterator
from typing import IO, Literal

Order = Literal["little", "big"]

ORDERS: dict[bytes, Order] = {b"RIFF": "little", b"RF64": "little", b"RIFX": "big", b"FORM": "big"}

_METADATA = re.compile(
    rb"LIST|id3 |ID3 |bext|cue |smpl|inst|acid|iXML|axml|_PMX|cart|JUNK|PAD |FLLR|DISP|PEAK|plst|umid"
    rb"|NAME|AUTH|ANNO|COMT|MARK|INST|APPL|ID3[\x02-\x04]\x00|APETAGEX"
)
_MOST_METADATA = 16 * 2**20  # bytes, which leaves room for a cover picture
_ID3V1_BYTES = 128


def true_extent(file: IO[bytes], order: Order, counted: int) -> tuple[int, int] | None:
    """Where the samples begin and end, if more follows the `counted` bytes than metadata or padding."""
    size = file.seek(0, os.SEEK_END)
    sound = next((at for name, at, _ in _chunks(file, 12, size, order) if name in (b"data", b"SSND")), None)
    if sound is None:
        return None
    if _read(file, sound - 8, 4) == b"SSND":
        sound += 8 + int.from_bytes(_read(file, sound, 4), order)
    if _read(file, max(size - _ID3V1_BYTES, 0), 3) == b"TAG":
        size -= _ID3V1_BYTES
    after = sound + counted
    if any(_is_metadata(file, at, size, order) for at in (after, after + 1)) or _is_blank(file, after, size):
        return None
    tail = max(after, size - _MOST_METADATA)
    found = (tail + match.start() for match in _METADATA.finditer(_read(file, tail, size - tail)))
    return sound, next((at for at in found if _is_metadata(file, at, size, order)), size)


def _chunks(file: IO[bytes], at: int, size: int, order: Order) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, and where its body begins and ends, for as long as there seem to be chunks."""
    while at + 8 <= size and re.fullmatch(rb"[ -~]{4}", (header := _read(file, at, 8))[:4]):
        length = int.from_bytes(header[4:], order)
        yield header[:4], at + 8, at + 8 + length
        at += 8 + length + length % 2


def _is_metadata(file: IO[bytes], at: int, size: int, order: Order) -> bool:
    """Whether all from here on is tags, or chunks and padding."""
    if re.match(rb"ID3[\x02-\x04]\x00.[\x00-\x7f]{4}[A-Z0-9]{3}|APETAGEX", _read(file, at, 13), re.S):
        return True
    ends = [end for _, _, end in _chunks(file, at, size, order)]
    return bool(ends) and ends[-1] <= size + 1 and _is_blank(file, ends[-1], size)


def _is_blank(file: IO[bytes], start: int, stop: int) -> bool:
    return not any(_read(file, at, min(2**20, stop - at)).strip(b"\0") for at in range(start, stop, 2**20))


def _read(file: IO[bytes], at: int, count: int) -> bytes:
    file.seek(at)
    return file.read(count)
