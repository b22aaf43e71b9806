"""The lines of a text table: which are comments, and how the others are cut into cells."""

import csv
import re

from hpcsig.readers.formats.numbers import is_number

DELIMITERS = (";", "\t", ",", "|", None)  # None: any white space
_HASH = r"#(?!N/A|NAME\?|(?:VALUE|REF|DIV/0|NUM|NULL)!)"  # but not a spreadsheet's error
COMMENT = re.compile(rf'\s*"?({_HASH}|%|!|//)+\s*')
TRAILING_COMMENT = re.compile(rf"\s({_HASH}|//|!|%\s).*")
_EMPTY = re.compile(r'[-=+\s;,|"]*|"?sep=.*')
_DATE = r"\d{4}-\d\d-\d\d"
_HOUR = r"\d\d?[:h]\d\d[\d:.+\-msZ]*"
_TIME = re.compile(rf"{_DATE}([T ]{_HOUR})?|[-+]?{_HOUR}")
_WORD = re.compile(rf"\"[^\"]*\"|'[^']*'|{_DATE} {_HOUR}(?!\S)|\S+")
_ENOUGH = 500  # cells by which to judge a row


def has_cells(line: str) -> bool:
    """Tell whether `line` is more than a comment, a rule or empty cells."""
    return not COMMENT.match(line) and not _EMPTY.fullmatch(line)


def split(line: str, delimiter: str | None) -> list[str]:
    """Cut `line` into cells, without their quotes."""
    if delimiter is None:
        return [cell.strip("\"'") for cell in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def cells_of(line: str, delimiter: str | None) -> list[str]:
    """Cut `line` into cells, without any comment that follows them."""
    return split(TRAILING_COMMENT.sub("", line), delimiter)


def numeric_share(row: list[str]) -> float:
    """Return the fraction of the filled cells that are numbers or times."""
    filled = [cell for cell in row[:_ENOUGH] if cell]
    return sum(is_number(c) or bool(_TIME.fullmatch(c)) for c in filled) / max(len(filled), 1)


def find_delimiter(lines: list[str]) -> str | None:
    """Choose the delimiter that makes the most cells numbers, in rows of one width."""

    def plausibility(delimiter: str | None) -> tuple[float, bool]:
        try:
            rows = [cells_of(line, delimiter) for line in lines if re.search(r"\d", line)]
        except csv.Error:
            return 0.0, False
        rows = [row for row in rows if numeric_share(row) and (len(row) > 1 or delimiter is None)]
        return round(sum(map(numeric_share, rows)), 6), len({len(row) for row in rows}) == 1

    return max(DELIMITERS, key=plausibility)
