"""Finding the files below a folder, and choosing the recordings to hold out."""

import hashlib
import os
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path


def walk(folder: Path, suffixes: Collection[str]) -> Iterator[Path]:
    """The files with one of `suffixes`, in a fixed order, through links but past hidden names."""
    visited = set()
    for parent, folders, files in os.walk(folder, followlinks=True, onerror=_raise):
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".") and os.path.realpath(Path(parent, name)) not in visited
        )
        paths = (Path(parent, name) for name in sorted(files) if not name.startswith("."))
        yield from (path for path in paths if path.suffix.lower() in suffixes)


def stable_hash(text: str) -> int:
    return int.from_bytes(hashlib.sha256(os.fsencode(text)).digest()[:8])


def hold_out(pieces: Iterable[str], recordings: int) -> set[str]:
    """Whole pieces with at most so many recordings between them; `pieces` has one name a recording.

    The choice follows a hash of the names, so it is the same on every machine.
    """
    counts, held = Counter(pieces), set()
    for piece in sorted(counts, key=stable_hash):
        if counts[piece] <= recordings:
            held.add(piece)
            recordings -= counts[piece]
    return held


def _raise(error: OSError) -> None:
    raise error
