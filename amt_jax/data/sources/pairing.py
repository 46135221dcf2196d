"""Pairing audio with labels."""

import collections
import logging
from collections.abc import Iterable
from pathlib import Path

from amt_jax.errors import InputError
from amt_jax.notefiles.same_stem import labels_among, same_onsets

_log = logging.getLogger(__name__)


def labels_by_stem(paths: Iterable[Path]) -> dict[str, Path]:
    """A published dataset's note files, which may come in several formats."""
    namesakes = collections.defaultdict(list)
    for path in paths:
        namesakes[path.stem].append(path)
    return {stem: labels_among(rivals, same_onsets) for stem, rivals in namesakes.items()}


def require_labels(audio: dict[str, Path], labels: dict[str, Path]) -> dict[str, tuple[Path, Path]]:
    """Pairs the files of a dataset in which every recording is labelled. Both are keyed by stem."""
    if unlabelled := audio.keys() - labels.keys():
        raise InputError(f"{audio[min(unlabelled)]}: no note file has its stem; restore that, or remove this")
    if audio and (silent := labels.keys() - audio.keys()):
        _log.warning("left out %d note files with no audio, such as %s", len(silent), labels[min(silent)])
    return {stem: (path, labels[stem]) for stem, path in audio.items()}
