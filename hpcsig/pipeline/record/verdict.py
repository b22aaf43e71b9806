"""The tests of a fit."""

from typing import Any

import numpy as np

from hpcsig.inference.summary.goodness_of_fit import psi_squared
from hpcsig.job.record import Record
from hpcsig.pipeline.verdict import Verdict
from hpcsig.problem.problem import Problem
from hpcsig.report.tables.rounding import figures


def record_verdict(record: Record, problem: Problem, verdict: Verdict) -> None:
    """Each test's probability, whether the fit is adequate, and its residual in noise levels."""
    record.sections["fit"] = describe_verdict(problem, verdict)
    record.groups["fit"] = {
        "frequency": ("frequency", problem.frequencies),
        "residual": ("spectrum frequency", verdict.residual),
    }
    if not verdict.is_adequate:
        record.warnings.append(
            "Do not trust the error bars of a fit that is not adequate. Check the noise, units, "
            "flags and training sets, and whether a component is missing. With very wide "
            "priors, the search may also have missed the best optimum."
        )


def describe_verdict(problem: Problem, verdict: Verdict) -> dict[str, Any]:
    """Return ``fit`` of the summary."""
    parts = verdict.parts.values()
    whitened = []
    in_kelvin = []
    for part in parts:
        observation = part.marginalizer.observation
        whitened.append(part.residual[observation.live])
        in_kelvin.append(observation.unwhiten(part.residual)[observation.live])
    values = np.concatenate(whitened)

    tests = verdict.tests
    failures = [test for test in tests if test.fails]
    doubts = [test for test in tests if test.is_doubtful]
    is_fitted = [dataset.systematics.noise is not None for dataset in problem.datasets.each]
    if failures:
        reason = "; ".join(test.finding for test in failures)
    elif doubts:
        reason = "; ".join(f"{t.finding} (probability {figures(t.probability)})" for t in doubts)
    elif all(is_fitted):
        reason = "the residual looks white; its size shows nothing, as the noise was fitted to it"
    else:
        reason = "the residual looks like the stated noise"
    section = {
        "reduced_chi2": values @ values / sum(part.dof for part in parts),
        "psi2": psi_squared(values),
        "residual_rms": np.sqrt(np.mean(np.concatenate(in_kelvin) ** 2)),
        "adequate": not failures,
        "reason": reason,
        "probabilities": {test.name: test.probability for test in tests},
        "failures": [test.name for test in failures],
        "doubts": [test.name for test in doubts],
        "noise_fitted": any(is_fitted),
        "given_foreground": any(dataset.foreground is None for dataset in problem.datasets.each),
    }
    if log_odds := [part.structure.log_odds for part in parts if part.structure]:
        section["structure_ln_odds"] = max(log_odds)
    return section
