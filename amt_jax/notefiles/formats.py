"""The formats of note files, by suffix."""

from collections.abc import Iterable
from pathlib import Path

from amt_jax.errors import InputError
from amt_jax.host.files import PathLike

MIDI_SUFFIXES = (".mid", ".midi")
NOTE_SUFFIXES = (*MIDI_SUFFIXES, ".csv", ".tsv", ".txt")
DELIMITERS = {".csv": ",", ".tsv": "\t"}
SAVED_SUFFIXES = (*MIDI_SUFFIXES, *DELIMITERS, ".png")


def suffix_of(path: PathLike, known: tuple[str, ...]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in known:
        raise InputError(f"{path}: the suffix names no format for notes; use one of {', '.join(known)}")
    return suffix


def worst_first(paths: Iterable[Path]) -> list[Path]:
    """Note files in the order of how much their format keeps, so that a later one may replace an earlier."""
    return sorted(paths, key=lambda path: (-NOTE_SUFFIXES.index(path.suffix.lower()), path))
