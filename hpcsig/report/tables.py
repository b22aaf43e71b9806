"""The verdict and tables of a summary, as text that the terminal and the page both show."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcsig.report.activity import describe as describe_position
from hpcsig.report.activity import describe_team
from hpcsig.report.parameters import display_unit, estimate, parameter_table
from hpcsig.report.rounding import decimals, figures, fixed
from hpcsig.report.table import Table
from hpcsig.report.table import with_error

Summary = dict[str, Any]
_SIDE_BY_SIDE = 4


def verdict(summary: Summary) -> Iterator[tuple[bool | None, str]]:
    """Yield the findings in plain words, each as good, bad or neither."""
    status = summary["status"]
    if status == "stopped":
        position = summary["stopped"]
        where = f" at {describe_position(position)}" if position else ""
        yield False, f"The job was stopped{where}. Its results are incomplete."
    elif "sweep" in summary:
        runs = summary["sweep"]["runs"]
        failed = sum(run["status"] == "unconverged" for run in runs)
        poor = sum(not run["fit"]["adequate"] for run in runs)
        yield (
            not failed,
            f"{failed} of {len(runs)} runs did not converge."
            if failed
            else f"All {len(runs)} runs are done.",
        )
        yield (
            not poor,
            f"{poor} of the fits are not adequate." if poor else "Every fit is adequate.",
        )
    elif status == "done":
        if summary["command"] == "run" and "linear" in summary:
            yield None, "There is no signal model, so the run ended after the linear fit."
    else:
        is_good = status == "converged"
        yield is_good, "The chains converged." if is_good else "The chains did not converge."
    if fit := summary.get("fit"):
        yield from _adequacy(fit)
    if "ln_bayes_factor" in (evidence := summary.get("evidence", {})):
        yield None, _weigh(evidence)
    if coverage := summary.get("coverage"):
        claim = (
            "hold the truth as often as they claim"
            if coverage["calibrated"]
            else "fail the coverage check"
        )
        yield (
            coverage["calibrated"],
            (
                f"The intervals {claim}, over {coverage['fits']:,} fits, of which "
                f"{coverage['unconverged']} did not converge."
            ),
        )
        flagged = f"{coverage['inadequate']:,} fits were flagged as not adequate."
        if "misled" in coverage:
            flagged += f" {coverage['misled']:,} were wrong by over 4 sigma and not flagged."
        yield None, flagged
    elif summary["command"] == "calibrate" and (found := summary.get("calibration")):
        yield (
            None,
            f"A 95% linear band must be {found['sigma_95']:.2f} times the linear fit's error.",
        )


def _adequacy(fit: dict[str, Any]) -> Iterator[tuple[bool | None, str]]:
    if fit["adequate"] and fit.get("doubts"):
        yield None, f"The fit is not rejected, but it is in doubt: {fit['reason']}."
    else:
        yield (
            fit["adequate"],
            f"The fit is {'not ' * (not fit['adequate'])}adequate: {fit['reason']}.",
        )
    if fit.get("given_foreground"):
        yield (
            None,
            "The error bars hold only for this foreground model, which nothing has calibrated. "
            "Another may move them by far more; `hpcsig compare` weighs several.",
        )


def _weigh(evidence: dict[str, Any]) -> str:
    value = evidence["ln_bayes_factor"]
    number = f"ln Bayes factor {with_error(value, evidence.get('bayes_factor_error', evidence['error']))}"
    if not evidence["reliable"]:
        return f"The evidence for a signal cannot be trusted ({number})."
    if abs(value) < 2.5:
        return f"The data do not decide between this signal and none ({number})."
    return f"The data favour {'this signal over none' if value > 0 else 'no signal'} ({number})."


def tables(summary: Summary) -> Iterator[Table]:
    """Yield a table for each section that has one."""
    if "parameters" in summary:
        yield parameter_table(summary["parameters"])
    if "coverage" in summary:
        yield _coverage(summary["coverage"])
    if "sweep" in summary:
        yield from _sweep(summary["sweep"])
    yield Table("Details", [], [list(row) for row in _details(summary)])


def _coverage(coverage: dict[str, Any]) -> Table:
    rows = []
    for name, found in coverage["parameters"].items():
        unit, factor = display_unit(found["unit"])
        low, median, high = (figures(factor * width) for width in found["half_width_68"])
        within = [f"{found[f'within_{level}']:.1%}" for level in (68, 95, 99)]
        rows.append(
            [name, *within, f"{found['uniformity_p']:.3f}", f"{median} ({low} to {high})", unit]
        )
    header = [
        "parameter",
        "in 68%",
        "in 95%",
        "in 99%",
        "uniformity p",
        "68% half-width (spread)",
        "unit",
    ]
    return Table("Coverage and forecast", header, rows)


def run_label(values: dict[str, Any]) -> str:
    """Name a run of a sweep briefly."""
    return ", ".join(f"{key.rpartition('.')[2]} {_brief(value)}" for key, value in values.items())


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        text = " ".join([*(value if len(value) == 1 else ()), *map(_brief, value.values())])
    elif isinstance(value, str):
        text = Path(value).name
    else:
        text = str(value).replace(" ", "")
    return text if len(text) <= 50 else f"{text[:47]}..."


def _sweep(sweep: dict[str, Any]) -> Iterator[Table]:
    runs = sweep["runs"]
    units = {
        name: found["unit"] for run in runs for name, found in run.get("parameters", {}).items()
    }
    rows = []
    for index, run in enumerate(runs):
        adequate = "yes" if run["fit"]["adequate"] else "NO"
        row = [str(index), *map(_brief, run["values"].values()), run["status"], adequate]
        row.append(figures(1e3 * run["linear"]["rms"]))
        found = run.get("parameters", {})
        rows.append(row + [estimate(found[name])[1] if name in found else "-" for name in units])
    labels = [f"{name} [{display_unit(unit)[0]}]" if unit else name for name, unit in units.items()]
    header = ["run", *sweep["keys"], "status", "adequate", "linear RMS [mK]", *labels]
    for first in range(0, len(rows), _SIDE_BY_SIDE):  # a column for each run
        top, *body = map(list, zip(header, *rows[first : first + _SIDE_BY_SIDE], strict=True))
        yield Table(
            "Comparison" + (", continued" if first else ": medians and 68% errors"), top, body
        )


def sweep_rows(sweep: dict[str, Any]) -> list[list[Any]]:
    """Return the comparison in full precision, in K and MHz, with a header."""
    records = []
    for index, run in enumerate(sweep["runs"]):
        record = {"run": index, **run["values"], "status": run["status"], "sky": run["sky"]}
        record |= {"adequate": run["fit"]["adequate"], "linear_rms": run["linear"]["rms"]}
        record["ln_bayes_factor"] = run.get("evidence", {}).get("ln_bayes_factor")
        for name, found in run.get("parameters", {}).items():
            record |= {f"{name}_{key}": found[key] for key in ("truth", "median", "std")}
            record[f"{name}_lower_95"], record[f"{name}_upper_95"] = found["interval_95"]
        records.append(record)
    header = list({key: None for record in records for key in record})
    return [header, *([record.get(key) for key in header] for record in records)]


def _details(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "sky", summary["sky"]
    if simulation := summary.get("simulation"):
        yield "files", ", ".join(simulation["files"])
    if linear := summary.get("linear"):
        yield (
            "linear fit",
            (
                f"{linear['signal_terms']} signal and {linear['foreground_terms']} foreground "
                f"terms by {linear['criterion']}; RMS error {figures(1e3 * linear['rms'])} mK"
                + ("" if linear["calibrated"] else ", uncalibrated")
            ),
        )
    if found := summary.get("calibration"):
        levels = (
            f"{n}% at {found[f'sigma_{n}']:.2f} +- {found[f'sigma_{n}_error']:.2f}"
            for n in (68, 95, 99)
        )
        yield "calibration", f"{', '.join(levels)} sigma; {found['realizations']:,} realisations"
    if sampler := summary.get("sampler"):
        steps = f"{sampler['chains']} chains of {sampler['steps']:,} steps"
        yield "sampler", f"{steps}; random-walk acceptance {sampler['acceptance']:.2f}"
    if fit := summary.get("fit"):
        rms = figures(1e3 * fit["residual_rms"])
        yield (
            "residual",
            f"reduced chi2 {fixed(fit['reduced_chi2'], 3)}, psi2 {fixed(fit['psi2'], 2)}, RMS "
            f"{rms} mK",
        )
        if chances := fit.get("probabilities"):
            yield "probabilities", ", ".join(f"{name} {p:.2g}" for name, p in chances.items())
    if evidence := summary.get("evidence"):
        yield "ln evidence", with_error(evidence["ln_evidence"], evidence["error"])
    if (coverage := summary.get("coverage")) and coverage["unconverged"]:
        indices = coverage["unconverged_fits"]
        yield "unconverged", ", ".join(map(str, indices[:30])) + ", ..." * (len(indices) > 30)
    workers = describe_team(summary["ranks"], summary["processes"])
    yield "computing", f"{summary['seconds'].get('compute', 0):.1f} s on {workers}"
