"""A survey of the whole posterior, by tempering from the prior, that ends in a proposal.

Each stage fits a mixture to the pool under prior x L^beta, and adds a batch of its draws. Beta
rises from 0 to 1 as fast as the weights allow, so optima and ridges are met while they are wide.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.chart import Charted
from hpcsig.inference.draws import LogProb
from hpcsig.inference.mixture import Mixture
from hpcsig.inference.pool import Pool, effective_size, relative, resample
from hpcsig.inference.student import StudentMixture
from hpcsig.signals.priors import Prior

_KEPT_SIZE = 0.4  # of the pool's effective size, by a rise of beta
_MOST_STAGES = 120
_GROWTH = 0.2  # a batch over the calls before it, once beta is 1
_GOOD_FIT = 0.6  # the efficiency at which a mixture needs no more components
_ITERATIONS = 8
_LIFT = 0.5
_FLAT = 0.7
_OUTER, _OUTER_BOOST = 0.02, 3.0
_BAG = 2


@dataclass(frozen=True)
class Effort:
    """How much a survey may spend.

    Attributes
    ----------
    batch
        Points in a stage.
    goal
        It ends when its calls at beta = 1, times the square of their efficiency, reach this.
        So the worse a posterior is to fit, the more it spends.
    most
        Calls at beta = 1, after which it ends in any case.
    components
        The most in a mixture.
    """

    batch: int
    goal: float
    most: int
    components: int

    def times(self, factor: float) -> "Effort":
        """Return a greater effort."""
        more = math.ceil(self.components * min(factor, 4) ** 0.5)
        return Effort(int(self.batch * factor), self.goal * factor, int(self.most * factor), more)


class Survey:
    """Surveys `log_prob`, which maps points (n, d) to ln (prior x L), or to NaN.

    Attributes
    ----------
    calls
        The points inside the prior at which it has asked for `log_prob`.
    """

    def __init__(
        self, log_prob: LogProb, prior: Prior, effort: Effort, rng: np.random.Generator
    ) -> None:
        self._log_prob, self._effort, self._rng = log_prob, effort, rng
        self._pool = Pool(prior)
        self._beta = self._efficiency = 0.0
        self._proposals: list[StudentMixture] = []
        self._mixture: StudentMixture
        self.calls = 0

    def temper(self, theta: Array, log_prob: Array) -> None:
        """Go to beta = 1 from draws `theta` of the prior, at which `log_prob` is known."""
        pool, batch = self._pool, self._effort.batch
        pool.add(theta, log_prob, None)
        self._mixture = StudentMixture.around(pool.chart.z(theta))
        for _ in range(_MOST_STAGES):
            size = effective_size(pool.weights(self._beta))
            self._beta = pool.cooled(self._beta, max(_KEPT_SIZE * size, batch / 10))
            if self._beta == 1 or not size:
                break
            self._sample(self._refit(), batch)
        self._beta = 1.0

    def resume(self, earlier: Charted) -> None:
        """Begin at beta = 1, from the proposal of an earlier survey."""
        self._beta, self._mixture = 1.0, earlier.mixture
        self._sample(earlier.mixture, 4 * self._effort.batch)

    def visit(self, optima: Mixture) -> None:
        """Look about `optima`, which may be too narrow for tempering to have met."""
        chart, size, parts = self._pool.chart, optima.means.shape[1], []
        for mean, factor in zip(optima.means, optima.factors, strict=True):
            theta = mean + self._rng.standard_normal((40 * size, size)) @ factor.T
            parts.append(StudentMixture.around(chart.z(chart.reflected(theta))))
        self._include(StudentMixture.joined(parts, optima.weights.tolist()))

    def follow(self, leads: Array) -> None:
        """Look about the points `leads` (n, d), which an earlier proposal seldom reached."""
        self._include(self._mixture.moved_to(self._pool.chart.z(leads)))

    def refine(self) -> Charted:
        """Improve the fit at beta = 1 for as long as that pays, and return the proposal."""
        effort, spent, efficiencies = self._effort, 0, [0.0]
        while spent * min(efficiencies[-2:]) ** 2 < effort.goal and spent < effort.most:
            count = max(effort.batch, int(_GROWTH * spent))
            self._sample(self._refit(), count)
            spent += count
            efficiencies.append(self._efficiency)
        # Two fits seldom leave the same gap.
        last = [self._refit(), *self._proposals[:-_BAG:-1]]
        return Charted(self._pool.chart, StudentMixture.joined(last, [1 / len(last)] * len(last)))

    def starts(self, count: int) -> tuple[Array, Array]:
        """Return `count` points (count, d) drawn from the pool, and `log_prob` there."""
        pool = self._pool
        chosen = self._rng.permutation(resample(pool.weights(1.0), count, self._rng))
        z = pool.z[chosen]
        return pool.chart.theta(z), pool.log_target(1.0)[chosen] - pool.chart.log_volume(z)

    def _include(self, others: StudentMixture) -> None:
        self._sample(others, self._effort.batch // 2)
        self._mixture = StudentMixture.joined([self._mixture, others], [0.9, 0.1])

    def _sample(self, proposal: StudentMixture, count: int) -> None:
        """Add `count` draws to the pool. Their own weights are a fair test of the `proposal`."""
        theta, log_density = Charted(self._pool.chart, proposal).draw(self._rng, count)
        values = self._log_prob(theta)
        self.calls += int((values != -np.inf).sum())
        self._pool.add(theta, values, proposal)
        if len(self._pool.z):
            self._pool.prune(self._beta)
        self._proposals.append(proposal)
        if self._beta == 1:
            log_weights = np.where(np.isfinite(values), values - log_density, -np.inf)
            self._efficiency = effective_size(relative(log_weights)) / count

    def _refit(self) -> StudentMixture:
        """Fit the mixture to the pool, and return it as a proposal."""
        pool, mixture, size = self._pool, self._mixture, self._pool.z.shape[1]
        weights = pool.weights(self._beta)
        if not weights.any():
            return mixture
        heaviest = int(math.sqrt(effective_size(weights))) + 1  # which must not decide the fit
        cap = np.partition(weights, -heaviest)[-heaviest]
        weights = np.minimum(weights, cap or 1.0)
        # A chain sticks where the proposal is too thin, so those places count for more.
        lack = pool.log_target(self._beta) - np.log(mixture.density(pool.z))
        lack -= weights @ lack / weights.sum()
        weights *= np.exp(_LIFT * np.clip(lack, 0, 4))
        if self._beta == 1:
            weights *= self._emphasis(weights)

        draws = 200 * self._effort.components
        chosen, counts = np.unique(resample(weights, draws, self._rng), return_counts=True)
        points, worth = pool.z[chosen], effective_size(counts.astype(float))
        wanted = min(self._effort.components, int(worth / max(50, size * size)))
        if self._efficiency > _GOOD_FIT:
            wanted = min(wanted, len(mixture))
        need = counts * np.exp(np.clip(lack[chosen], -20, 5))
        mixture = self._renewed(mixture, points, need, max(wanted, 1), worth)
        self._mixture = mixture.refitted(points, counts * worth / draws, _ITERATIONS)
        return self._mixture.evened(_FLAT)

    def _emphasis(self, weights: Array) -> Array:
        """Return a factor for each point, which favours the places where intervals end."""
        z = self._pool.z
        ordered = np.sort(z[resample(weights, 2000, self._rng)], axis=0)
        low, high = ordered[int(2000 * _OUTER)], ordered[-int(2000 * _OUTER)]
        return np.where(((z < low) | (z > high)).any(axis=1), _OUTER_BOOST, 1.0)

    def _renewed(
        self, mixture: StudentMixture, points: Array, need: Array, wanted: int, worth: float
    ) -> StudentMixture:
        """Drop idle components, and grow towards `wanted` with new ones where the `need` is."""
        order = np.argsort(-mixture.weights, kind="stable")
        kept = max(int((mixture.weights * worth >= 2).sum()), 1)
        new = min(wanted - kept, max(kept, 3))
        if new <= 0:
            new = -(-kept // 8) if kept > 4 else 0
            kept = min(kept - new, self._effort.components)
        mixture, new = mixture[order[:kept]], min(new, len(points))
        if not new:
            return mixture
        places = points[self._rng.choice(len(points), new, replace=False, p=need / need.sum())]
        share = new / (new + kept) / 2
        return StudentMixture.joined([mixture, mixture.moved_to(places)], [1 - share, share])
