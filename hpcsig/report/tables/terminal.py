"""A summary for the terminal."""

import textwrap
from typing import Any

from hpcsig.report.tables.summary import findings, tables
from hpcsig.report.tables.table import Table


def describe(summary: dict[str, Any]) -> str:
    """Return the status, the findings, the tables and the warnings."""
    opening = [f"status: {summary['status']}", *(_wrapped(text) for _, text in findings(summary))]
    warnings = [_wrapped(f"warning: {text}") for text in summary["warnings"]]
    parts = ["\n".join(opening), *map(_laid_out, tables(summary)), "\n".join(warnings)]
    return "\n\n".join(part for part in parts if part)


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, 100, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _laid_out(table: Table) -> str:
    rows = [table.header, *table.rows] if table.header else table.rows
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    if table.header:
        lines.insert(1, "  ".join("-" * width for width in widths))
    return "\n".join([f"{table.title}:", *lines, _wrapped(table.note)]).rstrip()
