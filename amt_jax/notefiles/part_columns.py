"""The columns of our own tables, and how a part is written in them."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from amt_jax.errors import InputError
from amt_jax.notefiles.spreadsheet import Record
from amt_jax.notes.parts import Part

HEADER: tuple[str, ...] = ("onset", "offset", "pitch", "velocity")
PART_HEADER = ("part", "program", "drums")

_FORMULA = r"'*[=+@\t\r-]"  # a spreadsheet would run a cell that begins so; an apostrophe keeps it text
_NUMBERED = r"(.*?) ?#(\d+)"
_TRUTH = {"": False, "0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


def part_cells(part: Part) -> tuple[str, int | str, int]:
    name = "'" * bool(re.match(_FORMULA, part.name)) + part.name
    program = "" if part.program is None else part.program
    is_numbered = part.number > 1 or re.fullmatch(
        _NUMBERED, name
    )  # or a name like "Horn #2" would be misread
    return f"{name} #{part.number}" if is_numbered else name, program, int(part.drums)


def read_parts(rows: Sequence[Record]) -> tuple[Int[np.ndarray, " note"], list[Part]]:
    """Each row's part, and the parts, from whichever of those columns the table has."""
    names = [name for name in PART_HEADER if name in rows[0].columns]
    found: dict[tuple[str, ...], tuple[int, Record]] = {}
    part = [found.setdefault(tuple(row[x] for x in names), (len(found), row))[0] for row in rows]
    parts = [_part(dict(zip(names, cells, strict=True)), row) for cells, (_, row) in found.items()]
    for index, each in enumerate(parts):
        if found_number := re.fullmatch(_NUMBERED, each.name):
            first, number = dataclasses.replace(each, name=found_number[1]), int(found_number[2])
            if number == 1 or first in parts:
                parts[index] = dataclasses.replace(first, number=number)
    return np.array(part), parts


def _part(cells: dict[str, str], row: Record) -> Part:
    if (drums := cells.get("drums", "").lower()) not in _TRUTH:
        raise row.error(f"drums is {row['drums']!r}; give 1 or 0")
    name = re.sub(f"^'(?={_FORMULA})", "", cells.get("part", ""))
    program = row.whole("program") if cells.get("program") else 0 if _TRUTH[drums] else None
    try:
        return Part(name, program, _TRUTH[drums])
    except InputError as error:
        raise row.error(str(error)) from None
