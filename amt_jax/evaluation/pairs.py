"""Pairs the note files that `score` compares."""

import collections
import logging
from pathlib import Path

from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import walk
from amt_jax.notes.formats import NOTE_SUFFIXES, worst_first

_log = logging.getLogger(__name__)


def pair_files(reference: Path, estimate: Path) -> dict[str, tuple[Path, Path | None]]:
    """Two files, or the files of two folders by stem. A stem that repeats is told apart by its subfolder.

    Every reference has a pair, with None for an estimate that is missing.
    """
    for path in (reference, estimate):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder; check the path")
    if reference.is_dir() != estimate.is_dir():
        raise UsageError(f"{reference} and {estimate} are a file and a folder; give two files or two folders")
    if not reference.is_dir():
        return {reference.stem: (reference, estimate)}

    sides = [_best_files(reference, estimate), _best_files(estimate, reference)]
    counts = [collections.Counter(place.name for place in side) for side in sides]
    true, estimated = (
        {
            place.as_posix() if any(count[place.name] > 1 for count in counts) else place.name: path
            for place, path in side.items()
        }
        for side in sides
    )
    if not true.keys() & estimated.keys():
        raise InputError(f"{reference} and {estimate} have no note files with the same stem; check the names")
    for name in sorted(estimated.keys() - true.keys()):
        _log.warning("%s has no reference, and is left out", estimated[name])
    return {name: (true[name], estimated.get(name)) for name in sorted(true)}


def _best_files(folder: Path, other: Path) -> dict[Path, Path]:
    """Note files by their place without a suffix, but for those of the `other` side, if that lies within.

    Of several formats, the one that keeps the most wins.
    """
    inner = other.resolve() if folder.resolve() in other.resolve().parents else None
    paths = [
        path
        for path in walk(folder, NOTE_SUFFIXES)
        if not (inner and path.parent.resolve().is_relative_to(inner))
    ]
    return {path.relative_to(folder).with_suffix(""): path for path in worst_first(paths)}
