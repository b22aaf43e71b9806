"""Text tables as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, suggest
from hpcsig.files import read_text
from hpcsig.readers.names import bare_name, folded, role_of
from hpcsig.readers.numbers import decimal_mark, is_number, to_float
from hpcsig.readers.units import is_unit, unit_in_name

_DELIMITERS = (";", "\t", ",", "|", None)  # None: any white space
_HASH = r"#(?!N/A|NAME\?|(?:VALUE|REF|DIV/0|NUM|NULL)!)"  # but not a spreadsheet's error
_COMMENT = re.compile(rf'\s*"?({_HASH}|%|!|//)+\s*')
_TRAILING_COMMENT = re.compile(rf"\s({_HASH}|//|!|%\s).*")
_EMPTY = re.compile(r'[-=+\s;,|"]*|"?sep=.*')


@dataclass(frozen=True)
class Table:
    """Cells of text, which become numbers when a column is asked for."""

    path: Path
    names: list[str]  # empty without a header
    rows: list[list[str]]
    line_numbers: list[int]
    mark: str

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.rows[0])

    def find(self, column: int | str) -> int:
        """Return the position of a column, given by position or by name in any letter case."""
        if isinstance(column, int):
            if column >= self.width:
                raise InputError(
                    f"{self.path} has no column {column}. Its {self.width} are counted from 0."
                )
            return column
        for simplify in (str.strip, folded, bare_name):
            wanted = folded(column) if simplify is bare_name else simplify(column)
            found = [i for i, name in enumerate(self.names) if simplify(name) == wanted]
            if len(found) > 1:
                raise InputError(
                    f"{self.path} has {len(found)} columns named '{column}'. Give the position of "
                    f"the one that you mean: one of {found}."
                )
            if found:
                return found[0]
        advice = (
            suggest(column, self.names)
            if self.names
            else (
                f"No header names its {self.width} columns; give their positions, counted from 0."
            )
        )
        raise InputError(f"{self.path} has no column '{column}'. {advice}")

    def numbers(self, position: int) -> Array:
        """Return one column. A gap gives NaN."""
        values = np.empty(len(self.rows))
        for index, row in enumerate(self.rows):
            try:
                values[index] = to_float(row[position], self.mark)
            except ValueError:
                raise InputError(
                    f"{self.path}, line {self.line_numbers[index]}: '{row[position]}' is not a "
                    "number. Correct it, write NaN, or begin the line with #."
                ) from None
        return values

    def axis(self, position: int) -> Array:
        """Return a column that may have no gaps."""
        values = self.numbers(position)
        if not (is_finite := np.isfinite(values)).all():
            raise InputError(
                f"{self.path}, line {self.line_numbers[is_finite.argmin()]}: the frequency or "
                "redshift is missing. Fill it in, or begin the line with #."
            )
        return values

    def matrix(self) -> Array:
        """Return all the cells, with shape (rows, columns)."""
        return np.column_stack([self.numbers(position) for position in range(self.width)])


def read_table(path: Path) -> Table:
    """Read a table, finding its delimiter, decimal mark and header."""
    lines, comments = [], []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if comment := _COMMENT.match(line):
            comments.append((number, line[comment.end() :]))
        elif not _EMPTY.fullmatch(line):
            lines.append((number, line))
    bare = [_TRAILING_COMMENT.sub("", line) for _, line in lines]
    delimiter = max(_DELIMITERS, key=lambda option: _plausibility(bare[-30:], option))
    rows = [_split(line, delimiter) for line in bare]

    typical = max(np.median([0.0, *map(_numeric_share, rows[-30:])]), 1e-9)
    first = next((i for i, row in enumerate(rows) if _numeric_share(row) >= typical), None)
    if first is None:
        raise InputError(f"{path}: no row of numbers was found. Check that this is the table.")
    # A row with a slip in it must not pass for a header, and vanish.
    while first and _is_spoilt_data(rows[first - 1], rows[: first - 1]):
        first -= 1
    numbers, rows = [number for number, _ in lines[first:]], rows[first:]
    width = _common_width(path, rows, numbers)
    used = [i for i in range(width) if any(row[i] for row in rows)]
    above = [line for _, line in lines[:first]][::-1]
    above += [line for number, line in comments[::-1] if number < numbers[0]]
    names = _header(above, delimiter, width, used)
    if len(names) == width:
        used = [i for i in range(width) if i in used or names[i]]
        names = [names[i] for i in used]
    rows = [[row[i] for i in used] for row in rows]  # the rest come from stray delimiters
    try:
        mark = decimal_mark((cell for row in rows for cell in row), delimiter)
    except ValueError as error:
        raise InputError(f"{path}: {error}. Save it with decimal points only.") from None
    return Table(path, names, rows, numbers, mark)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip("\"'") for cell in re.findall(r"\"[^\"]*\"|'[^']*'|\S+", line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def _numeric_share(row: list[str]) -> float:
    filled = [cell for cell in row if cell]
    return sum(map(is_number, filled)) / max(len(filled), 1)


def _plausibility(lines: list[str], delimiter: str | None) -> tuple[float, bool]:
    """Score a delimiter by how many of the cells become numbers, in rows of one width."""
    try:
        rows = [_split(line, delimiter) for line in lines if re.search(r"\d", line)]
    except csv.Error:
        return 0.0, False
    rows = [row for row in rows if _numeric_share(row) and (len(row) > 1 or delimiter is None)]
    return round(sum(map(_numeric_share, rows)), 6), len({len(row) for row in rows}) == 1


def _is_spoilt_data(row: list[str], above: list[list[str]]) -> bool:
    has_header = any(
        len(line) == len(row) and all(line) and not _numeric_share(line) for line in above
    )
    return _numeric_share(row) >= (0.2 if has_header else 0.5)


def _common_width(path: Path, rows: list[list[str]], numbers: list[int]) -> int:
    width = Counter(map(len, rows)).most_common(1)[0][0]
    needed = max(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in rows)
    for row, number in zip(rows, numbers, strict=True):
        if len(row) < min(width, needed) or any(row[width:]):
            raise InputError(
                f"{path}, line {number}: {len(row)} values where other rows have {width}. Write "
                "NaN for a missing value, or begin the line with #."
            )
        row[:] = (row + [""] * width)[:width]
    return width


def _header(above: list[str], delimiter: str | None, width: int, used: list[int]) -> list[str]:
    """Return the columns' names from the lines `above` the data, which come nearest first.

    A remark may happen to have a word for each column, so a line with usual names or units wins.
    """
    candidates = []
    units: list[str] = []
    for line in above:
        for cells in _readings(line, delimiter):
            if len(cells) > max(used) and not any(cells[width:]) and len(cells) != len(used):
                cells = (cells + [""] * width)[:width]
            bare = [cell.strip("[]() ") for cell in cells]
            if len(cells) not in (width, len(used)):
                continue
            if any(map(is_unit, bare)) and all(is_unit(b) or b in ("", "-", "1") for b in bare):
                units = units or [f" [{b}]" if is_unit(b) else "" for b in bare]
            elif sum(map(bool, cells)) > 1 or width == 1:
                candidates.append(cells)
            break

    def is_telling(name: str) -> bool:
        return bool(role_of(name)) or is_unit(unit_in_name(name) or "")

    names = max(
        candidates,
        key=lambda cells: 2 * sum(map(is_telling, cells)) >= len(cells),
        default=[""] * len(units),
    )
    return (
        [name + unit for name, unit in zip(names, units, strict=True)]
        if len(names) == len(units)
        else names
    )


def _readings(line: str, delimiter: str | None) -> Iterator[list[str]]:
    """Yield the ways to cut a header into names, which may hold spaces."""
    for text in (line, _TRAILING_COMMENT.sub("", line)):
        if delimiter is not None:
            cells = _split(text, delimiter)
            yield cells
            yield [cell for cell in cells if cell]
        if delimiter in (None, "\t"):
            yield re.split(r"\s{2,}|\t", text.strip())
            yield re.findall(r"(?:[^\s\"]+:\s+)?[^\s\"]+(?:\s+[\[(][^\])]*[\])])?", text)
            yield _split(text, None)
