"""The verdict and tables of a summary, as text that the terminal and the page both show."""

from collections.abc import Iterator
from typing import Any

from hpcsig.report.tables.activity import describe as describe_position
from hpcsig.report.tables.activity import describe_team
from hpcsig.report.tables.comparison import comparison_tables, comparison_verdict
from hpcsig.report.tables.parameters import display_unit, parameter_table
from hpcsig.report.tables.rounding import figures, fixed
from hpcsig.report.tables.runs import adequacy_word, sweep_tables
from hpcsig.report.tables.table import Table, with_error

Summary = dict[str, Any]
_FEW_MODELS = 8  # with more, a ranked sweep's own table would only repeat the ranking's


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
        doubted = sum(adequacy_word(run["fit"]) == "in doubt" for run in runs)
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
        if doubted:
            yield None, f"{doubted} of the adequate fits are in doubt."
    elif status == "done":
        if summary["command"] == "run" and "linear" in summary:
            yield None, "There is no signal model, so the run ended after the linear fit."
    else:
        is_good = status == "converged"
        yield is_good, "The chains converged." if is_good else "The chains did not converge."
    if "comparison" in summary:
        yield from comparison_verdict(summary["comparison"]["models"])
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
    error = evidence.get("bayes_factor_error", evidence["error"])
    number = f"ln Bayes factor {with_error(value, error)}"
    if not evidence.get("bayes_factor_reliable", evidence["reliable"]):
        return f"The evidence for a signal cannot be trusted ({number})."
    if abs(value) < 2.5:
        return f"The data do not decide between this signal and none ({number})."
    return f"The data favour {'this signal over none' if value > 0 else 'no signal'} ({number})."


def tables(summary: Summary) -> Iterator[Table]:
    """Yield a table for each section that has one."""
    if "parameters" in summary:
        yield parameter_table(summary["parameters"])
    if summary.get("derived"):
        yield parameter_table(summary["derived"], "Derived parameters")
    if "coverage" in summary:
        yield _coverage(summary["coverage"])
    if "comparison" in summary:
        yield from comparison_tables(summary["comparison"]["models"])
    if "sweep" in summary and len(summary.get("comparison", {}).get("models", ())) <= _FEW_MODELS:
        yield from sweep_tables(summary["sweep"])
    yield Table("Details", [], [list(row) for row in _details(summary)])


def _coverage(coverage: dict[str, Any]) -> Table:
    rows = []
    for name, found in coverage["parameters"].items():
        unit, factor = display_unit(found["unit"])
        widths = found["half_width_68"]
        if "half_width_68_dex" in found:
            unit, factor, widths = "dex", 1.0, found["half_width_68_dex"]
        low, median, high = (figures(factor * width) for width in widths)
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


def _details(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "sky", summary["sky"]
    if found := summary.get("instrument"):
        place = f"latitude {found['latitude']:g}, longitude {found['longitude']:g}"
        scan = f"{found['times']} spectra by {found['clock']}; sky precessed to {found['date']}"
        yield "site", f"{place} on the {found['body'].capitalize()}; {scan}"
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
        kind = "tempered from the prior;" if sampler.get("surveys") else "random-walk"
        yield "sampler", f"{steps}; {kind} acceptance {sampler['acceptance']:.2f}"
        if "model_calls" in sampler:
            yield "model calls", f"{sampler['model_calls']:,}"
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
