"""The linear fit, and the calibration of its band."""

from collections.abc import Iterator

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.summary.goodness_of_fit import judge_signal_size
from hpcsig.job.record import Record
from hpcsig.linear.bias import LEVELS, bias_statistic, sigma_level
from hpcsig.linear.fit import LinearFit
from hpcsig.pipeline.linear_step import LinearStep
from hpcsig.problem.problem import Problem

_FEW = 200  # realisations, under which the 95% level is too rough to publish


def record_linear(record: Record, problem: Problem, step: LinearStep, fit: LinearFit) -> None:
    """The linear fit, and any grid that it was chosen from."""
    is_shown = _is_shown(problem, step, fit)
    record.sections["linear"] = {
        "method": "priors" if step.with_priors else "grid",
        "criterion": step.criterion,
        "signal_terms": fit.signal_terms,
        "foreground_terms": fit.foreground_terms,
        "rms": fit.rms,
        "reduced_chi2": fit.chi2 / fit.dof,
        "calibrated": False,
        "shown": is_shown,
    }
    if problem.true_signal is not None:
        epsilon = bias_statistic(problem.true_signal, fit.signal_mean, fit.signal_error)
        record.sections["linear"]["epsilon"] = epsilon
    record.groups["linear"] = {
        "frequency": ("frequency", problem.frequencies),
        "signal_terms": ("signal_terms", step.model.signal_counts),
        "foreground_terms": ("foreground_terms", step.model.foreground_counts),
        "signal_mean": ("frequency", fit.signal_mean),
        "signal_error": ("frequency", fit.signal_error),
        "criterion": ("signal_terms foreground_terms", fit.criterion),
    }
    if not is_shown:
        return
    if not step.with_priors:
        record.warnings += _at_edge_of_grid(problem, step, fit)
    name = "linear fit with priors" if step.with_priors else "linear fit"
    record.say(
        f"{name}: {fit.signal_terms} signal and {fit.foreground_terms} foreground terms, "
        f"RMS error {1e3 * fit.rms:.3g} mK"
    )


def _is_shown(problem: Problem, step: LinearStep, fit: LinearFit) -> bool:
    """Tell whether the linear fit says anything to the user, beyond starting the chains.

    On measured data it does not if its band can never be calibrated, as under a fixed basis, or if
    its error exceeds any signal. In a simulation, that is itself a finding about the experiment.
    """
    each = problem.datasets.each
    if problem.model is None or all(dataset.simulator for dataset in each):
        return True
    return all(dataset.foreground for dataset in each) and not step.tells_nothing(fit)


def _at_edge_of_grid(problem: Problem, step: LinearStep, fit: LinearFit) -> Iterator[str]:
    at_edge = {}
    has_every_mode = fit.signal_terms == np.count_nonzero(fit.signal_error > 0)
    if fit.signal_terms == step.model.signal_counts[-1] and not has_every_mode:
        at_edge["signal"] = fit.signal_terms
    is_trained = any(dataset.foreground for dataset in problem.datasets.each)
    if is_trained and fit.foreground_terms == step.model.foreground_counts[-1]:
        at_edge["foreground"] = fit.foreground_terms
    for section, terms in at_edge.items():
        yield (
            f"The linear fit chose {terms} {section} terms, at the edge of the grid. Raise "
            f"{section}.max_terms, if the training set and the channels allow."
        )


def record_band(
    record: Record, problem: Problem, fit: LinearFit, calibration: Array | None
) -> None:
    """Say whether the band of the linear `fit` can be used."""
    section = record.sections["linear"]
    section["calibrated"] = calibration is not None
    if not section["shown"]:
        return
    if calibration is None:
        reason = problem.obstacle_to_calibration() or "calibration.realizations is 0"
        record.warnings.append(
            f"The linear band is uncalibrated ({reason}), and may be far too narrow."
        )
    # With no model, this is one of the fit's own tests.
    elif problem.model and any(test.fails for test in judge_signal_size(fit, calibration)):
        record.warnings.append(
            "Do not use the linear fit's band: the signal that it finds is unlike its training "
            "set. The chains do not rest on it. If the fit is adequate, widen that training set."
        )


def record_calibration(record: Record, problem: Problem, calibration: Array) -> None:
    """How many of the fit's sigmas hold each share of the realisations, and a record of each."""
    count = len(calibration)
    section = {
        "realizations": count,
        "folds": problem.folds,
        "median_rms": np.median(calibration["rms"]),
    }
    for level in LEVELS:
        sigma, error = sigma_level(calibration["epsilon"], level)
        section |= {f"sigma_{level}": sigma, f"sigma_{level}_error": error}
    record.sections["calibration"] = section
    names = calibration.dtype.names or ()
    record.groups["calibration"] = {name: ("realization", calibration[name]) for name in names}
    if count < _FEW:
        record.warnings.append(
            f"The calibration rests on only {count} realisations; its levels are rough."
        )
    record.say(
        f"calibration: 95% of {count:,} linear fits lie within {section['sigma_95']:.2f} sigma"
    )
