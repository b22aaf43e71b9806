"""A forecast in words and tables: its errors, their budget, and the ranking of designs."""

from collections.abc import Iterator
from typing import Any

from hpcsig.report.tables.parameters import display_unit
from hpcsig.report.tables.rounding import figures
from hpcsig.report.tables.runs import as_rows, briefly, run_labels
from hpcsig.report.tables.table import Finding, Table

_BEST = 20  # designs in the table
_ROWS = {"all": "all but the noise known", "no_noise": "no noise"}


def budget_rows(forecast: dict[str, Any]) -> dict[str, dict[str, float]]:
    """Return the errors in each row of the budget, under its name in words."""
    stated = {name: parameter["std"] for name, parameter in forecast["parameters"].items()}
    rows = {_ROWS.get(row, f"{row} known"): errors for row, errors in forecast["budget"].items()}
    return {"as it stands": stated} | rows


def signal_names(forecast: dict[str, Any]) -> list[str]:
    """Return the parameters that are the signal's."""
    return [name for name, parameter in forecast["parameters"].items() if not parameter["nuisance"]]


def ranked(designs: list[dict[str, Any]]) -> list[int]:
    """Return the positions of the designs, best first."""
    return sorted(range(len(designs)), key=lambda index: designs[index]["rank"])


def forecast_findings(forecast: dict[str, Any]) -> Iterator[Finding]:
    """Yield the best design, the significance, what limits the errors, and the time needed."""
    parameters = forecast["parameters"]
    if designs := forecast.get("designs"):
        name = forecast["rank_by"]
        label = run_labels([design["values"] for design in designs])
        error = _with_unit(parameters[name]["std"], parameters[name])
        best = f"{label[ranked(designs)[0]]}, with an error on {name} of {error}"
        yield None, f"The best of {len(designs):,} designs is {best}."
    sigma = f"{figures(forecast['significance'])} sigma"
    if spread := forecast.get("significance_spread"):
        ends = f"68% lie from {figures(spread[0])} to {figures(spread[2])}"
        yield None, f"The prior's median signal would be detected at {sigma} ({ends})."
    else:
        yield None, f"The signal would be detected at {sigma}."
    name = next(iter(forecast.get("target") or parameters))
    if known := {r: e[name] for r, e in forecast.get("budget", {}).items() if r not in _ROWS}:
        row = min(known, key=known.__getitem__)
        now = parameters[name]["std"]
        change = " to ".join(_with_unit(value, parameters[name]) for value in (now, known[row]))
        if known[row] < 0.9 * now:
            yield (
                None,
                f"Knowing the {row} would help most: the error on {name} goes from {change}.",
            )
        else:
            yield None, f"No one thing, if it were known, would lower the error on {name} by 10%."
    for name, target in forecast.get("target", {}).items():
        wanted = f"an error on {name} of {_with_unit(target['std'], parameters[name])}"
        if not target["reachable"]:
            floor = _with_unit(forecast["time"]["std"][name][-1], parameters[name])
            yield False, f"No time is enough for {wanted}: a million times as long leaves {floor}."
            continue
        hours = target["hours"]
        factor = target["factor"]
        time = f"{figures(hours)} hours" if hours else f"{figures(factor)} times these data"
        if factor < 1.001 * forecast["time"]["factors"][0]:
            time += " or less"
        yield None, f"It takes {time} to reach {wanted}."


def _with_unit(value: float, parameter: dict[str, Any]) -> str:
    unit, factor = display_unit(parameter["unit"])
    return f"{figures(factor * value)} {unit}".strip()


def forecast_tables(forecast: dict[str, Any]) -> Iterator[Table]:
    """Yield the ranking or the errors, and any budget."""
    parameters = forecast["parameters"]
    names = signal_names(forecast)
    units = {name: display_unit(parameters[name]["unit"]) for name in names}
    header = [f"{name} [{unit}]" if unit else name for name, (unit, _) in units.items()]

    def cells(errors: dict[str, float]) -> list[str]:
        return [figures(f * errors[n]) if n in errors else "-" for n, (_, f) in units.items()]

    if designs := forecast.get("designs"):
        keys = list(designs[0]["values"])
        values = [briefly(key, [design["values"][key] for design in designs]) for key in keys]
        rows = []
        for index in ranked(designs)[:_BEST]:
            design = designs[index]
            errors = cells(
                {name: parameter["std"] for name, parameter in design["parameters"].items()}
            )
            where = [str(design["rank"]), str(index), *(texts[index] for texts in values)]
            rows.append(
                [*where, *errors, figures(design["significance"]), _word(design["gaussian"])]
            )
        header = ["rank", "design", *map(shortened, keys), *header, "sigma", "Gaussian"]
        note = f"Ranked by the error on {forecast['rank_by']}. sweep.csv has every design."
        yield Table("Designs", header, rows, note)
        return
    yield _errors(forecast)
    if "budget" in forecast:
        rows = [[row, *cells(errors)] for row, errors in budget_rows(forecast).items()]
        note = "The errors if one thing were known. No noise is a million times the time."
        yield Table("Error budget", ["", *header], rows, note)
    if time := forecast.get("time"):
        rows = [
            [f"{factor * (time['hours'] or 1):,g}", *cells({n: time["std"][n][i] for n in names})]
            for i, factor in enumerate(time["factors"])
            if f"{factor:g}" in ("0.1", "1", "10", "100", "1000")
        ]
        first = "hours" if time["hours"] else "times these data"
        yield Table("Errors against time", [first, *header], rows)


def shortened(key: str) -> str:
    """Return a swept key without the parts that most have."""
    return key.removeprefix("datasets.").replace("experiment.", "")


def _word(is_gaussian: bool) -> str:
    return "yes" if is_gaussian else "NO"


def _errors(forecast: dict[str, Any]) -> Table:
    rows = []
    is_spread = forecast["draws"] > 1
    for name, parameter in forecast["parameters"].items():
        unit, factor = display_unit(parameter["unit"])
        if is_spread:
            other = " to ".join(figures(factor * end) for end in parameter["spread"][::2])
        else:
            other = f"{factor * parameter['truth']:.7g}"
        rows.append(
            [name, unit, figures(factor * parameter["std"]), other, _word(parameter["gaussian"])]
        )
    header = [
        "parameter",
        "unit",
        "error",
        "68% of the prior" if is_spread else "truth",
        "Gaussian",
    ]
    note = "Standard deviations, with all else marginalised"
    note += f": the median over {forecast['draws']} draws from the prior." if is_spread else "."
    return Table("Forecast", header, rows, note)


def design_rows(designs: list[dict[str, Any]]) -> list[list[Any]]:
    """Return every design, best first, in full precision, in K and MHz, with a header."""
    records = []
    for index in ranked(designs):
        design = designs[index]
        errors = {
            f"{name}_std": parameter["std"] for name, parameter in design["parameters"].items()
        }
        tests = {key: design[key] for key in ("significance", "gaussian")}
        records.append(
            {"rank": design["rank"], "design": index} | design["values"] | errors | tests
        )
    return as_rows(records)
