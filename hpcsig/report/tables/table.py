"""A table, as text that the terminal and the page both show."""

from dataclasses import dataclass

Finding = tuple[bool | None, str]  # good, bad or neither; and its words


@dataclass(frozen=True)
class Table:
    """A title, a header, rows of text, and a note on how to read them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
