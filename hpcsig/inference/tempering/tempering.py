"""Tempered importance sampling, which ends in a proposal for the whole posterior.

Each stage fits a mixture to all the points so far under prior x L^beta, and adds a batch of its
draws: adaptive multiple importance sampling (Cornuet et al. 2012). Beta rises from 0 to 1 (as in
Del Moral et al. 2006) as fast as the weights allow, so modes are met while they are wide.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.posterior.draws import LogProb
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.proposals.student import StudentMixture
from hpcsig.inference.tempering import weighted_sample
from hpcsig.inference.tempering.refit import Fisher, Refit, shaped
from hpcsig.inference.tempering.screener import Screener
from hpcsig.inference.tempering.weighted_sample import WeightedSample, effective_size, relative
from hpcsig.signals.priors import Prior

_KEPT_SIZE = 0.4  # of the points' effective size, by a rise of beta
_MOST_STAGES = 200
_GROWTH = 0.2  # a batch over the calls before it, once beta is 1
_GOOD_FIT = 0.45  # the efficiency at which a mixture needs no more components
_GOOD_SCREEN = 0.85  # the efficiency at which no more calls on a surrogate could be repaid
_REHEARSED = 0.75  # the share of a proposal that may be fitted to the surrogate alone
_PASSES = 3000  # through the last screen, which measure its rate, and so the evidence, to 1%
_EVENNESS = 0.7  # the power on the weights, so that a light mode gets draws enough to be fitted


@dataclass(frozen=True)
class Effort:
    """How much a tempering may spend.

    Attributes
    ----------
    batch
        Points in a stage.
    least
        The points' effective size, below which beta waits. With too few, light modes die out.
    goal
        It ends when its calls at beta = 1, times the square of their efficiency, reach this.
        So the worse a posterior is to fit, the more it spends.
    most
        Calls at beta = 1, after which it ends in any case.
    components
        The most in a mixture.
    tails
        The share of a proposal that goes to tail components, once beta is 1.
    """

    batch: int
    least: float
    goal: float
    most: int
    components: int
    tails: float = 0.2

    def times(self, factor: float) -> "Effort":
        """Return a greater effort."""
        more = math.ceil(self.components * min(factor, 4) ** 0.5)
        batch = int(self.batch * factor)
        most = int(self.most * factor)
        return Effort(batch, self.least * factor, self.goal * factor, most, more, self.tails)

    def for_rehearsal(self) -> "Effort":
        """Return the effort to spend on a surrogate, whose points are cheap, at each stage."""
        return replace(self.times(3), goal=self.goal, most=self.most, tails=Effort.tails)


class Tempering:
    """Tempers `log_prob`, which maps points (n, d) to ln (prior x L), or to NaN.

    With a `screener`, whose own `log_prob` this must be, the draws of each stage are screened.

    Attributes
    ----------
    calls
        Of the model, for `log_prob` inside the prior and for `fisher`.
    stalled_at
        The beta from which it had to jump to 1, if it did.
    """

    def __init__(
        self,
        log_prob: LogProb,
        prior: Prior,
        effort: Effort,
        rng: np.random.Generator,
        fisher: Fisher | None = None,
        screener: Screener | None = None,
    ) -> None:
        self._prior = prior
        self._screener = screener
        self._rehearsed: list[StudentMixture] = []
        self._uncounted = fisher
        self._log_prob = log_prob
        self._effort = effort
        self._rng = rng
        self._weighted = WeightedSample(prior)
        self._beta = self._efficiency = 0.0
        self._last: StudentMixture  # proposal
        self._mixture: StudentMixture
        self.calls = 0
        self.stalled_at: float | None = None

    def temper(self, theta: Array, log_prob: Array, at_once: bool = False) -> None:
        """Go to beta = 1 from draws `theta` of the prior, at which `log_prob` is known.

        Going there `at_once` finds wide modes alone, so the narrow ones must then be visited.
        """
        weighted = self._weighted
        batch = self._effort.batch
        weighted.add(theta, log_prob, None)
        self._mixture = StudentMixture.around(weighted.probit.z(theta))
        if at_once:
            self._beta = 1.0
            return
        for _ in range(_MOST_STAGES):
            size = effective_size(weighted.weights(self._beta))
            self._beta = weighted.next_beta(self._beta, max(_KEPT_SIZE * size, self._effort.least))
            if self._beta == 1 or not size:
                break
            self._sample(self._screened(self._refit(), batch), batch)
        if self._beta < 1:
            self.stalled_at = self._beta
            self._beta = 1.0

    def resume(self, earlier: StudentMixture) -> None:
        """Go on at beta = 1 from an earlier proposal, in the prior's probit coordinates."""
        self._beta = 1.0
        self._mixture = earlier
        self._sample(self._plain(earlier), 4 * self._effort.batch)

    def visit(self, optima: GaussianMixture) -> None:
        """Look about `optima`, which may be too narrow for tempering to have met."""
        self._include(self.converted(optima))

    def converted(self, gaussians: GaussianMixture) -> StudentMixture:
        """Return a mixture in the prior's probit coordinates that is like `gaussians`."""
        probit = self._weighted.probit
        size = gaussians.means.shape[1]
        parts = []
        for mean, factor in zip(gaussians.means, gaussians.factors, strict=True):
            theta = mean + self._rng.standard_normal((40 * size, size)) @ factor.T
            parts.append(StudentMixture.around(probit.z(probit.reflected(theta))))
        return StudentMixture.joined(parts, gaussians.weights.tolist())

    def follow(self, seed_points: Array) -> None:
        """Look about the points `seed_points` (n, d), which an earlier proposal seldom reached."""
        probit = self._weighted.probit
        moved = self._mixture.moved_to(probit.z(seed_points))
        self._include(shaped(moved, probit, self._fisher, 1.0))

    def cover(self, draws: Array) -> None:
        """Look about `draws` (n, d) of a posterior that is much like this one."""
        z = self._weighted.probit.z(draws)
        seeds = StudentMixture.around(z).moved_to(z[spread_indices(len(z), 1 + len(z) // 64)])
        self._include(seeds.refitted(z, np.ones(len(z)), 30))

    def refine(self) -> ProbitMixture:
        """Improve the fit at beta = 1 for as long as that pays, and return the proposal."""
        effort = self._effort
        spent = 0
        efficiencies = [0.0]
        while spent * min(efficiencies[-2:]) ** 2 < effort.goal and spent < effort.most:
            count = max(effort.batch, int(_GROWTH * spent))
            self._sample(self._screened(self._rehearse(self._refit()), count), count)
            spent += count
            efficiencies.append(self._efficiency)
            if self._screener and self._efficiency > _GOOD_SCREEN:
                break
        # Two fits seldom leave the same gap.
        last = StudentMixture.joined([self._last, self._rehearse(self._refit())], [0.5, 0.5])
        return self._screened(last, _PASSES)

    def starts(self, count: int) -> tuple[Array, Array]:
        """Return `count` points (count, d) resampled by weight, and `log_prob` there."""
        weighted = self._weighted
        chosen = self._rng.permutation(
            weighted_sample.resample(weighted.weights(1.0), count, self._rng)
        )
        z = weighted.z[chosen]
        log_prob = weighted.log_target(1.0)[chosen] - weighted.probit.log_volume(z)
        return weighted.probit.theta(z), log_prob

    def _include(self, others: StudentMixture) -> None:
        self._sample(self._plain(others), self._effort.batch // 2)
        self._mixture = StudentMixture.joined([self._mixture, others], [0.9, 0.1])
        self._efficiency = 0.0

    def _plain(self, mixture: StudentMixture) -> ProbitMixture:
        return ProbitMixture(self._weighted.probit, mixture)

    def _screened(self, mixture: StudentMixture, passes: int) -> ProbitMixture:
        plain = self._plain(mixture)
        screener = self._screener
        return screener.screened(plain, self._beta, passes, self._rng) if screener else plain

    def _rehearse(self, mixture: StudentMixture) -> StudentMixture:
        """Refine `mixture` on the surrogate, which costs no calls, if that can be trusted."""
        screener = self._screener
        if not (screener and screener.is_trusted(1.0)):
            return mixture
        effort = self._effort.for_rehearsal()
        rehearsal = Tempering(screener.predicted(), self._prior, effort, self._rng, self._fisher)
        parts = [mixture, *self._rehearsed]
        rehearsal.resume(StudentMixture.joined(parts, [1 / len(parts)] * len(parts)))
        self._rehearsed = [rehearsal.refine().mixture]
        return StudentMixture.joined([mixture, *self._rehearsed], [1 - _REHEARSED, _REHEARSED])

    def _sample(self, proposal: ProbitMixture, count: int) -> None:
        """Add `count` draws. Their own weights are a fair test of the `proposal`."""
        theta, log_density = proposal.draw(self._rng, count)
        values = self._log_prob(theta)
        self.calls += int((values != -np.inf).sum())
        self._weighted.add(theta, values, proposal)
        if len(self._weighted.z):
            self._weighted.prune(self._beta)
        self._last = proposal.mixture
        if self._beta == 1:
            log_weights = np.where(np.isfinite(values), values - log_density, -np.inf)
            self._efficiency = effective_size(relative(log_weights)) / count

    def _refit(self) -> StudentMixture:
        """Fit the mixture to the points, and return it as a proposal."""
        weighted = self._weighted
        effort = self._effort
        if not len(weighted.z):
            return self._mixture
        refit = Refit(
            weighted, self._beta, self._mixture, effort.components, self._fisher, self._rng
        )
        self._mixture = refit.fitted(may_grow=self._efficiency < _GOOD_FIT)
        proposal = self._mixture.evened(_EVENNESS)
        if self._beta < 1:
            return proposal
        tails = refit.tails(self._mixture, effort.batch // 40)
        return StudentMixture.joined([proposal, tails], [1 - effort.tails, effort.tails])

    @property
    def _fisher(self) -> Fisher | None:
        """It is not stored, since that cycle would keep all the points until garbage is sought."""
        return self._uncounted and partial(self._counted, self._uncounted)

    def _counted(self, fisher: Fisher, theta: Array) -> Array:
        self.calls += theta.size + len(theta)
        return fisher(theta)
