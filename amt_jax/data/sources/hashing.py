"""Choices that follow from names, and so are the same on every machine."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterable


def stable_hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(os.fsencode(text)).digest()[:8])


def hold_out(pieces: Iterable[str], recordings: int) -> set[str]:
    """Whole pieces with at most so many recordings between them; `pieces` has one name a recording."""
    counts, held = Counter(pieces), set()
    for piece in sorted(counts, key=stable_hash):
        if counts[piece] <= recordings:
            held.add(piece)
            recordings -= counts[piece]
    return held


def seed_of(name: str) -> int:
    return stable_hash(name) % 2**31
