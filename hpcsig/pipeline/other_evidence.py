"""Evidences that have no chains: without the signal, and under other priors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.evidence import Evidence
from hpcsig.inference.mcmc.metropolis import in_blocks
from hpcsig.inference.mcmc.restart import evidence_from_prior
from hpcsig.inference.posterior.coordinates import Coordinates, WorkingPosterior
from hpcsig.job.job import Job
from hpcsig.parallel import stop
from hpcsig.parallel.team import Action
from hpcsig.pipeline.summed import Reduced
from hpcsig.problem.systematics.nuisance import NuisanceModel
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

_Found = TypeVar("_Found")
_SAVED = np.dtype([("log_evidence", "f8"), ("error", "f8"), ("is_sure", "?")])


@dataclass(frozen=True)
class _Cases:
    """Evidences for the team to estimate: one for each of `reduced`, `with_signal` or without.

    Any `seed_points` (n, d) are draws of a similar posterior, whose modes are then not missed.
    """

    reduced: list[Reduced]
    with_signal: bool
    seed_points: Array | None = None


def beside_no_signal(job: Job, reduced: Reduced, search: Callable[[], _Found]) -> _Found:
    """Return what the root's `search` finds. Meanwhile, another rank may weigh no signal.

    With processes, that evidence needs a search of its own, which is about as long as the root's.
    It is left in the checkpoint, where :func:`without_signal` will find it. It cannot be begun so
    early if the chains' draws could lead it to a systematic's modes, or if a slow model needs the
    whole team.
    """
    problem = reduced.problem
    settings = problem.settings
    systematics = problem.datasets.systematics
    is_long = systematics.has_processes and problem.signal and settings.chains.evidence_draws
    may_have_modes = set(systematics.priors) != set(systematics.noise_levels)
    if not is_long or may_have_modes or settings.signal.pace.is_costly:
        return search()
    results: list[_Found] = []
    cases = _Cases([reduced], with_signal=False)
    _spread(job, "no-signal", cases, meanwhile=lambda: results.append(search()))
    return results[0]


def without_signal(job: Job, reduced: Reduced, seed_points: Array | None) -> Evidence:
    """Return :func:`of_no_signal`. Unless it is quick, it is kept in the checkpoint."""
    problem = reduced.problem
    if not (problem.nuisance or problem.datasets.systematics.has_processes):
        return of_no_signal(reduced)
    (evidence,) = _spread(job, "no-signal", _Cases([reduced], False, seed_points))
    return evidence


def under_other_priors(
    job: Job, changed: list[Reduced], seed_points: Array | None
) -> list[Evidence]:
    """Return the evidence of each of `changed`, which the team shares."""
    with_signal = changed[0].problem.model is not None
    return _spread(job, "other-priors", _Cases(changed, with_signal, seed_points))


def _spread(job: Job, stage: str, cases: _Cases, meanwhile: Action = None) -> list[Evidence]:
    """Have the team estimate whichever `cases` the checkpoint lacks under `stage`."""
    tasks = range(len(cases.reduced))
    saved = job.collect(stage, _weigh, cases, tasks, uneven=not meanwhile, meanwhile=meanwhile)
    evidences = []
    for (row,) in saved:
        doubt = None if row["is_sure"] else "its estimate is in doubt"  # the cause is not saved
        evidences.append(Evidence(float(row["log_evidence"]), float(row["error"]), doubt))
    return evidences


def _weigh(cases: _Cases, index: int) -> Array:
    reduced = cases.reduced[index]
    seed_points = cases.seed_points
    if cases.with_signal:
        model, prior = reduced.problem.parametric()
        evidence = _by_tempering(reduced, model, prior, seed_points)
        if seed_points is not None and reduced.problem.datasets.systematics.has_processes:
            evidence = reduced.with_error_of_hypotheses(evidence, model(seed_points))
    else:
        evidence = of_no_signal(reduced, seed_points)
    return np.array([(evidence.log_evidence, evidence.error, not evidence.doubt)], _SAVED)


def of_no_signal(reduced: Reduced, seed_points: Array | None = None) -> Evidence:
    """Estimate in this process the evidence of the foreground and the systematics alone."""
    problem = reduced.problem
    systematics = problem.datasets.systematics
    reduced = reduced.without_signal()
    if systematics.act_on_signal_alone:  # so there is nothing to integrate over
        outputs = NuisanceModel(None, 0, systematics)(np.zeros((1, len(problem.nuisance))))
        evidence = Evidence(float(reduced.likelihood(outputs)[0]))
        return reduced.with_error_of_hypotheses(evidence, outputs)
    model, prior = problem.without_signal()
    if seed_points is not None:
        seed_points = seed_points[:, -len(prior.names) :]
    return reduced.with_error_of_hypotheses(_by_tempering(reduced, model, prior, seed_points))


def _by_tempering(
    reduced: Reduced, model: Model, prior: Prior, seed_points: Array | None
) -> Evidence:
    """Estimate ln Z to about 0.05, by tempering from the prior and about any `seed_points`."""
    coordinates = Coordinates.suited_to(prior)
    is_compiled = reduced.problem.settings.chains.compiled
    posterior = WorkingPosterior(model, coordinates, reduced.likelihood, is_compiled)
    if seed_points is not None:
        seed_points = coordinates.working(seed_points)
    log_prob = in_blocks(posterior, stop.poll)
    evidence = evidence_from_prior(log_prob, posterior.prior, reduced.seed, seed_points)
    return evidence.with_error(posterior.prior.log_mass_error)
