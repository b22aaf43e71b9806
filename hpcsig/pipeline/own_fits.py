"""Each data set's own fit, to set beside the one that they share."""

from dataclasses import asdict, replace
from typing import Any, NotRequired, TypedDict

from hpcsig.inference.summary import intervals, limits
from hpcsig.inference.summary.goodness_of_fit import Test
from hpcsig.job.job import Job
from hpcsig.pipeline.fit import Findings, fit
from hpcsig.pipeline.record.verdict import describe_verdict
from hpcsig.pipeline.sampling import COMPARISON_STEPS, Sampled
from hpcsig.pipeline.training import Trained, train_part
from hpcsig.pipeline.variants import Workplace, run_variants
from hpcsig.pipeline.verdict import Verdict
from hpcsig.problem.alone import problem_alone
from hpcsig.problem.problem import Problem
from hpcsig.streams import fit_seed


class OwnFit(TypedDict):
    """What a checkpoint keeps of such a fit. All but `tests` and `band` go into the summary."""

    fit: dict[str, Any]
    tests: list[dict[str, Any]]
    band: NotRequired[dict[str, Any]]
    converged: NotRequired[bool]
    parameters: NotRequired[dict[str, Any]]


def fit_each(job: Job, trained: Trained) -> dict[str, OwnFit]:
    """Fit each entry of ``datasets`` alone. A signal that has no model gets no such fits."""
    problem = trained.problem
    names = [] if problem.settings.signal.model is None else problem.datasets.names
    if not names:
        return {}
    with job.timed("own fits"):
        fits = run_variants(job, _fit, trained, names, "own-fits", "fits of one data set")
    return dict(zip(names, fits, strict=True))


def with_searches_of(own_fits: dict[str, OwnFit], verdict: Verdict) -> Verdict:
    """Add to `verdict` what the `own_fits` found in their searches for unmodelled structure."""
    searches = [
        (name, Test(**test))
        for name, own_fit in own_fits.items()
        for test in own_fit["tests"]
        if test["name"] == "structure"
    ]
    return replace(verdict, further=verdict.further + searches)


def _fit(workplace: Workplace, name: str) -> OwnFit:
    whole: Trained = workplace.common
    problem = problem_alone(whole.problem, name)
    (part,) = problem.datasets.parts
    # One that shares no sky has been trained already.
    ready = [replace(each, part=part) for each in whole.parts if each.part.names == (name,)]
    trained = Trained(problem, ready or [train_part(workplace.team, part)])

    seed = fit_seed(problem.chain_seed, whole.problem.datasets.names.index(name))
    data = part.dataset.observation.data
    return _described(fit(trained, data, seed, most_steps=COMPARISON_STEPS))


def _described(findings: Findings) -> OwnFit:
    problem = findings.problem
    verdict = findings.verdict
    described = OwnFit(
        fit=describe_verdict(problem, verdict), tests=[asdict(test) for test in verdict.tests]
    )
    if findings.sampled:
        signals = findings.outputs[:, problem.outputs["signal"]]
        described["band"] = intervals.quantiles(signals.T)
        described["converged"] = findings.sampled.outcome.converged
        described["parameters"] = _parameters(problem, findings.sampled)
    return described


def _parameters(problem: Problem, sampled: Sampled) -> dict[str, Any]:
    _, prior = problem.parametric()
    samples, _ = limits.reported(prior, sampled.samples, sampled.best)
    parameters = {}
    for column, (name, label) in enumerate(problem.labels.items()):
        reading = limits.read_parameter(samples[:, column], prior, column)
        parameters[name] = {
            **intervals.describe(samples[:, column]),
            "unit": label["unit"],
            "scale": label["scale"],
            "constraint": reading.kind.value,
            **{f"limit_{level}": end for level, end in (reading.limits or {}).items()},
        }
    return parameters
