"""Results in other programs' formats."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.errors import InputError
from hpcsig.report.rounding import decimals, fixed
from hpcsig.store.atomic import replacing, write_bytes
from hpcsig.store.results import Result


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
    csv.writer(text, lineterminator="\n").writerows(rows)
    write_bytes(path, text.getvalue().encode())


def _named(prefix: Path, ending: str) -> Path:
    return prefix.with_name(prefix.name.removesuffix(ending) + ending)


def _parameters(result: Result) -> dict[str, dict[str, Any]]:
    if not result.posterior:
        raise InputError(
            f"{result.path} holds no chains: it is from `hpcsig {result.summary['command']}`, with "
            f"status {result.summary['status']}. Export a finished run that has a signal model."
        )
    return result.summary["parameters"]


def _getdist(result: Result, prefix: Path) -> list[Path]:
    names = list(_parameters(result))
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
    posterior = result.posterior
    for chain, log_prob in enumerate(result["sample_stats/lp"]):
        columns = [np.ones(len(log_prob)), -log_prob, *(posterior[n][chain] for n in names)]
        written.append(prefix.with_name(f"{prefix.name}_{chain + 1}.txt"))
        with replacing(written[-1], sync=False) as partial:
            np.savetxt(partial, np.column_stack(columns), fmt="%.17g")
    labels, ranges = [], []
    for name, label in result.labels.items():
        unit = rf"\,[\mathrm{{{escape_latex(label['unit'])}}}]" if label["unit"] else ""
        labels.append(f"{name}\t{label['latex']}{unit}\n")
        ranges.append(
            "\t".join([name, *("N" if x is None else repr(x) for x in label["range"])]) + "\n"
        )
    for ending, lines in ((".paramnames", labels), (".ranges", ranges)):
        written.append(prefix.with_name(prefix.name + ending))
        write_bytes(written[-1], "".join(lines).encode())
    return written


def _table(result: Result, prefix: Path) -> list[Path]:
    single = ("median", "mean", "std", "rhat", "ess_bulk", "ess_tail", "truth")
    levels = (68, 95, 99)
    rows = [
        ["name", "unit", *single, *(f"{end}_{n}" for n in levels for end in ("lower", "upper"))]
    ]
    for name, values in _parameters(result).items():
        ends = [end for level in levels for end in values[f"interval_{level}"]]
        rows.append([name, result.labels[name]["unit"], *(values[key] for key in single), *ends])
    write_csv(path := _named(prefix, ".csv"), rows)
    return [path]


def _latex(result: Result, prefix: Path) -> list[Path]:
    lines = [rf"% Status: {result.summary['status']}.", r"\begin{tabular}{llcc}", r"\hline"]
    lines += [r"Parameter & Unit & Median and 68\% interval & 95\% interval \\", r"\hline"]
    for name, values in _parameters(result).items():
        median, (low, high) = values["median"], values["interval_68"]
        places = decimals((high - low) / 2)
        centre, below, above = (fixed(x, places) for x in (median, median - low, high - median))
        wide = ", ".join(fixed(end, places) for end in values["interval_95"])
        label = result.labels[name]
        cells = (
            f"${label['latex']}$",
            escape_latex(label["unit"]),
            f"${centre}_{{-{below}}}^{{+{above}}}$",
        )
        lines.append(" & ".join([*cells, f"$[{wide}]$"]) + r" \\")
    lines += [r"\hline", r"\end{tabular}", ""]
    write_bytes(path := _named(prefix, ".tex"), "\n".join(lines).encode())
    return [path]


def _band(result: Result, prefix: Path) -> list[Path]:
    if "linear/signal_mean" not in result:
        raise InputError(
            f"{result.path} holds no fitted signal. Export the result of `hpcsig run`."
        )
    mean, error = result["linear/signal_mean"], result["linear/signal_error"]
    columns = {"frequency_MHz": result["linear/frequency"], "linear_mean_K": mean}
    columns["linear_error_uncalibrated_K"] = error
    if "calibration" in result.summary:
        reach = result.summary["calibration"]["sigma_95"] * error
        columns |= {"linear_lower_95_K": mean - reach, "linear_upper_95_K": mean + reach}
    for name in ("median", "lower_68", "upper_68", "lower_95", "upper_95", "truth"):
        if f"signal/{name}" in result:
            columns[f"{name}_K"] = result[f"signal/{name}"]
    rows = np.column_stack(list(columns.values())).tolist()
    write_csv(path := _named(prefix, "_band.csv"), [list(columns), *rows])
    return [path]


def escape_latex(text: str) -> str:
    """Make `text` safe to typeset."""
    return re.sub(r"[\\^~\s]", " ", re.sub(r"\\", "", text)).translate(
        {ord(special): f"\\{special}" for special in "&%$#_{}"}
    )


FORMATS: dict[str, Callable[[Result, Path], list[Path]]] = {
    "getdist": _getdist,
    "csv": _table,
    "latex": _latex,
    "band": _band,
}
