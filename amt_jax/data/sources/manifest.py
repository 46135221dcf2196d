"""A table that lists a user's recordings."""

import collections
import os
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from amt_jax.data.store import SPLIT_NAMES, SPLITS
from amt_jax.errors import InputError
from amt_jax.notefiles.formats import NOTE_SUFFIXES
from amt_jax.notefiles.spreadsheet import Record, read_rows

SUFFIXES = (".csv", ".tsv", ".txt")
_OUTSIDE = re.compile(r"^([/\\~]|[A-Za-z]:)|(^|[/\\])\.\.[/\\]")  # a root, a home, a drive or a parent


class Listed(NamedTuple):
    audio: Path | None
    notes: Path | None
    split: str | None

    @property
    def path(self) -> Path:
        return next(path for path in (self.audio, self.notes) if path)


def read_manifest(manifest: Path) -> dict[str, Listed]:
    """Each row's files, by the recording's name."""
    listed, first_rows = list[tuple[Record, Listed]](), dict[Path, int]()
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
        listed.append((row, entry))
    if not listed:
        raise InputError(f"{manifest}: it lists no recordings; add a row for each")
    return _named(listed, manifest.parent)


def _named(listed: list[tuple[Record, Listed]], folder: Path) -> dict[str, Listed]:
    """By a file's stem, or where stems repeat by its path.

    Names reach reports and become files' names, so a path that leaves the folder gives way to a number.
    """
    stems, seen = collections.Counter(entry.path.stem for _, entry in listed), collections.Counter[str]()
    named, rows = {}, dict[str, int]()
    for row, entry in listed:
        seen[name := entry.path.stem] += 1
        if stems[name] > 1 and _OUTSIDE.search(row["audio"] or row["notes"]):
            name = f"{name}-{seen[name]}"
        elif stems[name] > 1:
            name = entry.path.relative_to(folder).with_suffix("").as_posix()
        if (first := rows.setdefault(name, row.number)) != row.number:
            raise row.error(f"it and row {first} would both be named {name}; rename one's file")
        named[name] = entry
    return named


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
