"""A summary for a notebook, which has its own styles."""

from html import escape
from typing import Any

from hpcsig.report.tables.summary import findings, tables
from hpcsig.report.tables.table import Table


def as_html(summary: dict[str, Any]) -> str:
    """Return the findings, the warnings and the tables."""
    said = [(is_good is False, text) for is_good, text in findings(summary)]
    said += [(True, f"Warning: {text}") for text in summary["warnings"]]
    parts = [f"<p><b>{_safe(t)}</b></p>" if is_bad else f"<p>{_safe(t)}</p>" for is_bad, t in said]
    return "\n".join(["<div>", *parts, *map(_laid_out, tables(summary)), "</div>"])


def _laid_out(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{_safe(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{row(table.header, 'th')}</thead>" if table.header else ""
    body = "".join(row(cells, "td") for cells in table.rows)
    note = f"<p><small>{_safe(table.note)}</small></p>" if table.note else ""
    return f"<h4>{_safe(table.title)}</h4><table>{head}<tbody>{body}</tbody></table>{note}"


def _safe(text: str) -> str:
    return escape(text.replace("+-", "±"))
