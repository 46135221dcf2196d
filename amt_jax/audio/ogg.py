"""The pages of an Ogg file, for the two things that FFmpeg does not tell."""

import itertools
import os
from typing import IO

_HEADER_BYTES = 27
_LONGEST_PAGE = 65_307
_FIRST_PAGE, _LAST_PAGE = 2, 4  # flags


def links(file: IO[bytes]) -> list[tuple[int, int]]:
    """Where each stream of a chained file begins and ends. Any other file has none."""
    starts, at, opening = [0], file.seek(0), True
    while len(header := file.read(_HEADER_BYTES)) == _HEADER_BYTES and header.startswith(b"OggS"):
        if header[5] & _FIRST_PAGE and not opening:
            starts.append(at)
        opening = bool(header[5] & _FIRST_PAGE)  # the tracks of one link begin side by side
        at = file.seek(sum(file.read(header[-1])), os.SEEK_CUR)
    return list(itertools.pairwise([*starts, file.seek(0, os.SEEK_END)])) if starts[1:] else []


def is_finished(file: IO[bytes]) -> bool:
    """Ogg states no length, but flags its last page."""
    file.seek(max(file.seek(0, os.SEEK_END) - _LONGEST_PAGE, 0))
    page = b"OggS" + file.read().rpartition(b"OggS")[2]
    if len(page) < _HEADER_BYTES:
        return False
    sizes = page[_HEADER_BYTES : _HEADER_BYTES + page[26]]
    return bool(page[5] & _LAST_PAGE) and len(page) >= _HEADER_BYTES + page[26] + sum(sizes)
