"""The table of parameters: each as a measurement, as a limit, or as unconstrained."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.report.tables.rounding import decimals, fixed
from hpcsig.report.tables.table import Table

_SIGNS = {"upper_limit": "<", "lower_limit": ">"}
_OPTIONAL = ("its MC error", "truth")  # columns that are left out when they are empty
_NOTE = "R-hat is 1 if the chains agree. ESS is the effective sample size, and MC is Monte Carlo."
_WIDE = 3.0  # a logarithmic parameter whose 68% interval spans this factor is a power of ten


def display_unit(unit: str) -> tuple[str, float]:
    """Return the unit in which to show a parameter, and the factor that converts to it."""
    return ("mK", 1e3) if unit == "K" else (unit, 1.0)


@dataclass(frozen=True)
class Quoted:
    """A parameter's entry in a summary, rounded to its errors, once multiplied by `factor`."""

    values: dict[str, Any]
    factor: float = 1.0

    @property
    def kind(self) -> str:
        """What the data say of it. Results from before this was recorded give their intervals."""
        return self.values.get("constraint", "measured")

    @property
    def is_power(self) -> bool:
        """Whether :attr:`central` is of its log10."""
        low, high = self.values["interval_68"]
        return self.values.get("scale") == "log" and high > _WIDE * low > 0

    @property
    def central(self) -> tuple[str, str, str]:
        """The median, and the 68% errors below and above: equal if they nearly are."""
        points = [self.factor * x for x in (self.values["median"], *self.values["interval_68"])]
        median, low, high = map(math.log10, points) if self.is_power else points
        half = (high - low) / 2
        is_symmetric = abs(high - median - half) <= 0.05 * half
        below, above = (half, half) if is_symmetric else (median - low, high - median)
        places = decimals(half)
        return fixed(median, places), fixed(below, places), fixed(above, places)

    @property
    def interval(self) -> list[str]:
        """The ends of the central 95% interval."""
        return [self.number(end) for end in self.values["interval_95"]]

    @property
    def limit(self) -> str | None:
        """The one-sided 95% limit with its sign, if it is a limit."""
        sign = _SIGNS.get(self.kind)
        return sign and f"{sign} {self.number(self.values['limit_95'])}"

    @property
    def monte_carlo_error(self) -> str:
        """That of the 95% limit, or the larger at the 95% interval's ends; relative for a power."""
        key = "limit_95" if self.limit else "interval_95"
        errors = np.array(self.values.get(f"{key}_error"), dtype=float)
        errors = errors / self.values[key] * 100 if self.is_power else errors * self.factor
        error = float(np.max(errors))
        if math.isnan(error):
            return "-"
        return fixed(error, decimals(error) - 1) + "%" * self.is_power if error else "0"

    def number(self, value: float) -> str:
        """Round one of its values."""
        (low, high) = self.values["interval_68"]
        value = self.factor * value
        if not self.is_power:
            return fixed(value, decimals(self.factor * (high - low) / 2))
        return fixed(value, decimals(value)) if 1e-3 <= abs(value) < 1e5 else f"{value:.1e}"


def estimate(values: dict[str, Any]) -> tuple[str, str]:
    """Return the unit, and the result in brief: a median with its 68% errors, or a limit."""
    unit, factor = display_unit(values["unit"])
    quoted = Quoted(values, factor)
    if quoted.kind != "measured":
        return unit, f"{quoted.limit} (95%)" if quoted.limit else quoted.kind
    median, below, above = quoted.central
    text = f"{median} +- {above}" if below == above else f"{median} +{above} -{below}"
    return unit, f"10^({text})" if quoted.is_power else text


def parameter_table(parameters: dict[str, Any], title: str = "Parameters") -> Table:
    """Lay out ``parameters`` or ``derived`` of a summary."""
    rows = []
    for name, values in parameters.items():
        unit, factor = display_unit(values["unit"])
        quoted = Quoted(values, factor)
        truth = values["truth"]
        brief = estimate(values)[1] if quoted.kind == "measured" else quoted.kind
        rows.append(
            {
                "derived" if "formula" in values else "parameter": name,
                "unit": unit,
                "median, 68%": brief.replace("_", " "),
                "95% interval": quoted.limit or " to ".join(quoted.interval),
                "its MC error": quoted.monte_carlo_error,
                "R-hat": fixed(values["rhat"], 3),
                "ESS": fixed(values["ess_bulk"], 0),
                "truth": "-" if truth is None else f"{factor * truth:.7g}",
            }
        )
    empty = [key for key in _OPTIONAL if all(row[key] == "-" for row in rows)]
    header = [key for key in rows[0] if key not in empty]
    note = "" if "derived" in header else _NOTE
    return Table(title, header, [[row[key] for key in header] for row in rows], note)
