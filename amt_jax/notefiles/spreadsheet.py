"""Tables as people and spreadsheets save them.

The `csv` module splits the rows. Its sniffer, and pandas, guess a header or a decimal mark in silence.
"""

import csv
import dataclasses
import functools
import io
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence

from amt_jax.errors import InputError
from amt_jax.host.files import PathLike
from amt_jax.notefiles.loading import MAX_BYTES, read_bytes

_DELIMITERS = "\t;,| "
_BLANK = _DELIMITERS + '"\n'
_MAX_TITLE_ROWS = 50
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_LOOKALIKES = str.maketrans("\u2212\u2019\u00a0\u202f", "-'  ")


@dataclasses.dataclass
class _Sheet:
    """What the rows of one table share."""

    path: PathLike
    header: str
    columns: dict[str, int]
    cells: list[list[str]]

    @functools.cached_property
    def decimal_marks(self) -> set[str]:
        """The marks in numbers that can be read in one way only, such as 0,5 but not 1,500."""
        readings = (_readings(cell) for row in self.cells for cell in row)
        return {mark for reading in readings if len(reading) == 1 for mark in reading}


@dataclasses.dataclass(frozen=True, slots=True)
class Record:
    """One row. `row["split"]` is a cell's trimmed text, and `row.real("duration")` its value as a number."""

    number: int  # counted from 1 at the top of the file, as an editor shows it
    _cells: list[str]
    _sheet: _Sheet

    @property
    def header(self) -> str:
        """The table's header as it was written."""
        return self._sheet.header

    @property
    def columns(self) -> list[str]:
        return list(self._sheet.columns)

    def __contains__(self, column: str) -> bool:
        return column in self._sheet.columns

    def __getitem__(self, column: str) -> str:
        index = self._sheet.columns[column]
        return self._cells[index].strip() if index < len(self._cells) else ""

    def real(self, column: str) -> float:
        """A number with a decimal point or comma. The rest of the table settles what 1,500 means."""
        text = self[column]
        if text.isdecimal():
            return float(text)
        readings = _readings(text)
        if not readings:
            raise self.error(f"{column} is {text[:40]!r}; give a plain number")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        marks = self._sheet.decimal_marks or ({"."} if "." in text else set())
        if len(marks) != 1:
            raise self.error(
                f"{column} is {text!r}, which may mean {readings['.']:g} or {readings[',']:g}; "
                "save numbers with a decimal point and no thousands separator"
            )
        return readings[next(iter(marks))]

    def whole(self, column: str) -> int:
        value = self.real(column)
        if not value.is_integer():
            raise self.error(f"{column} is {self[column]!r}; give a whole number with no separator")
        return int(value)

    def error(self, message: str) -> InputError:
        """An error that names this row and its file."""
        return InputError(f"{self._sheet.path}, row {self.number}: {message}")


def read_rows(path: PathLike, required: Collection[str]) -> list[Record]:
    """The rows under the first header that has the `required` columns.

    Columns go by lower-case name, in any order, and are separated by tabs, semicolons, commas, bars or
    spaces. Title rows above the header and blank rows are passed over.
    """
    return parse_rows(read_bytes(path), path, lambda names: set(required) <= set(names), required)


def parse_rows(
    data: bytes,
    name: PathLike,
    is_header: Callable[[list[str]], object],
    wanted: Collection[str],
    bare: Sequence[str] = (),
    open_ended: str | None = None,
    most: int | None = None,
) -> list[Record]:
    """The rows under the first line whose names pass `is_header`.

    Args:
        data: The table.
        name: What messages call it.
        is_header: Takes a line's names.
        wanted: The columns that a message asks for.
        bare: The columns of a table that begins with just so many numbers, and has no header.
        open_ended: A last column that may run over any number of cells.
        most: The number of rows beyond which it is refused, before any is read.
    """
    import chardet

    if not (encoding := chardet.detect(data, max_bytes=MAX_BYTES, include_encodings=_ENCODINGS)["encoding"]):
        raise InputError(f"{name}: it is not text; save the table as CSV")
    lines = io.StringIO(data.decode(encoding, errors="replace"), newline=None).readlines()
    for start, delimiter, names in _possible_headers(lines):
        if is_header(names):
            return _rows(name, lines, start, delimiter, names, names[-1] == open_ended, most)
    first = next((line.strip() for line in lines if line.strip()), "")
    for delimiter in _DELIMITERS:
        cells = first.split(delimiter if delimiter != " " else None)
        numbers = sum(bool(_readings(cell.strip('"'))) for cell in cells)
        if bare and len(cells) == len(bare) <= numbers + 1:  # one bad cell is named with its row
            # Audacity puts a label's range of frequencies on a line of its own.
            labels = ["\n" if line.startswith("\\") else line for line in lines]
            return _rows(name, labels, 0, delimiter, list(bare), False, most)
    raise InputError(f"{name}: no row names the columns {', '.join(wanted)}; add a header that does")


def _possible_headers(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to split each of the first lines: its row number, the delimiter and the names."""
    for number, line in enumerate(lines[:_MAX_TITLE_ROWS], 1):
        below = "".join(lines[number : number + _MAX_TITLE_ROWS])
        for delimiter in _DELIMITERS:
            try:
                cells = next(csv.reader([line.rstrip()], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            # NumPy writes a header as a comment, whose commas need not be the delimiter of the rows.
            if line.lstrip('"').startswith("#") and not any(cells[1:]) and delimiter in below:
                cells = cells[0].split(",")
            yield number, delimiter, [cell.strip().lstrip("# ").lower() for cell in cells]


def _rows(
    path: PathLike,
    lines: list[str],
    start: int,
    delimiter: str,
    names: list[str],
    open_ended: bool,
    most: int | None,
) -> list[Record]:
    filled = (line for line in itertools.islice(lines, start, None) if line.strip(_BLANK))
    if most is not None and len(lines) > most and next(itertools.islice(filled, most, None), None):
        raise InputError(f"{path}: it has over {most:,} rows; split it into parts")
    header = lines[start - 1].strip() if start else ""
    sheet = _Sheet(path, header, {name: i for i, name in enumerate(names) if name}, [])
    if twice := [name for i, name in enumerate(names) if name and sheet.columns[name] != i]:
        raise Record(start, names, sheet).error(f"two columns are named {twice[0]!r}; rename or remove one")
    width = max(sheet.columns.values()) + 1
    trimmed = (line.rstrip() + "\n" for line in lines[start:])
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, number = [], start + 1
    try:
        for cells in reader:
            row, number = Record(number, cells, sheet), start + reader.line_num + 1
            if "".join(cells[width:]).strip() and not open_ended:
                raise row.error(f"it has more cells than the header; quote any cell that holds {delimiter!r}")
            if "".join(cells).strip():
                rows.append(row)
                sheet.cells.append(cells)
    except csv.Error as error:
        raise Record(number, [], sheet).error(f"its quotes do not pair up ({error}); fix them") from error
    return rows


def _readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that makes it a number."""
    text = text.strip() if text.isascii() else text.strip().translate(_LOOKALIKES)
    return {
        mark: float(text.replace(group, "").replace(" ", "").replace("'", "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _NUMBERS[mark].fullmatch(text)
    }
