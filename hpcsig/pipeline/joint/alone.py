"""Each data set's own fit, to set beside the joint one."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from hpcsig.arrays import spread_indices
from hpcsig.inference.summary import intervals, limits
from hpcsig.job.job import Job
from hpcsig.parallel.team import Team
from hpcsig.pipeline.findings.fit import describe_fit
from hpcsig.pipeline.goodness_of_fit import judge
from hpcsig.pipeline.reduced import Reduced
from hpcsig.pipeline.sampling import sample_alone, signal_slopes
from hpcsig.pipeline.start import draw_prior_samples
from hpcsig.pipeline.trained import Trained
from hpcsig.pipeline.training import train_without_signal
from hpcsig.problem.parts import datasets_of, problem_of
from hpcsig.streams import fit_seed

_MOST_STEPS = 20_000  # a fit that is shown for comparison must not hold up the real one
_CURVES = 256  # draws that make the band of signals


def fit_each(job: Job, trained: Trained) -> dict[str, dict[str, Any]]:
    """Return each data set's summary, with its `tests` and its `band` of signals, by name."""
    names = list(datasets_of(trained.problem).members)
    with job.timed("own fits"):
        found = job.collect_documents("own-fits", _fit, trained, names, "fits of one data set")
    return dict(zip(names, found, strict=True))


def _fit(whole: Trained, name: str) -> dict[str, Any]:
    datasets = datasets_of(whole.problem)
    ready = {part.names: own for part, own in zip(datasets.parts, whole.parts, strict=True)}
    trained = ready.get((name,)) or train_without_signal(
        Team(), problem_of(whole.problem, datasets.members[name])
    )
    problem, found = trained.problem, dict[str, Any]()
    seed = fit_seed(problem.chain_seed, list(datasets.members).index(name))
    reduced = Reduced(trained, trained.observation.data, seed)
    if problem.model is None:
        best = np.zeros(len(problem.frequencies))
        judged = judge(reduced.without_signal(), best, None, np.empty((0, len(best))))
    else:
        (model, prior), schedule = problem.parametric(), problem.settings.chains.schedule
        schedule = replace(schedule, max_steps=min(schedule.max_steps, _MOST_STEPS))
        sampled = sample_alone(reduced, draw_prior_samples(problem, model), schedule)
        slopes = signal_slopes(problem, model, sampled.best, sampled.best_curve)
        judged = judge(sampled.reduced, sampled.best_curve, None, slopes)
        curves = model(sampled.samples[spread_indices(len(sampled.samples), _CURVES)])
        found["band"] = intervals.quantiles(curves[:, problem.outputs["signal"]].T)
        found["converged"], found["parameters"] = sampled.outcome.converged, {}
        samples, _ = limits.reported(prior, sampled.samples, sampled.best)
        for column, (parameter, label) in enumerate(problem.labels.items()):
            reading = limits.read_parameter(samples[:, column], prior, column)
            found["parameters"][parameter] = (
                intervals.describe(samples[:, column])
                | {key: label[key] for key in ("unit", "scale")}
                | {"constraint": reading.kind.value}
                | {f"limit_{level}": end for level, end in (reading.limits or {}).items()}
            )
    fit = describe_fit([judged], judged.tests, [problem.dataset])
    return found | {"fit": fit, "tests": [asdict(test) for test in judged.tests]}
