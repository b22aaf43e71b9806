"""The table of parameters."""

from typing import Any

from hpcsig.report.rounding import decimals, fixed
from hpcsig.report.table import Table


def display_unit(unit: str) -> tuple[str, float]:
    """Return the unit in which to show a parameter, and the factor that converts to it."""
    return ("mK", 1e3) if unit == "K" else (unit, 1.0)


def estimate(values: dict[str, Any]) -> tuple[str, str, list[str]]:
    """Return the unit, the median with its 68% errors, and other numbers rounded alike."""
    unit, factor = display_unit(values["unit"])
    median, (low, high) = values["median"], values["interval_68"]
    places = decimals(factor * (high - low) / 2)
    half = (high - low) / 2
    numbers = median, half, median - low, high - median, *values["interval_95"]
    centre, error, below, above, *others = (fixed(factor * number, places) for number in numbers)
    others.append("-" if values["truth"] is None else f"{factor * values['truth']:.7g}")
    is_symmetric = abs(high - median - half) <= 0.05 * half
    return unit, f"{centre} +- {error}" if is_symmetric else f"{centre} +{above} -{below}", others


def parameter_table(parameters: dict[str, Any]) -> Table:
    """Lay out ``parameters`` of a summary."""
    rows = []
    for name, values in parameters.items():
        unit, central, (low, high, truth) = estimate(values)
        checks = fixed(values["rhat"], 3), fixed(values["ess_bulk"], 0)
        rows.append([name, unit, central, f"{low} to {high}", *checks, truth])
    header = ["parameter", "unit", "median, 68%", "95% interval", "R-hat", "ESS", "truth"]
    width = len(header) - all(values["truth"] is None for values in parameters.values())
    return Table("Parameters", header[:width], [row[:width] for row in rows])
