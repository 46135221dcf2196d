"""Pairing audio with labels."""

import logging
from pathlib import Path

from amt_jax.errors import InputError

_log = logging.getLogger(__name__)


def require_labels(audio: dict[str, Path], labels: dict[str, Path]) -> dict[str, tuple[Path, Path]]:
    """Pairs the files of a dataset in which every recording is labelled. Both are keyed by stem."""
    if unlabelled := audio.keys() - labels.keys():
        raise InputError(f"{audio[min(unlabelled)]}: no note file has its stem; restore that, or remove this")
    if audio and (silent := labels.keys() - audio.keys()):
        _log.warning("left out %d note files with no audio, such as %s", len(silent), labels[min(silent)])
    return {stem: (path, labels[stem]) for stem, path in audio.items()}
