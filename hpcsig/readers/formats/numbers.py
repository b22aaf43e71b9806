"""Numbers as they are written in tables: decimal commas, Fortran exponents, gaps."""

import math
import re

_MISSING = {"", "nan", "-nan", "+nan", "na", "<na>", "n/a", "#n/a", "null", "none", "-", "--"}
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


def decimal_mark(cells: list[str], delimiter: str | None) -> str:
    """Decide between "." and ",". Raises ValueError, naming a cell, if the file does not say."""
    commas = sorted({cell.lower() for cell in cells if "," in cell and is_number(cell)})
    if not commas:
        return "."
    dots = sorted({cell.lower() for cell in cells if "." in cell and is_number(cell)})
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
    """Convert `cell`; a gap gives NaN, and True and False give 1 and 0. Raises ValueError."""
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    cell = cell.lower()
    if cell in ("true", "false"):
        return float(cell == "true")
    if cell in _MISSING:
        return math.nan
    if _INFINITE.fullmatch(cell):
        return float(cell)
    if not (_DOT if mark == "." else _COMMA).fullmatch(cell):
        raise ValueError(cell)
    digits = re.sub(r"[, '’]" if mark == "." else r"[. '’]", "", cell)
    return float(digits.replace(",", ".").replace("d", "e"))
