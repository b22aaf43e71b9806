"""The check for missed modes: importance weights from a wider proposal.

R-hat cannot see a place that no chain has found. Such a place is one where the posterior stands
higher over the proposal than it does at nearly any of the draws.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.posterior.draws import Draws, LogProb
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.proposals.student import StudentMixture
from hpcsig.inference.tempering.weighted_sample import relative

_SEEN = 0.002  # the share of the draws that lie in what is counted as unseen
_WIDTHS, _SHARES = (1.0, 1.5, 2.5), (0.25, 0.5, 0.25)  # from its bulk to well beyond its tails
_SEED_POINTS = 8


@dataclass(frozen=True)
class MissedMass:
    """The share of the posterior that the chains have `missed`, and `seed_points` (n, d) in it.

    The share is NaN if the check could not judge.
    """

    missed: float
    seed_points: Array
    calls: int


@dataclass(frozen=True)
class Probes:
    """Draws `theta` (n, d) of some proposal, its `log_density` there, and the posterior's ln p."""

    theta: Array
    log_density: Array
    log_prob: Array


def check_for_missed_modes(
    draws: Draws,
    proposal: ProbitMixture,
    log_prob: LogProb,
    count: int,
    rng: np.random.Generator,
    known: Probes | None = None,
) -> MissedMass:
    """Look for mass that `draws` lack, with `count` new points and any that are `known`.

    One lucky point can weigh a great deal, so a find is measured again with as many more.
    """
    heights = draws.log_prob.ravel() - proposal.log_density(draws.samples)
    ceiling = np.quantile(heights, 1 - _SEEN)
    probit = proposal.probit

    calls = 0

    def probe(mixture: StudentMixture) -> Probes:
        nonlocal calls
        theta, log_density = ProbitMixture(probit, mixture).draw(rng, count)
        values = log_prob(theta)
        calls += int((values != -np.inf).sum())
        return Probes(theta, log_density, values)

    def weigh(probes: Probes) -> tuple[float, Array, Array]:
        """Return ln of the mass that the draws have seen, then the other points and their own."""
        finite = np.isfinite(probes.log_prob)
        theta = probes.theta[finite]
        values = probes.log_prob[finite]
        log_masses = values - probes.log_density[finite] - math.log(len(finite))
        unseen = values - proposal.log_density(theta) > ceiling
        return float(np.logaddexp.reduce(log_masses[~unseen])), theta[unseen], log_masses[unseen]

    wide = StudentMixture.joined([proposal.mixture.widened(w) for w in _WIDTHS], _SHARES)
    log_seen, theta, log_masses = weigh(probe(wide))
    if log_seen == -math.inf:  # no point to compare with
        return MissedMass(math.nan, theta[:0], calls)
    if known:
        _, other_theta, others = weigh(known)
        if _share(others, log_seen) > max(_share(log_masses, log_seen), _SEEN):
            theta = other_theta
            log_masses = others
    seed_points = theta[np.argsort(-log_masses, kind="stable")[:_SEED_POINTS]]
    if _share(log_masses, log_seen) > _SEEN:
        near = StudentMixture.joined([wide.moved_to(probit.z(seed_points)), wide], [0.7, 0.3])
        log_masses = np.sort(weigh(probe(near))[2])[:-1]
    return MissedMass(_share(log_masses, log_seen), seed_points, calls)


def _share(log_weights: Array, log_seen: float) -> float:
    """Return the share of the whole that `log_weights` hold, beyond what the draws put there."""
    weights = relative(np.append(log_weights, log_seen))
    return max(float(1 - weights[-1] / weights.sum()) - _SEEN, 0.0)
