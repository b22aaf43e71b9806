"""The runs of a sweep: their names, and their results side by side."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from hpcsig.report.tables.parameters import estimate
from hpcsig.report.tables.rounding import figures
from hpcsig.report.tables.table import Table

_SIDE_BY_SIDE = 4


def run_labels(runs: Sequence[dict[str, Any]]) -> list[str]:
    """Name each run briefly, by its value for each swept key. No two names are the same."""
    columns = []
    for key in runs[0]:
        values = [run[key] for run in runs]
        name = key.rpartition(".")[2]
        pairs = zip(values, briefly(key, values), strict=True)
        columns.append([text if isinstance(v, dict) else f"{name} {text}" for v, text in pairs])
    labels = [", ".join(texts) for texts in zip(*columns, strict=True)]
    return [
        f"{text} (run {i})" if labels.count(text) > 1 else text for i, text in enumerate(labels)
    ]


def briefly(key: str, values: list[Any]) -> list[str]:
    """Tell the `values` of one key apart: by their kinds if that is enough, or else in full."""
    kinds = [_kind(key.rpartition(".")[2].lower(), value) for value in values]
    if len(set(kinds)) == len(set(map(repr, values))):
        return kinds
    return [_in_full(value) for value in values]


def _kind(name: str, value: Any) -> str:
    if not isinstance(value, dict):
        return _in_full(value)
    if not value or str(value.get("model", "")).lower() == "none":
        return f"no {name}"
    if name == "components":
        return " + ".join(value)
    words = [_in_full(value[key]) for key in ("model", "kind", "file", "terms") if key in value]
    return " ".join(words) or (_kind(name, value["basis"]) if "basis" in value else _in_full(value))


def _in_full(value: Any) -> str:
    if isinstance(value, dict):
        text = " ".join([*(value if len(value) == 1 else ()), *map(_in_full, value.values())])
    elif isinstance(value, str):
        text = Path(value).name
    else:
        text = str(value).replace(" ", "")
    return text if len(text) <= 50 else f"{text[:47]}..."


def sweep_tables(sweep: dict[str, Any]) -> Iterator[Table]:
    """Set the runs side by side."""
    runs = sweep["runs"]
    estimates = [estimate_cells(all_parameters(run)) for run in runs]
    labels = list({label: None for cells in estimates for label in cells})
    rows = []
    values = [briefly(key, [run["values"][key] for run in runs]) for key in sweep["keys"]]
    for index, run in enumerate(runs):
        adequate = adequacy_word(run["fit"])
        row = [str(index), *(texts[index] for texts in values), run["status"], adequate]
        row.append(figures(1e3 * run["linear"]["rms"]) if shows_linear_fit(run) else "-")
        rows.append(row + [estimates[index].get(label, "-") for label in labels])
    header = ["run", *sweep["keys"], "status", "adequate", "linear RMS [mK]", *labels]
    for first in range(0, len(rows), _SIDE_BY_SIDE):  # a column for each run
        top, *body = map(list, zip(header, *rows[first : first + _SIDE_BY_SIDE], strict=True))
        title = "Comparison, continued" if first else "Comparison: medians and 68% errors"
        yield Table(title, top, body)


def sweep_rows(sweep: dict[str, Any]) -> list[list[Any]]:
    """Return the comparison in full precision, in K and MHz, with a header."""
    records = []
    for index, run in enumerate(sweep["runs"]):
        record = {"run": index, **run["values"], "status": run["status"], "sky": run["sky"]}
        record["adequate"] = run["fit"]["adequate"]
        record["linear_rms"] = run.get("linear", {}).get("rms")
        record["ln_bayes_factor"] = run.get("evidence", {}).get("ln_bayes_factor")
        record["ln_evidence"] = run.get("evidence", {}).get("ln_evidence")
        records.append(record | parameter_cells(all_parameters(run)))
    return as_rows(records)


def all_parameters(summary: dict[str, Any]) -> dict[str, Any]:
    """Return the figures of a run's parameters, and then of those derived from them."""
    return summary.get("parameters", {}) | summary.get("derived", {})


def estimate_cells(parameters: dict[str, Any]) -> dict[str, str]:
    """Return each estimate under its name and unit, so that no column can mix two units."""
    cells = {}
    for name, parameter in parameters.items():
        unit, text = estimate(parameter)
        cells[f"{name} [{unit}]" if unit else name] = text
    return cells


def shows_linear_fit(summary: dict[str, Any]) -> bool:
    """Tell whether a run has a linear fit that says anything. Before version 0.4, all did."""
    return "linear" in summary and summary["linear"].get("shown", True)


def adequacy_word(fit: dict[str, Any]) -> str:
    """Put the goodness of fit in a cell."""
    return "NO" if not fit["adequate"] else "in doubt" if fit.get("doubts") else "yes"


def parameter_cells(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return the main figures of each parameter, by the name of their column."""
    cells: dict[str, Any] = {}
    for name, parameter in parameters.items():
        cells |= {f"{name}_{key}": parameter[key] for key in ("truth", "median", "std")}
        cells[f"{name}_lower_95"], cells[f"{name}_upper_95"] = parameter["interval_95"]
        cells |= {f"{name}_{key}": parameter.get(key) for key in ("constraint", "limit_95")}
    return cells


def as_rows(records: list[dict[str, Any]]) -> list[list[Any]]:
    """Return a header with every key, then a row for each record."""
    header = list({key: None for record in records for key in record})
    return [header, *([record.get(key) for key in header] for record in records)]
