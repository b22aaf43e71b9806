"""Tables and units, typeset."""

import re
from typing import Any

from hpcsig.report.tables.parameters import Quoted
from hpcsig.report.tables.table import Table

_POWER = re.compile(r"(?<=[\w)])(?:\^|\*\*)(?:\{([-+]?[\d./]+)\}|([-+]?\d+(?:\.\d+)?))")
_ESCAPED = {special: f"\\{special}" for special in "&%$#_{}"}
# Characters that are commands in TeX, or that its usual font lacks, as they are written in math.
_SYMBOLS = {
    **{"\\": r"\backslash", "^": r"\wedge", "~": r"\sim", "<": "<", ">": ">", "|": "|"},
    **{"µ": r"\mu", "μ": r"\mu", "°": r"{}^\circ", "☉": r"\odot", "⊙": r"\odot", "×": r"\times"},
}


def _pieces(text: str) -> list[tuple[str, bool]]:
    """Cut `text` into powers and single characters, each as TeX and whether that is math."""
    pieces = []
    at = 0
    while at < len(text):
        if power := _POWER.match(text, at):
            pieces.append((f"{{}}^{{{power[1] or power[2]}}}", True))
        elif text[at] in _SYMBOLS:
            pieces.append((f"{{{_SYMBOLS[text[at]]}}}", True))
        else:
            pieces.append((" " if text[at].isspace() else _ESCAPED.get(text[at], text[at]), False))
        at = power.end() if power else at + 1
    return pieces


def as_text(text: str) -> str:
    """Typeset a user's `text` as it was typed, with its powers raised."""
    return "".join(f"${tex}$" if is_math else tex for tex, is_math in _pieces(text))


def as_math(text: str) -> str:
    """The same, for use inside a formula."""
    spelled = {" ": r"\ ", "-": r"{-}"}
    inner = "".join(tex if is_math else spelled.get(tex, tex) for tex, is_math in _pieces(text))
    return rf"\mathrm{{{inner}}}"


def number(text: str) -> str:
    """Typeset a rounded number, or a limit."""
    return re.sub(r"e([-+]\d+)", lambda power: rf"\times10^{{{int(power[1])}}}", text)


def measurement(quoted: Quoted) -> str:
    """Typeset a median and its 68% errors."""
    median, below, above = map(number, quoted.central)
    text = f"{{{median}}}" if "^" in median else median
    text += rf"\pm{above}" if below == above else f"_{{-{below}}}^{{+{above}}}"
    return f"10^{{{text}}}" if quoted.is_power else text


def parameter_tabular(entries: dict[str, dict[str, Any]]) -> str:
    """Typeset parameters, each given by its summary and its label together."""
    rows = []
    for values in entries.values():
        quoted = Quoted(values)
        central = f"${measurement(quoted)}$" if quoted.kind == "measured" else quoted.kind
        wide = quoted.limit or f"[{', '.join(quoted.interval)}]"
        symbol = f"${values['latex']}$"
        unit = as_text(values["unit"])
        rows.append([symbol, unit, central.replace("_limit", " limit"), f"${number(wide)}$"])
    header = ["Parameter", "Unit", r"Median and 68\% interval", r"95\% interval"]
    return _tabular("llcc", header, rows)


def text_tabular(table: Table) -> str:
    """Typeset a table that was laid out for the terminal."""
    header, *rows = (
        [re.sub(r"(?<![\w.])-(?=\d)", "$-$", as_text(cell).replace("+-", r"$\pm$")) for cell in row]
        for row in (table.header, *table.rows)
    )
    return _tabular("l" * len(header), header, rows)


def _tabular(alignment: str, header: list[str], rows: list[list[str]]) -> str:
    top, *body = (" & ".join(cells) + r" \\" for cells in (header, *rows))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", top, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])
