"""A table, as text that the terminal and the page both show."""

from dataclasses import dataclass

from hpcsig.report.tables.rounding import decimals, fixed

Finding = tuple[bool | None, str]  # good, bad or neither; and its words


@dataclass(frozen=True)
class Table:
    """A title, a header, rows of text, and a note on how to read them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def with_error(value: float | None, error: float | None) -> str:
    """Write a log evidence and its error, to two decimals at most."""
    shown = None if error is None else max(error, 0.01)
    places = min(decimals(shown), 2)
    return f"{fixed(value, places)} +- {fixed(shown, places)}"
