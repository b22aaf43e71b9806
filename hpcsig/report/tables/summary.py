"""The findings and tables of a summary, as text that the terminal and the page both show."""

import math
from collections.abc import Iterator
from typing import Any

from hpcsig.inference.summary.intervals import LEAST_FITS
from hpcsig.linear.bias import LEVELS
from hpcsig.report.tables.comparison import comparison_findings, comparison_tables
from hpcsig.report.tables.datasets import dataset_findings, dataset_tables
from hpcsig.report.tables.forecast import forecast_findings, forecast_tables
from hpcsig.report.tables.goodness_of_fit import goodness_table
from hpcsig.report.tables.parameters import display_unit, parameter_table
from hpcsig.report.tables.rounding import figures, fixed, with_error
from hpcsig.report.tables.runs import adequacy_word, shows_linear_fit, sweep_tables
from hpcsig.report.tables.structure import NAMES, plain_table, structure_findings, structure_table
from hpcsig.report.tables.table import Finding, Table

Summary = dict[str, Any]
_FEW_MODELS = 8  # with more, a ranked sweep's own table would only repeat the ranking's
_DECIDES = 2.5  # in ln Bayes factor: odds of 12 to 1
_ROBUST = "For error bars that allow for it, set robust: true."
_FIXED_BASIS = (
    "The error bars hold only for this foreground basis, which no training set has tested. "
    "Another may move them by far more; `hpcsig compare` weighs several."
)


def findings(summary: Summary) -> Iterator[Finding]:
    """Yield what the job found, in plain words."""
    status = summary["status"]
    if status == "stopped":
        position = summary["stopped"]
        where = f" at {describe_position(position)}" if position else ""
        yield False, f"The job was stopped{where}. Its results are incomplete."
    elif "sweep" in summary:
        yield from _sweep_findings(summary["sweep"]["runs"])
    elif status != "done":
        is_good = status == "converged"
        yield is_good, "The chains converged." if is_good else "The chains did not converge."
    elif summary["command"] == "run" and "linear" in summary:
        yield None, "There is no signal model, so the run ended after the linear fit."
    if "forecast" in summary:
        yield from forecast_findings(summary["forecast"])
    if "comparison" in summary:
        yield from comparison_findings(summary["comparison"]["models"])
    if fit := summary.get("fit"):
        yield from _fit_findings(fit)
    if "datasets" in summary:
        yield from dataset_findings(summary)
    if structure := summary.get("structure"):
        yield from structure_findings(structure)
    if "ln_bayes_factor" in (evidence := summary.get("evidence", {})):
        yield None, _weigh(evidence, summary["fit"]["adequate"])
    if coverage := summary.get("coverage"):
        yield from _coverage_findings(coverage)
    elif summary["command"] == "calibrate" and (calibration := summary.get("calibration")):
        yield (
            None,
            f"A 95% linear band must be {calibration['sigma_95']:.2f} times the fit's error.",
        )


def _sweep_findings(runs: list[Summary]) -> Iterator[Finding]:
    if failed := sum(run["status"] == "unconverged" for run in runs):
        yield False, f"{failed} of {len(runs)} runs did not converge."
    else:
        yield True, f"All {len(runs)} runs are done."
    poor = sum(not run["fit"]["adequate"] for run in runs)
    doubted = sum(adequacy_word(run["fit"]) == "in doubt" for run in runs)
    if poor:
        yield False, f"{poor} of the fits are rejected."
    elif not doubted:
        yield True, "Every fit is adequate."
    if doubted:
        yield None, f"{doubted} of the fits are not rejected, but are in doubt."


def _fit_findings(fit: dict[str, Any]) -> Iterator[Finding]:
    if not fit["adequate"]:
        yield False, f"The fit is rejected: {fit['reason']}."
    elif fit.get("doubts"):
        yield None, f"The fit is not rejected, but it is in doubt: {fit['reason']}."
    else:
        yield True, f"The fit is adequate: {fit['reason']}."
    if "structure_ln_odds" in fit and "structure" not in [*fit["doubts"], *fit["failures"]]:
        odds = figures(math.exp(fit["structure_ln_odds"]))
        yield None, f"The odds for unmodelled structure are {odds} to 1. {_ROBUST}"
    if fit.get("given_foreground"):
        yield None, _FIXED_BASIS


def _coverage_findings(coverage: dict[str, Any]) -> Iterator[Finding]:
    is_good = coverage["calibrated"]
    claim = "hold the truth as often as they claim" if is_good else "fail the coverage check"
    if not is_good and all(each["calibrated"] for each in coverage["parameters"].values()):
        claim = "cannot be confirmed until 99% of the fits converge"
    fits = f"{coverage['fits']:,} fits, of which {coverage['unconverged']} did not converge"
    is_few = coverage["fits"] < LEAST_FITS
    if not (is_good and is_few):
        yield is_good, f"The intervals {claim}, over {fits}."
    if is_few:
        yield None, f"There are too few fits to confirm the intervals. Use {LEAST_FITS} or more."
    rejected = f"The goodness-of-fit tests rejected {coverage['inadequate']:,} of the fits."
    if "misled" in coverage:
        rejected += f" {coverage['misled']:,} were wrong by over 4 sigma and not rejected."
    yield None, rejected
    if tension := coverage.get("tension"):
        share = f"under 0.05 in {tension['under_5_percent']:.1%} of the fits"
        yield (
            None,
            f"Tension's probability was {share} (uniformity p {tension['uniformity_p']:.2g}).",
        )
    if "structure_found" in coverage:
        each = ", ".join(
            f"{NAMES[kind]} in {n:,}" for kind, n in coverage["kinds_found"].items() if n
        )
        yield (
            None,
            f"Structure was found in {coverage['structure_found']:,} fits{each and f': {each}'}.",
        )


def _weigh(evidence: dict[str, Any], is_adequate: bool) -> str:
    value = evidence["ln_bayes_factor"]
    error = evidence.get("bayes_factor_error", evidence["error"])
    number = f"ln Bayes factor {with_error(value, error)}"
    if not is_adequate:
        return (
            f"Since the fit is rejected, its {number} says nothing for or against a signal. A "
            "signal's shape can take up whatever the model lacks."
        )
    if not evidence.get("bayes_factor_reliable", evidence["reliable"]):
        return f"The evidence for a signal cannot be trusted ({number})."
    if abs(value) < _DECIDES:
        return f"The data do not decide between this signal and none ({number})."
    return f"The data favour {'this signal over none' if value > 0 else 'no signal'} ({number})."


def tables(summary: Summary) -> Iterator[Table]:
    """Yield a table for each section that has one."""
    if "parameters" in summary:
        yield parameter_table(summary["parameters"])
    if summary.get("derived"):
        yield parameter_table(summary["derived"], "Derived parameters")
    if "datasets" in summary:
        yield from dataset_tables(summary)
    if "plain" in summary:
        yield plain_table(summary["plain"], summary["parameters"])
    if "structure" in summary:
        yield structure_table(summary["structure"])
    if "probabilities" in summary.get("fit", {}):  # format 1 did not record them
        yield goodness_table(summary["fit"])
    if "forecast" in summary:
        yield from forecast_tables(summary["forecast"])
    if "coverage" in summary:
        yield _coverage(summary["coverage"])
    if "comparison" in summary:
        yield from comparison_tables(summary["comparison"]["models"])
    if "sweep" in summary and len(summary.get("comparison", {}).get("models", ())) <= _FEW_MODELS:
        yield from sweep_tables(summary["sweep"])
    yield Table("Details", [], [list(row) for row in _details(summary)])


def _coverage(coverage: dict[str, Any]) -> Table:
    rows = []
    for name, of_parameter in coverage["parameters"].items():
        unit, factor = display_unit(of_parameter["unit"])
        widths = of_parameter["half_width_68"]
        if "half_width_68_dex" in of_parameter:
            unit = "dex"
            factor = 1.0
            widths = of_parameter["half_width_68_dex"]
        low, median, high = (figures(factor * width) for width in widths)
        within = [f"{of_parameter[f'within_{level}']:.1%}" for level in LEVELS]
        spread = f"{median} ({low} to {high})"
        rows.append([name, *within, f"{of_parameter['uniformity_p']:.3f}", spread, unit])
    shares = [f"in {level}%" for level in LEVELS]
    header = ["parameter", *shares, "uniformity p", "68% half-width (spread)", "unit"]
    note = "How often each interval held the truth. A p under 0.001 means uneven ranks."
    return Table("Coverage and forecast", header, rows, note)


def _details(summary: Summary) -> Iterator[tuple[str, str]]:
    yield "sky", summary["sky"]
    if instrument := summary.get("instrument"):
        place = f"latitude {instrument['latitude']:g}, longitude {instrument['longitude']:g}"
        clock = "UTC" if instrument["clock"] == "times" else instrument["clock"].upper()
        scan = f"{instrument['times']} spectra by {clock}; sky precessed to {instrument['date']}"
        yield "site", f"{place} on the {instrument['body'].capitalize()}; {scan}"
    if simulation := summary.get("simulation"):
        yield "files", ", ".join(simulation["files"])
    if shows_linear_fit(summary):
        linear = summary["linear"]
        terms = f"{linear['signal_terms']} signal and {linear['foreground_terms']} foreground terms"
        error = f"{figures(1e3 * linear['rms'])} mK"
        if not linear["calibrated"]:
            error += ", uncalibrated"
        has_priors = linear.get("method") == "priors"
        how = "with their priors" if has_priors else f"chosen by {linear['criterion']}"
        yield "linear fit", f"{terms}, {how}; RMS error {error}"
    if instrument := summary.get("calibration"):
        widths = {
            n: with_error(instrument[f"sigma_{n}"], instrument[f"sigma_{n}_error"]) for n in LEVELS
        }
        levels = (f"{n}% within {text}" for n, text in widths.items())
        fits = f"{instrument['realizations']:,} simulated fits"
        yield "error band", f"of the linear fit, calibrated on {fits}"
        yield "band widths", f"{', '.join(levels)} sigma"
    if sampler := summary.get("sampler"):
        steps = f"{sampler['chains']} chains of {sampler['steps']:,} steps"
        if sampler.get("surveys"):
            steps += " after tempering"
        kind = "independence" if sampler.get("surveys") else "random-walk"
        yield "sampler", f"{steps}; {sampler['acceptance']:.0%} of {kind} proposals accepted"
        if "model_calls" in sampler:
            yield "model calls", f"{sampler['model_calls']:,}"
    if fit := summary.get("fit"):
        tests = f"reduced chi2 {fixed(fit['reduced_chi2'], 3)}, psi2 {fixed(fit['psi2'], 2)}"
        yield "residual", f"RMS {figures(1e3 * fit['residual_rms'])} mK; {tests}"
    if evidence := summary.get("evidence"):
        yield "ln evidence", with_error(evidence["ln_evidence"], evidence["error"])
    if (coverage := summary.get("coverage")) and coverage["unconverged"]:
        indices = coverage["unconverged_fits"]
        listed = ", ".join(map(str, indices[:30]))
        if len(indices) > 30:
            listed += ", ..."
        yield "unconverged fits", f"those with data.realization {listed}"
    workers = describe_team(summary["ranks"], summary["processes"])
    yield "computing", f"{summary['seconds'].get('compute', 0):.1f} s on {workers}"


def describe_position(position: dict[str, Any]) -> str:
    """Put a position into words."""
    total = f" of {position['total']:,}" if position["total"] else ""
    return f"{position['stage']}: {position['done']:,}{total} {position['note']}".strip()


def describe_team(ranks: int, processes: int) -> str:
    """Say what a job runs on."""
    if ranks > 1:
        return f"{ranks} ranks"
    return f"{processes} processes" if processes > 1 else f"{processes} process"
