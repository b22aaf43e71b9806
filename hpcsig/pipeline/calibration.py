"""Calibrating the linear fit's error band on mock data with fresh signals and foregrounds."""

import numpy as np

from hpcsig.arrays import Array
from hpcsig.job.job import Job
from hpcsig.linear.bias import LEVELS, bias_statistic, sigma_level
from hpcsig.pipeline.mock_fits import MockFits
from hpcsig.pipeline.trained import Trained
from hpcsig.pipeline.training import train
from hpcsig.problem.problem import Problem
from hpcsig.streams import Purpose, stream

_FIELDS = {
    **dict.fromkeys(("epsilon", "rms", "chi2", "foreground_distance"), "f8"),
    **dict.fromkeys(("signal_terms", "foreground_terms", "dof"), "i4"),
}
_FEW = 200  # realisations, under which the 95% level is too rough to publish


def train_folds(job: Job, problem: Problem, trained: Trained) -> list[Trained]:
    """Return bases for each fold. Without training files, `trained` serves for all."""
    if problem.folds == 1:
        return [trained]
    return [train(job, problem.fold(k), f"signal-{k}", trained) for k in range(problem.folds)]


def _batch(problem: Problem) -> int:
    """Batches depend on the problem alone, so no bit depends on the team or on their number."""
    return int(np.clip(2**20 // problem.dataset.observation.data.size, 1, 32))


def calibrate(job: Job, problem: Problem, folds: list[Trained]) -> Array:
    """Fit the realisations, put the outcome in the result, and return a record of each."""
    count, batch = problem.settings.realizations, _batch(problem)
    with job.timed("calibration"):
        ensemble = [MockFits(fold.problem, fold.linear) for fold in folds]
        batches = range(-(-count // batch))
        results = job.collect("calibration", _fit_batch, ensemble, batches, "calibration", batch)
        records = np.concatenate(results)[:count]

    section = {"realizations": count, "folds": len(folds), "median_rms": np.median(records["rms"])}
    for level in LEVELS:
        sigma, error = sigma_level(records["epsilon"], level)
        section |= {f"sigma_{level}": sigma, f"sigma_{level}_error": error}
    job.sections["calibration"] = section
    job.groups["calibration"] = {
        name: ("realization", records[name]) for name in records.dtype.names or ()
    }
    if count < _FEW:
        job.warnings.append(
            f"The calibration rests on only {count} realisations; its levels are rough."
        )
    job.progress.say(
        f"calibration: 95% of {count:,} linear fits lie within {section['sigma_95']:.2f} sigma"
    )
    return records


def _fit_batch(folds: list[MockFits], index: int) -> Array:
    fits = folds[index % len(folds)]
    problem = fits.problem
    rng = stream(problem.settings.seed, Purpose.CALIBRATION, index)
    assert problem.signal is not None
    signals = problem.signal.fresh(rng, _batch(problem))
    fit = fits(signals, rng)
    fields = _FIELDS | ({"signal_distance": "f8"} if problem.settings.terms.with_priors else {})
    records = np.empty(len(signals), list(fields.items()))
    records["epsilon"] = bias_statistic(signals, fit.signal_mean, fit.signal_error)
    for name in list(fields)[1:]:
        records[name] = getattr(fit, name)
    return records
