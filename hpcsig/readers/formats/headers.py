"""The names and units of a text table's columns."""

import re
from collections.abc import Iterator
from pathlib import Path

from hpcsig.errors import InputError
from hpcsig.instrument.times import CLOCKS
from hpcsig.readers.formats.lines import TRAILING_COMMENT, split
from hpcsig.readers.formats.names import AXES, role_of
from hpcsig.readers.formats.numbers import is_number
from hpcsig.readers.formats.units import UNITS, is_any_unit, is_unit, unit_in_name

_BRACKETED = r"\s+[\[(][^\])]*[\])]"
_NO_UNIT = ("", "-", "1")
_MARK = re.compile(r"\s*[,;](?![^\[(]*[\])])\s*")  # a comma or semicolon, outside brackets
_NAME = r"(?:[^\s\"]+:\s+)?[^\s\"]+"


def is_labels(row: list[str], below: list[list[str]], delimiter: str | None) -> bool:
    """Tell whether `row` is a header though it holds numbers, as those of pandas do."""
    if any(role_of(cell) in (*AXES, *CLOCKS) for cell in row[:2] + row[-1:]):
        return True
    if not below or (delimiter is None and len(row) > 1):
        return False
    numbers = [cell for cell in row if cell and is_number(cell)]
    if numbers and numbers == [str(count) for count in range(len(numbers))]:
        # A few small whole numbers could be data, unless they stand above other kinds.
        is_unlike = not any(cell.lstrip("-").isdigit() for cell in below[0])
        return len(numbers) > 3 or is_unlike or not row[0]
    index = [cells[0] for cells in below]
    if index == [str(count) for count in range(len(index))]:
        return not row[0] or not is_number(row[0])
    return not row[0] and all(index) and _is_index(index)


def _is_index(cells: list[str]) -> bool:
    """Tell whether `cells` are names, or numbers that could count rows or be an axis."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return not any(map(is_number, cells))
    is_ordered = values in (sorted(values), sorted(values, reverse=True))
    return min(values) >= 0 and (is_ordered or all(map(str.isdigit, cells)))


def find_header(
    above: list[str], delimiter: str | None, width: int, used: list[int], is_counted: bool
) -> tuple[list[str], list[str]]:
    """Return the columns' names from the lines `above` the data, and the lines that are left.

    The nearest line comes first. A remark may happen to have a word for each column, so a line
    with usual names or units wins. If the first column `is_counted`, it may lack a name.
    """
    candidates: list[tuple[str, list[str]]] = []
    units: list[str] = []
    remarks = list(above)
    for line in above:
        readings = [
            (cells + [""] * width)[:width]
            if len(cells) > max(used) and not any(cells[width:]) and len(cells) != len(used)
            else cells
            for cells in _readings(line, delimiter)
        ]
        if is_counted:
            readings += [["", *cells] for cells in readings if any(map(role_of, cells[:100]))]
        if not (readings := [cells for cells in readings if len(cells) in (width, len(used))]):
            continue
        cells = max(readings, key=_is_telling)
        if _is_row_of_units(cells):
            if not units:
                units = ["" if b in _NO_UNIT else f" [{b}]" for b in map(_unbracketed, cells)]
                remarks.remove(line)
        elif sum(map(bool, cells)) > 1 or width == 1 or (width == 2 and cells[1]):
            candidates.append((line, cells))
    line, names = max(candidates, key=lambda c: _is_telling(c[1]), default=("", [""] * len(units)))
    if _is_telling(names) and line in remarks:
        remarks.remove(line)
    if len(names) == len(units):
        names = [name + unit for name, unit in zip(names, units, strict=True)]
    return names, remarks


def _unbracketed(cell: str) -> str:
    return cell.strip("[]() ")


def _is_row_of_units(cells: list[str]) -> bool:
    """Tell whether `cells` are all units, blanks or in brackets, and some are units."""
    return any(is_any_unit(_unbracketed(cell)) for cell in cells) and all(
        cell in _NO_UNIT or is_any_unit(cell) or cell[0] in "[(" for cell in cells
    )


def _is_telling(names: list[str]) -> bool:
    """Tell whether half of the first `names` are usual ones, or have units."""
    known = [bool(role_of(name)) or is_unit(unit_in_name(name) or "") for name in names[:100]]
    return 2 * sum(known) >= len(known)


def _readings(line: str, delimiter: str | None) -> Iterator[list[str]]:
    """Yield the ways to cut a header into names, which may hold spaces.

    A header that is typed for ``np.savetxt`` need not have the delimiter of the rows.
    """
    for text in (line, TRAILING_COMMENT.sub("", line)):
        if delimiter is not None:
            cells = split(text, delimiter)
            yield cells
            yield [cell for cell in cells if cell]
        if delimiter in (None, "\t"):
            yield from _spaced(text)
    text = re.sub(r"(?i)^\s*(columns?|cols|fields)\s*[:=]", "", TRAILING_COMMENT.sub("", line))
    others = [split(text.strip().strip("|"), other) for other in ",;|" if other in text]
    mixed = []
    if len(parts := _MARK.split(text.strip())) > 1:  # with spaces between some of the names
        mixed = [[cell for part in parts for cell in re.split(r"(?<=[\])])\s+(?![\[(])", part)]]
        mixed += _spaced("  ".join(parts))
    for cells in (*others, *mixed, *_spaced(text)):
        if any(map(role_of, cells[:100])) or _is_row_of_units(cells):
            yield cells


def _spaced(text: str) -> Iterator[list[str]]:
    with_unit = rf"{_BRACKETED}|(?:\s+in)?\s+(?:{'|'.join(UNITS)})\b"
    for cells in (
        re.split(r"\s{2,}|\t", text.strip()),
        re.findall(rf"{_NAME}(?:{_BRACKETED})?", text),
        split(text, None),
        re.findall(rf"{_NAME}(?:{with_unit})?", text),
    ):
        yield [cell.rstrip(",;") for cell in cells]


def ecsv_header(path: Path, lines: list[str]) -> tuple[list[str], str | None]:
    """Return the names, with their units, and the delimiter from the YAML of an ECSV file."""
    import yaml

    text = "\n".join(line.lstrip()[2:] for line in lines[1:] if not line.startswith("##"))
    try:
        # astropy's own tags need no constructing, where everything is read as text.
        header = yaml.load(text, yaml.BaseLoader)
        names = [
            f"{column['name']} [{column['unit']}]" if column.get("unit") else column["name"]
            for column in header["datatype"]
        ]
        return names, header.get("delimiter", " ").strip() or None
    except (yaml.YAMLError, LookupError, TypeError, AttributeError):
        raise InputError(
            f"{path}: its ECSV header, which holds the units, cannot be read. Write the table "
            "again with astropy."
        ) from None
