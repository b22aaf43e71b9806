"""How often the posterior's intervals hold the truth, over blind fits of many realisations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.source import Source
from hpcsig.errors import InputError, at_key
from hpcsig.inference import statistics
from hpcsig.inference.schedule import SamplerSettings
from hpcsig.inference.start import Bank
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.linear.bias import LEVELS
from hpcsig.pipeline.calibration import calibrate, train_folds
from hpcsig.pipeline.sampling import sample_alone
from hpcsig.pipeline.start import compile_kernels, make_bank, spread_model
from hpcsig.pipeline.trained import Trained
from hpcsig.pipeline.training import record_training, train
from hpcsig.pipeline.verdict import judge
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem
from hpcsig.streams import fit_seed

_EACH_PARAMETER = (
    "truth",
    "median",
    "rank",
    *(f"{e}_{n}" for n in LEVELS for e in ("lower", "upper")),
)
_WRONG = 4.0  # sigma
_EACH_FIT = {"converged": "?", "adequate": "?", "steps": "i8", "max_steps": "i8", "rhat": "f8"}


@dataclass(frozen=True)
class _Ensemble:
    folds: list[Trained]
    bank: Bank
    calibration: Array | None
    settings: SamplerSettings


def plan_coverage(source: Source) -> Plan:
    """Check the input of ``hpcsig coverage``."""
    problem = build_problem(source)
    with at_key(f"{source.name}: coverage"):
        problem.parametric()
        _settings(problem)
        if obstacle := problem.obstacle(needs_training=False):
            raise InputError(f"{obstacle}, so there is nothing to draw realisations from.")
    return Plan.of("coverage", problem, _coverage)


def _settings(problem: Problem) -> SamplerSettings:
    most = min(problem.settings.chains.schedule.max_steps, problem.settings.coverage.max_steps)
    return replace(problem.settings.chains.schedule, max_steps=most)


def _coverage(job: Job, problem: Problem) -> str:
    if "beam" in problem.settings.document["data"]:
        job.warnings.append(
            "Each fit draws a beam of its own; data.beam sets only the noise level."
        )
    trained = train(job, problem)
    record_training(job, trained)
    folds = train_folds(job, problem, trained)
    can_calibrate = problem.settings.realizations and not problem.obstacle(needs_training=True)
    calibration = calibrate(job, problem, folds) if can_calibrate else None
    with job.timed("fits"):
        for fold in folds:  # once, on the root
            _ = fold.signal and fold.linear, fold.marginalizer, fold.joint
        compile_kernels()
        bank, settings = make_bank(problem, spread_model(job, problem)), _settings(problem)
        done = job.checkpoint.results["coverage"]
        for index, (record,) in list(done.items()):  # a resume may allow these more steps
            was_cut = (
                not record["converged"] or record["steps"] + settings.thin > record["max_steps"]
            )
            if was_cut and record["max_steps"] < settings.max_steps:
                del done[index]
        ensemble, fits = (
            _Ensemble(folds, bank, calibration, settings),
            range(problem.settings.coverage.fits),
        )
        records = np.concatenate(job.collect("coverage", _fit, ensemble, fits, "fits", uneven=True))
    _record(job, problem, records)
    return "done"


def _fit(ensemble: _Ensemble, index: int) -> Array:
    trained = ensemble.folds[index % len(ensemble.folds)]
    problem, settings = trained.problem, ensemble.settings
    truth, _, data = problem.realization(index)

    fit = trained.fit(data)
    seed = fit_seed(problem.settings.seed, index)
    sampled = sample_alone(trained, ensemble.bank, fit, data, settings, seed)
    outcome, samples, curve = sampled.outcome, sampled.samples, sampled.best_curve
    verdict = judge(trained, fit, data, curve, ensemble.calibration)

    fields = [*_EACH_FIT.items(), *((name, "f8", truth.shape) for name in _EACH_PARAMETER)]
    record = np.empty(1, fields)
    record["converged"], record["adequate"] = outcome.converged, verdict.is_adequate
    record["steps"], record["max_steps"] = outcome.state.drawn * settings.thin, settings.max_steps
    record["rhat"] = np.max([found.rhat for found in outcome.diagnostics])
    record["truth"], record["rank"] = truth, (samples < truth).mean(axis=0)
    for name, values in statistics.quantiles(samples.T).items():
        record[name] = values
    return record


def _pulls(records: Array) -> Array:
    """Return each truth's distance from the median, in sigmas of the 95% interval on its side."""
    offset = records["truth"] - records["median"]
    end = np.where(offset > 0, records["upper_95"], records["lower_95"])
    return 1.96 * np.abs(offset) / np.maximum(np.abs(end - records["median"]), 1e-300)


def _record(job: Job, problem: Problem, records: Array) -> None:
    fits, unconverged = len(records), np.flatnonzero(~records["converged"])
    parameters: dict[str, dict[str, Any]] = {}
    for i, name in enumerate(problem.labels):
        truth = records["truth"][:, i]
        found: dict[str, Any] = {}
        for level in LEVELS:
            lower, upper = records[f"lower_{level}"][:, i], records[f"upper_{level}"][:, i]
            found[f"within_{level}"] = np.mean((lower <= truth) & (truth <= upper))
            found[f"half_width_{level}"] = np.quantile((upper - lower) / 2, [0.16, 0.5, 0.84])
        parameters[name] = found | {
            "rank_histogram": np.histogram(records["rank"][:, i], 20, (0, 1))[0],
            "uniformity_p": statistics.uniformity(records["rank"][:, i]),
            "calibrated": all(
                statistics.is_calibrated(found[f"within_{n}"], n, fits) for n in (68, 95)
            ),
            "unit": problem.labels[name]["unit"],
        }
    flagged, signal = int((~records["adequate"]).sum()), len(problem.labels) - len(problem.nuisance)
    misled = np.flatnonzero(
        (_pulls(records)[:, :signal] > _WRONG).any(axis=1) & records["adequate"]
    )
    failing = [name for name, found in parameters.items() if not found["calibrated"]]
    job.sections["coverage"] = {
        "fits": fits,
        "unconverged": len(unconverged),
        "unconverged_fits": unconverged,
        "inadequate": flagged,
        "flagged": flagged,
        "misled": len(misled),
        "misled_fits": misled,
        "calibrated": not failing and len(unconverged) <= fits / 100,
        "parameters": parameters,
    }
    job.groups["coverage"] = {
        **{name: ("fit", records[name]) for name in _EACH_FIT if name != "max_steps"},
        **{name: ("fit parameter", records[name]) for name in _EACH_PARAMETER},
    }
    if failing:
        job.warnings.append(
            f"The intervals of {', '.join(failing)} do not hold the truth as often as they claim."
        )
    if len(unconverged):
        job.warnings.append(
            f"{len(unconverged)} of {fits} fits did not converge, and are counted as they stand. "
            f"`hpcsig run CONFIG --set data.realization={unconverged[0]}` repeats one alone."
        )
