"""Pairs the note files that `score` compares."""

import collections
import logging
from pathlib import Path

from amt_jax.errors import InputError, UsageError
from amt_jax.host.files import walk
from amt_jax.notefiles.formats import NOTE_SUFFIXES, worst_first
from amt_jax.notefiles.same_stem import labels_among, same_notes, same_onsets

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

    sides = [_note_files(reference, estimate), _note_files(estimate, reference)]
    counts = [collections.Counter(place.name for place in side) for side in sides]
    true, estimated = (
        {
            place.as_posix() if any(count[place.name] > 1 for count in counts) else place.name: paths
            for place, paths in side.items()
        }
        for side in sides
    )
    if not true.keys() & estimated.keys():
        raise InputError(f"{reference} and {estimate} have no note files with the same stem; check the names")
    for name in sorted(estimated.keys() - true.keys()):
        _log.warning("%s has no reference, and is left out", estimated[name][-1])
    return {
        name: (_labels(true[name]), estimated[name][-1] if name in estimated else None)
        for name in sorted(true)
    }


def _note_files(folder: Path, other: Path) -> dict[Path, list[Path]]:
    """Note files by relative path without suffix, the fullest format last. Skips `other` if it is inside."""
    inner = other.resolve() if folder.resolve() in other.resolve().parents else None
    files = collections.defaultdict(list)
    for path in worst_first(walk(folder, NOTE_SUFFIXES)):
        if not (inner and path.parent.resolve().is_relative_to(inner)):
            files[path.relative_to(folder).with_suffix("")].append(path)
    return files


def _labels(paths: list[Path]) -> Path:
    """Picks the labels among files of one name. MAPS's `.txt` files differ a little from their MIDI."""
    return labels_among(paths, same_onsets if paths[0].suffix.lower() == ".txt" else same_notes)
