"""Fitting a mixture to weighted points, so that no part of the posterior is left thinly covered.

Chains stick where the proposal is too low, so a fit that is right on average is not enough.
"""

import math
from collections.abc import Callable

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.proposals.probit import ProbitMap
from hpcsig.inference.proposals.student import StudentMixture
from hpcsig.inference.tempering.weighted_sample import WeightedSample, effective_size, resample

Fisher = Callable[[Array], Array]  # points (n, d) to Fisher matrices (n, d, d)

_POINTS = 160  # resampled, for each component allowed
_WORTH = 40  # effective points for a component, at least; twice as many once beta is 1
_LIFT = 0.5  # a point's weight is raised by this power of the target over the mixture
_OUTER, _OUTER_LIFT = 0.02, 3.0  # and by a factor, in this much of each end of each parameter


class Refit:
    """Points of `weighted` that stand for prior x L^`beta`, and how `mixture` falls short at them.

    Parameters
    ----------
    most
        Components, at any time.
    fisher
        Shapes new components, if it is given. Few points could not tell how a thin ridge runs.
    """

    def __init__(
        self,
        weighted: WeightedSample,
        beta: float,
        mixture: StudentMixture,
        most: int,
        fisher: Fisher | None,
        rng: np.random.Generator,
    ) -> None:
        self._probit = weighted.probit
        self._beta = beta
        self._mixture = mixture
        self._most = most
        self._fisher = fisher
        self._rng = rng
        weights = weighted.weights(beta)
        heaviest = int(math.sqrt(effective_size(weights))) + 1  # which must not decide the fit
        cap = np.partition(weights, -heaviest)[-heaviest] if heaviest < len(weights) else 0
        weights = np.minimum(weights, cap or 1.0)
        lack = weighted.log_target(beta) - np.log(mixture.density(weighted.z))
        lack -= weights @ lack / weights.sum()
        weights *= np.exp(_LIFT * np.clip(lack, 0, 4))
        if beta == 1:
            sample = weighted.z[resample(weights, 2000, rng)]
            low, high = np.quantile(sample, [_OUTER, 1 - _OUTER], axis=0)
            weights[((weighted.z < low) | (weighted.z > high)).any(axis=1)] *= _OUTER_LIFT

        chosen, counts = np.unique(resample(weights, _POINTS * most, rng), return_counts=True)
        self._points = weighted.z[chosen]
        self._worth = effective_size(counts.astype(float))
        self._weights = counts * self._worth / counts.sum()
        self._need = counts * np.exp(np.clip(lack[chosen], -20, 5))

    def fitted(self, may_grow: bool) -> StudentMixture:
        """Replace idle components with new ones where they are needed, and fit them all."""
        mixture = self._mixture
        size = self._points.shape[1]
        each = max(_WORTH, size * size / 2) * (2 if self._beta == 1 else 1)
        wanted = min(int(self._worth / each), self._most if may_grow else 0)
        kept = max(int((mixture.weights * self._worth >= 2).sum()), 1)
        new = min(wanted - kept, max(kept, 3))
        if new <= 0:
            new = -(-kept // 8) if kept > 4 else 0
            kept = min(kept, self._most) - new
        mixture = mixture[np.argsort(-mixture.weights, kind="stable")[:kept]]
        if new > 0:
            share = new / (new + kept) / 2
            seeds = self._at(self._neediest(new), mixture)
            mixture = StudentMixture.joined([mixture, seeds], [1 - share, share])
        return mixture.refitted(self._points, self._weights)

    def tails(self, mixture: StudentMixture, most: int) -> StudentMixture:
        """Return components at the outermost and the neediest points. They creep along ridges."""
        points = self._points
        outermost = np.append(points.argmin(axis=0), points.argmax(axis=0))
        chosen = np.union1d(outermost, self._neediest(len(outermost)))
        return self._at(self._rng.permutation(chosen)[:most], mixture)

    def _neediest(self, count: int) -> Array:
        size = len(self._need)
        odds = self._need / self._need.sum()
        return self._rng.choice(size, min(count, size), replace=False, p=odds)

    def _at(self, chosen: Array, mixture: StudentMixture) -> StudentMixture:
        z = self._points[chosen]
        return shaped(mixture.moved_to(z), self._probit, self._fisher, self._beta)


def shaped(
    seeds: StudentMixture, probit: ProbitMap, fisher: Fisher | None, beta: float
) -> StudentMixture:
    """Make `seeds` as thin as L^`beta` is at their centres, if `fisher` can tell."""
    if fisher is None:
        return seeds
    slopes = probit.slopes(seeds.means)
    matrices = fisher(probit.theta(seeds.means))
    return seeds.thinned(beta * matrices * slopes[:, :, None] * slopes[:, None, :])
