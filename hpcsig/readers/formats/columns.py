"""A table's columns, whatever kind of file they came from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, suggest
from hpcsig.readers.formats.names import bare_name, folded
from hpcsig.readers.formats.units import MEGAHERTZ, agreed_unit, to_megahertz, unit_in_name

HEADER = "header"  # in place of a column: the spectral axis is the first row
_INDEX_NAMES = ("", "index", "Unnamed: 0")


def counts_rows(column: Array) -> bool:
    """Tell whether `column` counts up from 0 or from 1."""
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


@dataclass(frozen=True)
class FileTable:
    """Columns of numbers. A cell that is not one is refused only if its column is asked for.

    Attributes
    ----------
    names
        Empty without a header. A unit follows its name, in brackets.
    values
        (rows, columns), with NaN for gaps and text.
    line_numbers
        Of each row, in a text file.
    texts
        By column, then row: the cells that are not numbers.
    remarks
        The lines above the rows, other than the header.
    """

    path: Path
    names: list[str]
    values: Array
    line_numbers: Array | None = None
    texts: dict[int, dict[int, str]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.values.shape[1]

    @property
    def has_index(self) -> bool:
        """Whether the first column is headed as pandas heads its index."""
        return self.width > 1 and bool(self.names) and self.names[0] in _INDEX_NAMES

    @property
    def has_row_numbers(self) -> bool:
        """Whether the first column is an index that counts from 0, and so is no axis."""
        return self.is_index(0) and bool(self.values[:, 0].min() == 0)

    def is_index(self, position: int) -> bool:
        """Tell whether a column is an index of whole numbers, which pandas wrote."""
        if self.width == 1 or not self.names or self.names[position] not in _INDEX_NAMES:
            return False
        values = self.values[:, position]
        return bool((values == values.round()).all()) and len(np.unique(values)) == len(values)

    def is_count(self, position: int) -> bool:
        """Tell whether a column, whatever its name, counts the rows."""
        return counts_rows(self.values[:, position])

    def label(self, position: int) -> str:
        """Return what to call a column in a message."""
        name = self.names[position] if self.names else ""
        return name if name and not name.isdigit() else f"column {position}"

    def unit(self, position: int) -> str | None:
        """Return the unit that the header gives a column."""
        return unit_in_name(self.names[position]) if self.names else None

    def is_text(self, position: int) -> bool:
        """Tell whether a column has text, and no number."""
        return position in self.texts and bool(np.isnan(self.values[:, position]).all())

    def numeric_names(self, positions: Iterable[int]) -> Array | None:
        """Return some names as numbers, unless they only count the columns."""
        try:
            labels = np.array(
                [float(self.names[position].replace(",", ".")) for position in positions]
            )
        except (ValueError, IndexError):
            return None
        return None if np.array_equal(labels, np.arange(len(labels))) else labels

    def remark_on_units(self, key: str) -> list[str]:
        """Warn of a remark that speaks of mK, where no column could be matched to it."""
        return [
            f"{self.path.name} says '{remark.strip()[:80]}', but columns with no unit in their "
            "names were taken as K. Put the unit in each, as in 'T [K]' or 'error [mK]'; or if "
            f"they all have one unit, set {key}."
            for remark in self.remarks
            if re.search(r"(?<![A-Za-z])(mK|[uµμ]K|(?i:milli-?kelvin))", remark)
        ][:1]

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
            matches = [i for i, name in enumerate(self.names) if simplify(name) == wanted]
            if len(matches) > 1:
                raise InputError(
                    f"{self.path} has {len(matches)} columns named '{column}'. Give the position "
                    f"of the one that you mean: one of {matches}."
                )
            if matches:
                return matches[0]
        advice = (
            suggest(column, self.names)
            if self.names
            else f"No header names its {self.width} columns; give their positions, counted from 0."
        )
        raise InputError(f"{self.path} has no column '{column}'. {advice}")

    def find_or_header(self, column: int | str) -> int | str:
        """Return a position as :meth:`find` does, or HEADER."""
        return HEADER if column == HEADER and column not in self.names else self.find(column)

    def _at(self, row: int) -> str:
        if self.line_numbers is None:
            return f"{self.path}, row {row}"
        return f"{self.path}, line {self.line_numbers[row]}"

    def numbers(self, position: int) -> Array:
        """Return one column. A gap gives NaN."""
        if position in self.texts:
            row, cell = next(iter(self.texts[position].items()))
            raise InputError(
                f"{self._at(row)}: '{cell}' is not a number. Correct it, write NaN, or begin the "
                "line with #."
            )
        return self.values[:, position].copy()

    def cells(self, position: int) -> list[float | str]:
        """Return one column, with text where it has no number."""
        texts = self.texts.get(position, {})
        return [texts.get(row, x) for row, x in enumerate(self.values[:, position].tolist())]

    def axis(self, position: int) -> Array:
        """Return a column that may have no gaps."""
        values = self.numbers(position)
        if not (is_finite := np.isfinite(values)).all():
            raise InputError(
                f"{self._at(int(is_finite.argmin()))}: the frequency or redshift is missing. Fill "
                "it in, or begin the line with #."
            )
        return values

    def frequencies(
        self,
        position: int,
        is_redshift: bool,
        stated: str | None,
        key: str,
        values: Array | None = None,
    ) -> tuple[Array, str | None]:
        """Return a column, or some `values` from it, in MHz; and the unit that it was in.

        `key` is where that unit is `stated`.
        """
        values = self.axis(position) if values is None else values
        marked = None if is_redshift else self.unit(position)
        unit = agreed_unit(self.path, MEGAHERTZ, stated, marked, key)
        values = to_megahertz(self.path, values, is_redshift, unit, key)
        return values, None if is_redshift else unit or "MHz"

    def without_rows(self, count: int) -> "FileTable":
        """Return the table without its first rows."""
        texts = {
            position: {row - count: cell for row, cell in cells.items() if row >= count}
            for position, cells in self.texts.items()
        }
        numbers = None if self.line_numbers is None else self.line_numbers[count:]
        kept = {position: cells for position, cells in texts.items() if cells}
        return replace(self, values=self.values[count:], line_numbers=numbers, texts=kept)

    def matrix(self, positions: list[int] | None = None) -> Array:
        """Return some columns, or all, with shape (rows, columns)."""
        for position in self.texts:
            if positions is None or position in positions:
                self.numbers(position)
        return self.values if positions is None else self.values[:, positions]
