"""A table, as text that the terminal and the page both show."""

from dataclasses import dataclass

from hpcsig.report.tables.rounding import decimals, fixed


@dataclass(frozen=True)
class Table:
    """A title, a header and rows of text."""

    title: str
    header: list[str]
    rows: list[list[str]]


def with_error(value: float | None, error: float | None) -> str:
    """Write a log evidence and its error, to two decimals at most."""
    shown = None if error is None else max(error, 0.01)
    places = min(decimals(shown), 2)
    return f"{fixed(value, places)} +- {fixed(shown, places)}"
