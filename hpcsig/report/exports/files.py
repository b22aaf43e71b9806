"""Results in other programs' formats."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.linear.bias import LEVELS
from hpcsig.report.exports import latex
from hpcsig.report.tables.comparison import comparison_rows, comparison_tables
from hpcsig.store.atomic import replacing, write_bytes
from hpcsig.store.results import Result

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I)
_BAND = ("median", "lower_68", "upper_68", "lower_95", "upper_95", "truth")


def export(result: Result, kind: str, prefix: Path) -> list[Path]:
    """Write `result` as one of ``FORMATS``, and return the files."""
    try:
        prefix.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{prefix.parent}: {error.strerror}. Choose another place.") from None
    return FORMATS[kind](result, prefix)


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write `rows`, the first of which is the header."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    write_bytes(path, text.getvalue().encode())


def _inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    is_formula = _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    # A lone carriage return is not quoted by every Python, and would begin a new row.
    return ("'" + cell if is_formula else cell).replace("\r", "\n")


def _named(prefix: Path, ending: str) -> Path:
    return prefix.with_name(prefix.name.removesuffix(ending) + ending)


def described_parameters(result: Result) -> dict[str, dict[str, Any]]:
    """Return the summary and label of each parameter, free and then derived."""
    if not result.posterior:
        raise InputError(
            f"{result.path} holds no chains: it is from `hpcsig {result.summary['command']}`, with "
            f"status {result.summary['status']}. Export a finished run that has a signal model."
        )
    free = {
        name: result.labels[name] | estimate
        for name, estimate in result.summary["parameters"].items()
    }
    return free | result.summary.get("derived", {})


def _compared(result: Result) -> list[dict[str, Any]] | None:
    return result.summary.get("comparison", {}).get("models")


def getdist_label(found: dict[str, Any]) -> str:
    """Return a parameter's symbol with its unit."""
    unit = latex.as_math(found["unit"])
    # GetDist takes the first for a comment, and the second for a backslash.
    unit = unit.replace(r"\#", r"{\sharp}").replace("!", "\N{LATIN LETTER RETROFLEX CLICK}")
    return found["latex"] + (rf"\,[{unit}]" if found["unit"] else "")


def getdist_columns(result: Result) -> Iterator[tuple[str, str, list[Any], Array]]:
    """Yield the name, label, range and draws of each column. A star marks a derived one."""
    parameters = described_parameters(result)
    logarithms = []
    for name, estimate in parameters.items():
        is_derived = "formula" in estimate
        ends = estimate.get("range", [None, None])
        draws = result[f"{'derived' if is_derived else 'posterior'}/{name}"]
        label = getdist_label(estimate)
        periodic = ["periodic"] if estimate.get("scale") == "periodic" else []
        yield f"{name}*" if is_derived else name, label, [*ends, *periodic], draws
        if estimate.get("scale") == "log" and f"log10_{name}" not in parameters and draws.min() > 0:
            ends = [end and math.log10(end) for end in ends]
            logarithms.append((f"log10_{name}*", rf"\log_{{10}}{label}", ends, np.log10(draws)))
    yield from logarithms


def _getdist(result: Result, prefix: Path) -> list[Path]:
    if _compared(result):
        raise InputError(
            f"{result.path} compares models, and holds no chains. Export one model's own folder."
        )
    names, labels, ranges, draws = zip(*getdist_columns(result), strict=True)
    # GetDist loads every file that is named like a chain, whoever wrote it.
    if (stray := prefix.with_name(f"{prefix.name}.txt")).exists():
        raise InputError(
            f"GetDist would read {stray} as a chain. Move it, or choose another prefix."
        )
    stale = re.compile(rf"{re.escape(prefix.name)}([_.]\d+\.txt|\.py_mcsamples)")
    for path in prefix.parent.iterdir():
        if stale.fullmatch(path.name):
            path.unlink()

    written = []
    for chain, log_prob in enumerate(result["sample_stats/lp"]):
        columns = [np.ones(len(log_prob)), -log_prob, *(values[chain] for values in draws)]
        written.append(prefix.with_name(f"{prefix.name}_{chain + 1}.txt"))
        with replacing(written[-1], sync=False) as partial:
            np.savetxt(partial, np.column_stack(columns), fmt="%.17g")
    described = {".paramnames": "", ".ranges": ""}
    for name, label, ends in zip(names, labels, ranges, strict=True):
        described[".paramnames"] += f"{name}\t{label}\n"
        words = ["N" if end is None else str(end) for end in ends]
        described[".ranges"] += "\t".join([name.removesuffix("*"), *words]) + "\n"
    for ending, text in described.items():
        written.append(prefix.with_name(prefix.name + ending))
        write_bytes(written[-1], text.encode())
    return written


def _table(result: Result, prefix: Path) -> list[Path]:
    models = _compared(result)
    rows = comparison_rows(models) if models else _parameter_rows(result)
    write_csv(path := _named(prefix, ".csv"), rows)
    return [path]


def _parameter_rows(result: Result) -> list[list[Any]]:
    first = ("unit", "median", "mean", "std", "rhat", "ess_bulk", "ess_tail", "truth")
    last = ("constraint", *(f"limit_{n}" for n in LEVELS), "limit_95_error", "scale", "formula")
    ends = [f"{end}_{level}" for level in LEVELS for end in ("lower", "upper")]
    rows: list[list[Any]] = [["name", *first, *ends, *last]]
    for name, values in described_parameters(result).items():
        ends = [end for level in LEVELS for end in values[f"interval_{level}"]]
        rows.append([name, *(values[key] for key in first), *ends, *map(values.get, last)])
    return rows


def _latex(result: Result, prefix: Path) -> list[Path]:
    if models := _compared(result):
        tabular = latex.text_tabular(next(comparison_tables(models)))
    else:
        tabular = latex.parameter_tabular(described_parameters(result))
    text = f"% Status: {result.summary['status']}.\n{tabular}"
    write_bytes(path := _named(prefix, ".tex"), text.encode())
    return [path]


def _band(result: Result, prefix: Path) -> list[Path]:
    group = "comparison" if _compared(result) else "signal"
    if "linear/frequency" in result:
        columns = _linear_band(result)
    elif group == "comparison" or ("signal/median" in result and result["signal/lower_95"].any()):
        columns = {"frequency_MHz": result[f"{group}/frequency"]}
    else:
        raise InputError(
            f"{result.path} holds no fitted signal. Export a `hpcsig run` that fitted one."
        )
    columns |= {f"{n}_K": result[f"{group}/{n}"] for n in _BAND if f"{group}/{n}" in result}
    rows = np.column_stack(list(columns.values())).tolist()
    write_csv(path := _named(prefix, "_band.csv"), [list(columns), *rows])
    return [path]


def _linear_band(result: Result) -> dict[str, Array]:
    mean = result["linear/signal_mean"]
    error = result["linear/signal_error"]
    columns = {"frequency_MHz": result["linear/frequency"], "linear_mean_K": mean}
    columns["linear_error_uncalibrated_K"] = error
    if "calibration" in result.summary:
        reach = result.summary["calibration"]["sigma_95"] * error
        columns |= {"linear_lower_95_K": mean - reach, "linear_upper_95_K": mean + reach}
    return columns


FORMATS = {"getdist": _getdist, "csv": _table, "latex": _latex, "band": _band}
