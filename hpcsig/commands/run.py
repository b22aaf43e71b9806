"""One data set through the paper's three steps, or several in one fit."""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.source import Source
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.pipeline.calibration import calibrate, train_folds
from hpcsig.pipeline.evidence import weigh
from hpcsig.pipeline.findings import fit as findings
from hpcsig.pipeline.findings.structure import record_structure
from hpcsig.pipeline.findings.training import record_training
from hpcsig.pipeline.goodness_of_fit import judge, judge_linear_fit
from hpcsig.pipeline.joint.agreement import judge_jointly
from hpcsig.pipeline.joint.alone import fit_each
from hpcsig.pipeline.joint.findings import record_agreement, record_parts, record_structures
from hpcsig.pipeline.joint.reduced import reduce_observation
from hpcsig.pipeline.reduced import Reduced
from hpcsig.pipeline.sampling import Sampled, sample_observation
from hpcsig.pipeline.trained import Trained
from hpcsig.pipeline.training import train
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem


def plan_run(source: Source) -> Plan:
    """Check the input of ``hpcsig run``."""
    problem = build_problem(source)
    return Plan.of("run", problem, _run_jointly if problem.has_datasets else _run)


def _run(job: Job, problem: Problem) -> str:
    findings.record_observation(job, problem, problem.dataset.observation)

    # Step 1: bases from the training sets, the linear fit, and the calibration of its band.
    trained = train(job, problem.observed)
    record_training(job, trained)
    reduced, ensemble = reduce_observation(trained), None
    with job.timed("linear"):
        fit = reduced.linear_fit
    if fit is not None:
        findings.record_linear(job, trained, fit)
        ensemble = _calibrate_if_possible(job, problem, trained)
        if problem.model is None:
            findings.record_goodness_of_fit(job, problem, judge_linear_fit(reduced, fit, ensemble))
            return "done"
        findings.check_linear_band(job, fit, ensemble)

    # Steps 2 and 3: from the SVD coefficients to chains, with the foreground marginalised.
    sampled = sample_observation(job, problem, reduced) if problem.model else None
    reduced = sampled.reduced if sampled else reduced.without_signal()
    best = sampled.best_curve if sampled else np.zeros(len(problem.frequencies))
    with job.timed("verdict"):
        slopes = sampled.slopes if sampled else np.empty((0, len(best)))
        findings.record_goodness_of_fit(job, problem, judge(reduced, best, ensemble, slopes))
        record_structure(job, reduced, sampled.points if sampled else best[None], job.sections)
    return _concluded(job, reduced, sampled)


def _run_jointly(job: Job, problem: Problem) -> str:
    """Several data sets skip step 1. Each is also fitted alone."""
    findings.record_observation(job, problem, problem.dataset.observation)
    trained = train(job, problem.observed)
    record_parts(job, trained)
    reduced = reduce_observation(trained)
    sampled = sample_observation(job, problem, reduced) if problem.model else None
    reduced = sampled.reduced if sampled else reduced.without_signal()
    output = sampled.best_curve if sampled else np.zeros(len(problem.frequencies))
    alone = fit_each(job, trained)
    with job.timed("verdict"):
        agreement = judge_jointly(reduced, sampled.best if sampled else None, output)
        record_agreement(job, trained, agreement, alone)
        record_structures(job, reduced, sampled.points if sampled else output[None])
    return _concluded(job, reduced, sampled)


def _concluded(job: Job, reduced: Reduced, sampled: Sampled | None) -> str:
    with job.timed("evidence"):
        weigh(job, reduced, sampled)
    if sampled is None:  # no signal, and nothing else to fit
        return "done"
    return "converged" if sampled.outcome.converged else "unconverged"


def _calibrate_if_possible(job: Job, problem: Problem, trained: Trained) -> Array | None:
    obstacle = problem.obstacle(needs_training=True)
    if obstacle or not problem.settings.realizations:
        reason = obstacle or "calibration.realizations is 0"
        job.warnings.append(
            f"The linear band is uncalibrated ({reason}), and may be far too narrow."
        )
        return None
    records = calibrate(job, problem, train_folds(job, problem, trained))
    job.sections["linear"]["calibrated"] = True
    return records
