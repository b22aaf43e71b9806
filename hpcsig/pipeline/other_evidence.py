"""Evidences that have no chains: without the signal, and under other priors."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.sampler import ChainSettings
from hpcsig.inference.evidence import Evidence
from hpcsig.inference.mcmc.metropolis import in_blocks
from hpcsig.inference.mcmc.restart import evidence_from_prior
from hpcsig.inference.posterior.coordinates import Coordinates, WorkingPosterior
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.job.job import Job
from hpcsig.parallel import stop
from hpcsig.parallel.team import Action
from hpcsig.pipeline.reduced import Reduced
from hpcsig.problem.systematics.nuisance import JointModel

_Found = TypeVar("_Found")
_SAVED = np.dtype([("log_evidence", "f8"), ("error", "f8"), ("is_sure", "?")])


def beside_no_signal(job: Job, reduced: Reduced, search: Callable[[], _Found]) -> _Found:
    """Return what the root's `search` finds. Meanwhile, another rank may do `without_signal`.

    With processes, that needs a search of its own, which is about as long. It must wait for the
    chains if they can lead it to a systematic's modes, or if a slow model needs the whole team.
    """
    problem, systematics = reduced.trained.problem, reduced.trained.systematics
    is_long = systematics.processes and problem.signal and problem.settings.chains.evidence_draws
    if not is_long or problem.settings.signal.slow or set(systematics.by_block) - {"noise"}:
        return search()
    found: list[_Found] = []
    _spread(job, "no-signal", [reduced], None, False, lambda: found.append(search()))
    return found[0]


def without_signal(job: Job, reduced: Reduced, seed_points: Array | None) -> Evidence:
    """Return :func:`of_no_signal`. Unless it is quick, it is kept in the checkpoint."""
    if reduced.trained.problem.nuisance or reduced.trained.systematics.processes:
        return _spread(job, "no-signal", [reduced], seed_points, False)[0]
    return of_no_signal(reduced)


def under_other_priors(job: Job, cases: list[Reduced], seed_points: Array | None) -> list[Evidence]:
    """Return the evidence of each of `cases`, which the team shares."""
    return _spread(job, "other-priors", cases, seed_points, bool(cases[0].trained.problem.model))


def _spread(
    job: Job,
    stage: str,
    cases: list[Reduced],
    seed_points: Array | None,
    has_signal: bool,
    meanwhile: Action = None,
) -> list[Evidence]:
    context, tasks = (cases, seed_points, has_signal), range(len(cases))
    return [
        Evidence(float(row["log_evidence"]), float(row["error"]), None if row["is_sure"] else stage)
        for (row,) in job.collect(
            stage, _weigh_again, context, tasks, uneven=not meanwhile, meanwhile=meanwhile
        )
    ]


def _weigh_again(context: tuple[list[Reduced], Array | None, bool], index: int) -> Array:
    """Estimate one more evidence. The run's own draws lead it to the modes that the run found."""
    cases, seed_points, has_signal = context
    problem = cases[index].trained.problem
    if has_signal:
        posterior = Posterior(*problem.parametric(), cases[index].likelihood)
        found = _evidence_alone(posterior, problem.settings.chains, problem.chain_seed, seed_points)
        if seed_points is not None and cases[index].averaging:
            found = cases[index].with_hypotheses(found, posterior.model(seed_points))
    else:
        found = of_no_signal(cases[index], seed_points)
    return np.array([(found.log_evidence, found.error, not found.doubt)], _SAVED)


def of_no_signal(reduced: Reduced, seed_points: Array | None = None) -> Evidence:
    """Estimate in this process the evidence of the foreground and the systematics alone."""
    problem, systematics = reduced.trained.problem, reduced.trained.systematics
    reduced = reduced.without_signal()
    if set(systematics.by_block) <= set(systematics.stages):  # which act on the signal alone
        zero = np.zeros((1, len(problem.frequencies)))
        if systematics.is_joint:
            zero = JointModel(None, 0, systematics)(np.zeros((1, len(problem.nuisance))))
        return reduced.with_hypotheses(Evidence(float(reduced.likelihood(zero)[0])), zero)
    model, prior = problem.without_signal()
    posterior = Posterior(model, prior, reduced.likelihood)
    seed_points = None if seed_points is None else seed_points[:, -len(prior.names) :]
    found = _evidence_alone(posterior, problem.settings.chains, problem.chain_seed, seed_points)
    return reduced.with_hypotheses(found)


def _evidence_alone(
    posterior: Posterior, settings: ChainSettings, seed: int, seed_points: Array | None = None
) -> Evidence:
    """Estimate ln Z in this process, from the prior alone, to about 0.05.

    `seed_points` (n, d) are draws of a posterior much like it, whose optima are then not missed.
    """
    model, coordinates = posterior.model, Coordinates.suited_to(posterior.prior)
    working = WorkingPosterior(model, coordinates, posterior.likelihood, settings.compiled)
    seed_points = None if seed_points is None else coordinates.working(seed_points)
    evidence = evidence_from_prior(in_blocks(working, stop.poll), working.prior, seed, seed_points)
    return evidence.with_error(working.prior.log_mass_error)
