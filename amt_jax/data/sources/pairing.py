"""Pairing audio with labels, and choosing the recordings to hold out."""

import hashlib
import logging
import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from amt_jax.data.items import Files
from amt_jax.errors import InputError

_log = logging.getLogger(__name__)


def require_labels(audio: dict[str, Path], labels: dict[str, Path]) -> dict[str, Files]:
    """Pairs the files of a dataset in which every recording is labelled. Both are keyed by stem."""
    if unlabelled := audio.keys() - labels.keys():
        raise InputError(f"{audio[min(unlabelled)]}: no note file has its stem; restore that, or remove this")
    if audio and (silent := labels.keys() - audio.keys()):
        _log.warning("left out %d note files with no audio, such as %s", len(silent), labels[min(silent)])
    return {stem: Files(path, labels[stem]) for stem, path in audio.items()}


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


def seed_of(name: str) -> int:
    return stable_hash(name) % 2**31
