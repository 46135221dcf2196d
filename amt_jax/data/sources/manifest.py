"""A table that lists a user's recordings."""

import collections
import os
import unicodedata
from pathlib import Path
from typing import NamedTuple

from amt_jax.data.store import SPLIT_NAMES, SPLITS
from amt_jax.errors import InputError
from amt_jax.notes.formats import NOTE_SUFFIXES
from amt_jax.notes.spreadsheet import Record, read_rows

SUFFIXES = (".csv", ".tsv", ".txt")


class Listed(NamedTuple):
    audio: Path | None
    notes: Path | None
    split: str | None

    @property
    def path(self) -> Path:
        return next(path for path in (self.audio, self.notes) if path)


def read_manifest(manifest: Path) -> dict[str, Listed]:
    """By name, which is a file's stem, or where stems repeat its path."""
    listed, first_rows = [], dict[Path, int]()
    for row in read_rows(manifest, ("audio", "notes")):
        entry = Listed(
            _file(row, "audio", manifest.parent), _file(row, "notes", manifest.parent), _split(row)
        )
        if not (entry.audio or entry.notes):
            raise row.error("it has neither audio nor notes; give one, or remove the row")
        if entry.notes and entry.notes.suffix.lower() not in NOTE_SUFFIXES:
            raise row.error(f"{row['notes']} is no note file; give one of {', '.join(NOTE_SUFFIXES)}")
        if (first := first_rows.setdefault(entry.path.resolve(), row.number)) != row.number:
            raise row.error(f"{entry.path.name} is in row {first} too; list each recording once")
        listed.append(entry)
    if not listed:
        raise InputError(f"{manifest}: it lists no recordings; add a row for each")
    stems = collections.Counter(entry.path.stem for entry in listed)
    return {x.path.stem if stems[x.path.stem] == 1 else _place(x.path, manifest.parent): x for x in listed}


def _file(row: Record, column: str, folder: Path) -> Path | None:
    if not (text := row[column]):
        return None
    slashed = text.replace("\\", "/")  # Windows has its own slash, and macOS its own accents
    for spelling in (
        text,
        slashed,
        unicodedata.normalize("NFC", slashed),
        unicodedata.normalize("NFD", slashed),
    ):
        if os.path.isfile(path := folder / os.path.expanduser(spelling)):
            return path
    raise row.error(f"{text} is no file; give its path from the table's folder, or leave the cell empty")


def _split(row: Record) -> str | None:
    if "split" not in row:
        for column in row.columns:
            if row[column].lower() in SPLITS:
                raise row.error(f"the column {column!r} seems to hold the splits; head it split")
    if "split" not in row or not row["split"]:
        return None
    if row["split"].lower() not in SPLIT_NAMES:
        raise row.error(f"the split is {row['split']!r}; give train, validation or test")
    return SPLIT_NAMES[row["split"].lower()]


def _place(path: Path, folder: Path) -> str:
    """With no `..` and no root, since a name may become a file's."""
    parts = (path.relative_to(folder) if path.is_relative_to(folder) else path).with_suffix("").parts
    return "/".join(part for part in parts if part not in ("..", path.anchor))
