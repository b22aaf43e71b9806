"""Numbers as they are written in tables: decimal commas, Fortran exponents, gaps."""

import math
import re
from collections.abc import Iterable

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_INFINITE = re.compile(r"[-+]?inf(inity)?")
_EXPONENT = r"([ed][-+]?\d+)?"
_DOT = re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([, '’]\d{{3}})+)(\.\d*)?|\.\d+){_EXPONENT}")
_COMMA = re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([. '’]\d{{3}})+)(,\d+)?|,\d+){_EXPONENT}")


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number or a gap, with either decimal mark."""
    cell = cell.lower()
    return bool(
        _DOT.fullmatch(cell)
        or cell in _MISSING
        or _COMMA.fullmatch(cell)
        or _INFINITE.fullmatch(cell)
    )


def decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """Decide between "." and ",". Raises ValueError, naming a cell, if the file does not say."""
    marked = {cell.lower() for cell in cells if "," in cell or "." in cell}
    commas = sorted(cell for cell in marked if "," in cell and is_number(cell))
    if not commas:
        return "."
    dots = sorted(cell for cell in marked if "." in cell and is_number(cell))
    fits = [
        m for m, form in ((".", _DOT), (",", _COMMA)) if all(map(form.fullmatch, commas + dots))
    ]
    # One mark may group thousands, but only a number that shows both marks proves that it does.
    if len(fits) == 1 and (set(commas) & set(dots) or not dots):
        return fits[0]
    if not dots and delimiter == ";":
        return ","
    if dots:
        raise ValueError(f"'{commas[0]}' and '{dots[0]}' use different decimal marks")
    raise ValueError(f"the comma in '{commas[0]}' could mark decimals or thousands")


def to_float(cell: str, mark: str) -> float:
    """Convert `cell`; a gap gives NaN. Raises ValueError."""
    cell = cell.lower()
    if cell in _MISSING:
        return math.nan
    if _INFINITE.fullmatch(cell):
        return float(cell)
    if not (_DOT if mark == "." else _COMMA).fullmatch(cell):
        raise ValueError(cell)
    digits = re.sub(r"[, '’]" if mark == "." else r"[. '’]", "", cell)
    return float(digits.replace(",", ".").replace("d", "e"))
