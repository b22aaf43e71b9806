"""Text tables as people, spreadsheets, pandas, astropy and numpy save them."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.files import read_text
from hpcsig.readers.formats.columns import FileTable, counts_rows
from hpcsig.readers.formats.headers import ecsv_header, find_header, is_labels
from hpcsig.readers.formats.lines import COMMENT, cells_of, find_delimiter, has_cells, numeric_share
from hpcsig.readers.formats.numbers import decimal_mark, to_float

_BLOCK = 2**20  # characters that are held as separate cells at a time
_SAMPLE = 30  # rows that decide the layout


def read_table(path: Path) -> FileTable:
    """Read a table, finding its delimiter, decimal mark and header."""
    lines = read_text(path).split("\n")
    start = next((i for i, line in enumerate(lines) if line.strip()), 0)
    names: list[str] = []
    if re.match(r"#\s*%ECSV", lines[start]):
        heading = [line for line in takewhile(lambda s: not has_cells(s), lines[start:]) if line]
        names, delimiter = ecsv_header(path, heading)
        first = next(islice(_filled(lines, range(len(lines))), 1, None), None)
    else:
        last = list(islice(_filled(lines, reversed(range(len(lines)))), _SAMPLE))
        delimiter = find_delimiter([lines[index] for index in last])
        shares = [numeric_share(cells_of(lines[index], delimiter)) for index in last]
        first = _first_row(lines, delimiter, max(float(np.median([0.0, *shares])), 1e-9))
    if first is None:
        raise InputError(f"{path}: no row of numbers was found. Check that this is the table.")
    body = _Body(path, delimiter)
    values = np.concatenate([body.parse(lines, block) for block in _blocks(lines, first)])
    width = values.shape[1]
    used = np.flatnonzero(body.is_filled).tolist()
    remarks: list[str] = []
    if not names:
        above = [line for line in lines[:first][::-1] if has_cells(line)]
        above += [line[m.end() :] for line in lines[:first][::-1] if (m := COMMENT.match(line))]
        names, remarks = find_header(above, delimiter, width, used, counts_rows(values[:, 0]))
    elif len(names) != width:
        raise InputError(f"{path}: the header has {len(names)} columns, and the rows {width}.")
    if len(names) == width:
        used = [i for i in range(width) if body.is_filled[i] or names[i]]
        names = [names[i] for i in used]
    texts = {place: body.texts[i] for place, i in enumerate(used) if i in body.texts}
    if len(used) < width:  # the rest come from stray delimiters
        values = values[:, used]
    return FileTable(path, names, values, np.concatenate(body.indices) + 1, texts, remarks)


def _filled(lines: list[str], indices: Iterable[int]) -> Iterator[int]:
    return (index for index in indices if has_cells(lines[index]))


def _first_row(lines: list[str], delimiter: str | None, typical: float) -> int | None:
    """Return the first line of data, whose rows have a `typical` share of numbers."""
    filled = _filled(lines, range(len(lines)))
    indices = []
    rows = []
    for index in filled:
        indices.append(index)
        rows.append(cells_of(lines[index], delimiter))
        if numeric_share(rows[-1]) >= typical:
            break
    else:
        return None
    first = len(rows) - 1
    indices += islice(filled, 3)
    rows += [cells_of(lines[index], delimiter) for index in indices[len(rows) :]]
    # A row with a slip in it must not pass for a header, and vanish.
    while first and _is_spoilt_data(rows[first - 1], rows[: first - 1]):
        first -= 1
    has_header = first and _is_names(rows[first - 1], len(rows[first]))
    if (
        not has_header
        and rows[first + 1 :]
        and is_labels(rows[first], rows[first + 1 :], delimiter)
    ):
        first += 1
    return indices[first]


def _is_names(row: list[str], width: int) -> bool:
    return len(row) == width and all(row[1:]) and not numeric_share(row)


def _is_spoilt_data(row: list[str], above: list[list[str]]) -> bool:
    if len(row) == 1 and re.fullmatch(r"#.*|[^A-Za-z]*\d[^A-Za-z]*", row[0]):
        return True
    has_header = any(_is_names(line, len(row)) for line in above)
    return numeric_share(row) >= (0.2 if has_header else 0.5)


def _blocks(lines: list[str], first: int) -> Iterator[range]:
    length = max(_BLOCK // (len(lines[first]) + 1), 3)
    return (range(i, min(i + length, len(lines))) for i in range(first, len(lines), length))


class _Body:
    """Turns blocks of lines into numbers. The first sets the width and the decimal mark."""

    def __init__(self, path: Path, delimiter: str | None) -> None:
        self._path = path
        self._delimiter = delimiter
        self._mark = "."
        self._witnesses: list[str] = []  # cells of the first block that show its mark
        self.is_filled = np.zeros(0, dtype=bool)  # by column
        self.indices: list[Array] = []  # of the lines that became rows
        self.texts: dict[int, dict[int, str]] = {}

    def parse(self, lines: list[str], block: range) -> Array:
        """Return the rows in `block`, with shape (rows, width)."""
        width = len(self.is_filled)
        if width and self._mark == ".":
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                text = lines[block.start : block.stop]
                plain = np.loadtxt(text, delimiter=self._delimiter, comments=None, ndmin=2)
                if plain.shape == (len(block), width):
                    self.is_filled[:] = True
                    self.indices.append(np.arange(block.start, block.stop))
                    return plain
        indices = list(_filled(lines, block))
        rows = [cells_of(lines[index], self._delimiter) for index in indices]
        self._even_out(rows, indices)
        self._find_mark([cell for row in rows for cell in row])
        values = np.empty((len(rows), len(self.is_filled)))
        for position, cells in enumerate(zip(*rows, strict=True)):
            self.is_filled[position] |= any(cells)
            values[:, position] = list(self._numbers(position, cells))
        self.indices.append(np.array(indices, dtype=int))
        return values

    def _even_out(self, rows: list[list[str]], indices: list[int]) -> None:
        if not self.indices:
            self.is_filled = np.zeros(Counter(map(len, rows)).most_common(1)[0][0], dtype=bool)
        width = len(self.is_filled)
        if all(len(row) == width for row in rows):
            return
        needed = max(max((i + 1 for i, cell in enumerate(row) if cell), default=0) for row in rows)
        needed = max(needed, len(np.trim_zeros(self.is_filled, "b")))
        for row, index in zip(rows, indices, strict=True):
            if len(row) < min(width, needed) or any(row[width:]):
                raise InputError(
                    f"{self._path}, line {index + 1}: {len(row)} values where other rows have "
                    f"{width}. Write NaN for a missing value, or begin the line with #."
                )
            row[:] = (row + [""] * width)[:width]

    def _find_mark(self, cells: list[str]) -> None:
        try:
            self._mark = decimal_mark(self._witnesses + cells, self._delimiter)
        except ValueError as error:
            raise InputError(f"{self._path}: {error}. Save it with decimal points only.") from None
        if not self._witnesses:
            marked = [cell for cell in cells if "," in cell or "." in cell]
            self._witnesses = sorted(marked, key=lambda cell: not ("," in cell and "." in cell))[
                :99
            ]

    def _numbers(self, position: int, cells: Iterable[str]) -> Iterator[float]:
        for row, cell in enumerate(cells, sum(map(len, self.indices))):
            try:
                yield to_float(cell, self._mark)
            except ValueError:
                self.texts.setdefault(position, {})[row] = cell
                yield np.nan
