"""Pairs the note files that `score` compares."""

import collections
import logging
from pathlib import Path

from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import walk
from amt_jax.notes.formats import NOTE_SUFFIXES, worst_first

_log = logging.getLogger(__name__)


def pair_files(reference: Path, estimate: Path) -> dict[str, tuple[Path, Path]]:
    """Two files, or the files of two folders by stem. A stem that repeats is told apart by its subfolder."""
    for path in (reference, estimate):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
    if reference.is_dir() != estimate.is_dir():
        raise UsageError(f"{reference} and {estimate} are a file and a folder; give two files or two folders")
    if not reference.is_dir():
        return {reference.stem: (reference, estimate)}

    sides = [_best_files(reference), _best_files(estimate)]
    counts = [collections.Counter(place.name for place in side) for side in sides]
    true, estimated = (
        {
            place.as_posix() if any(count[place.name] > 1 for count in counts) else place.name: path
            for place, path in side.items()
        }
        for side in sides
    )
    for name in sorted(true.keys() ^ estimated.keys()):
        _log.warning("%s has no partner, and is left out", true.get(name) or estimated[name])
    if not true.keys() & estimated.keys():
        raise InputError(f"{reference} and {estimate} have no note files with the same stem; check the names")
    return {name: (true[name], estimated[name]) for name in sorted(true.keys() & estimated.keys())}


def _best_files(folder: Path) -> dict[Path, Path]:
    """Note files by their place without a suffix. Of several formats, the one that keeps the most wins."""
    paths = worst_first(walk(folder, NOTE_SUFFIXES))
    return {path.relative_to(folder).with_suffix(""): path for path in paths}
