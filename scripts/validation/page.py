"""The validation page: one table of checks, then the text of each part.

A part is a module, named in ``__main__.PARTS``, whose ``section(runner)`` returns a `Part`. Its
text and its rows of the table carry its name in comments, so that one part can be written again
without running the others.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

HEAD = """\
# Validation

<!-- `make paper` writes this page from scripts/validation. -->

Each row is one check, and links to its numbers. The limits for passing are our own. *Coverage* is
how often a 95% interval holds the truth in blind fits, by [this test](#do-the-error-bars-hold); the
range is over the parameters. A control is a wrong model, which that test must catch.

| Check | To pass | Found | Result |
| --- | --- | --- | --- |
"""
UNSUPPORTED = "**(These numbers do not support the conclusion that was written for them.)**"


def provided(conclusion: str, *conditions: bool) -> str:
    """Return a typed `conclusion`, as long as the numbers meet all its `conditions`."""
    return conclusion if all(conditions) else UNSUPPORTED + "\n" * conclusion.endswith("\n")


@dataclass(frozen=True)
class Check:
    """A row of the table. `anchor` is that of the heading above its numbers."""

    what: str
    anchor: str
    limit: str
    found: str
    passes: bool

    def row(self, part: str) -> str:
        """Write it as Markdown."""
        result = "passes" if self.passes else "**fails**"
        cells = f"[{self.what}](#{self.anchor})", self.limit, self.found, result
        return f"| {' | '.join(cells)} <!-- {part} --> |\n"


@dataclass(frozen=True)
class Part:
    """A part's section of the page, and its rows of the table."""

    text: str
    checks: list[Check]


def updated(page: str, name: str, part: Part, order: Sequence[str]) -> str:
    """Return `page` with the part `name` replaced or added, and the parts in `order`."""
    head, *pieces = re.split(r"\n<!-- (\w+) -->\n", page)
    texts = dict(zip(pieces[::2], pieces[1::2], strict=True)) | {name: part.text}
    rows = {each: re.findall(rf"^\|.* <!-- {each} --> \|\n", head, re.M) for each in order}
    rows[name] = [check.row(name) for check in part.checks]
    table = "".join(row for each in order for row in rows[each])
    return HEAD + table + "".join(f"\n<!-- {n} -->\n{texts[n]}" for n in order if n in texts)
