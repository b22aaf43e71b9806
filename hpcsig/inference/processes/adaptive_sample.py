"""Adaptive importance sampling of hypotheses: draw them, and draw again while a few dominate.

The searches were made about the optima, but the posterior may reach signals that want other
hypotheses. Those are seldom drawn, and have great weights when they are. The pilot sample shows
that as a large error in ln Z. Each further round then

1. scores neighbourhoods at points of the pilot sample, and gives them half of the proposal;
2. draws several times as many hypotheses as are wanted; and
3. thins those by their posterior probabilities over the pilot sample.

Each hypothesis is taken at its own best noise scale here, since the pilot sample does not vary it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.mixture import MixtureLikelihood
from hpcsig.inference.processes.exploration import Exploration
from hpcsig.inference.processes.hypotheses import Hypothesis
from hpcsig.inference.processes.log_weights import softmax
from hpcsig.inference.processes.pilot import PilotSample
from hpcsig.inference.processes.sample import HypothesisSample, NeighbourhoodPool, draw_hypotheses
from hpcsig.inference.processes.search import best_first_search
from hpcsig.inference.processes.whitened import Whitened
from hpcsig.inference.tempering.weighted_sample import resample

# Errors in ln Z that are accepted, over the 1 / sqrt(H) of H hypotheses with equal shares. The ends
# of an interval rest on a few of the hypotheses, so they need a better sample than ln Z does. But
# each round is costly, so only the first draw is held to the stricter value.
TOLERANCE_FOR_INTERVALS = 0.9
TOLERANCE_FOR_EVIDENCE = 1.5

# The share of the first draws that comes from the search under the prior. It makes the proposal a
# defensive mixture, which serves a posterior that is far wider than any optimum.
_PRIOR_SHARE = 0.15
# Larger values of these give a more even sample, and cost time in proportion.
_MOST_ROUNDS = 3  # with no signal there is one point to learn from, and one round is too few
_POSTERIOR_POINTS = 256  # resampled from the pilot sample
_SEARCHES_IN_A_ROUND = 12
_OVERSAMPLING = 4  # hypotheses drawn for each that is kept


@dataclass(frozen=True)
class _PosteriorPoints:
    """Distinct `outputs` (n, .), drawn `counts` times each under the first `log_likelihood`."""

    outputs: Array
    counts: Array
    log_likelihood: Array

    @classmethod
    def of(
        cls, pilot: PilotSample, likelihood: MixtureLikelihood, rng: np.random.Generator
    ) -> "_PosteriorPoints":
        log_likelihood = likelihood(pilot.outputs)
        picks = resample(softmax(log_likelihood + pilot.log_ratios), _POSTERIOR_POINTS, rng)
        picks, counts = np.unique(picks, return_counts=True)
        return cls(pilot.outputs[picks], counts, log_likelihood[picks])

    def weights(self, likelihood: MixtureLikelihood) -> Array:
        """Return each point's posterior probability (n,) under another `likelihood`."""
        return softmax(likelihood(self.outputs) - self.log_likelihood + np.log(self.counts))


@dataclass(frozen=True)
class _Seed:
    """Where a further search begins: at a `hypothesis`, with the model held at one `output`."""

    output: Array
    hypothesis: Hypothesis


def sample_hypotheses(
    exploration: Exploration,
    pilot: PilotSample,
    count: int,
    tolerance: float,
    rng: np.random.Generator,
    poll: Callable[[], None],
) -> tuple[HypothesisSample, MixtureLikelihood]:
    """Return about `count` hypotheses, and the weighted sum of their likelihoods.

    The first draw stands if its error is within `tolerance`, which is one of the two above.
    """
    whitened = exploration.whitened
    squares = whitened.squares(exploration.best_hypothesis, pilot.outputs[0])

    def likelihood_of(sample: HypothesisSample) -> MixtureLikelihood:
        return whitened.likelihood(sample.hypotheses, sample.log_weights, squares)

    sources = [
        NeighbourhoodPool(_PRIOR_SHARE, exploration.under_prior.neighbourhoods),
        NeighbourhoodPool(
            1 - _PRIOR_SHARE, [neighbourhood for _, neighbourhood in exploration.ranked()]
        ),
    ]
    sample = draw_hypotheses(whitened.library, sources, count, rng)
    likelihood = likelihood_of(sample)

    points = _PosteriorPoints.of(pilot, likelihood.profiled(), rng)
    shares = likelihood.profiled().shares(points.outputs)  # (H, n)
    if sample.error(shares @ points.counts / _POSTERIOR_POINTS) < tolerance / math.sqrt(count):
        return sample, likelihood

    seeds = _seeds_across_posterior(sample, points, shares, rng)
    for _ in range(_MOST_ROUNDS):
        sources = _with_searches_from(seeds, sources, whitened, poll)
        candidates = draw_hypotheses(whitened.library, sources, _OVERSAMPLING * count, rng)
        of_candidates = likelihood_of(candidates).profiled()
        weights = points.weights(of_candidates)
        sample = candidates.thinned(of_candidates.shares(points.outputs) @ weights, count, rng)
        likelihood = likelihood_of(sample)

        masses = likelihood.profiled().shares(points.outputs) * weights  # (H, n); they add to 1
        if sample.error(masses.sum(axis=1)) < TOLERANCE_FOR_EVIDENCE / math.sqrt(count):
            break
        seeds = _seeds_at_largest_errors(sample, points, masses)
    return sample, likelihood


def _seeds_across_posterior(
    sample: HypothesisSample, points: _PosteriorPoints, shares: Array, rng: np.random.Generator
) -> list[_Seed]:
    """Draw some of the `points`, and a hypothesis at each by its `shares` (H, n) there."""
    # The square root favours the tails, which the searches about the optima serve worst.
    chosen = np.unique(resample(np.sqrt(points.counts), _SEARCHES_IN_A_ROUND, rng))
    seeds = []
    for point in chosen:
        index = rng.choice(len(shares), p=shares[:, point])
        seeds.append(_Seed(points.outputs[point], sample.hypothesis(index)))
    return seeds


def _seeds_at_largest_errors(
    sample: HypothesisSample, points: _PosteriorPoints, masses: Array
) -> list[_Seed]:
    """Take the hypotheses that add most to the error, each where its `masses` (H, n) peak."""
    variances = (1 - sample.chance) * masses.sum(axis=1) ** 2
    worst = np.argsort(-variances)[:_SEARCHES_IN_A_ROUND]
    return [
        _Seed(points.outputs[masses[index].argmax()], sample.hypothesis(index)) for index in worst
    ]


def _with_searches_from(
    seeds: list[_Seed],
    sources: list[NeighbourhoodPool],
    whitened: Whitened,
    poll: Callable[[], None],
) -> list[NeighbourhoodPool]:
    """Climb one step from each seed. Those searches get half of the draws, in equal parts."""
    sources = [replace(source, share=source.share / 2) for source in sources]
    for seed in seeds:
        fit = whitened.linearised_fit(whitened.linearise(seed.output))
        neighbourhoods = best_first_search(fit, [seed.hypothesis], 1, poll, only_climbs=True)
        sources.append(NeighbourhoodPool(0.5 / len(seeds), neighbourhoods))
    return sources
