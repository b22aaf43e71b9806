"""Looking beyond the chains: the check for missed modes, and a new round from tempering."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.evidence import STALLED, Evidence, Weights, importance_sample
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.mcmc.metropolis import Walkers
from hpcsig.inference.mcmc.spending import Spending
from hpcsig.inference.mcmc.state import WARM_UP, State
from hpcsig.inference.mcmc.warm_up import WarmUp
from hpcsig.inference.optimize.least_squares import LeastSquares
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.posterior.draws import Draws, LogProb
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.proposals.screened import ScreenedMixture
from hpcsig.inference.tempering.missed_mass import MissedMass, Probes, check_for_missed_modes
from hpcsig.inference.tempering.screener import Screener, predicted_by
from hpcsig.inference.tempering.tempering import Effort, Tempering
from hpcsig.inference.tempering.weighted_sample import effective_size, relative
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_MOST_DOUBLINGS = 4  # of a tempering's effort, which bounds its time and its memory
_FOLLOWED_CHAINS = 64  # at most; each becomes a component of the mixture, in case it is stuck
_PRIOR_PROBES = 1024  # samples of the prior in a check for missed modes
_TRIAL = 512  # points, of which half must be effective in a posterior that is nearly Gaussian

# The evidence alone needs no good tails, so its tempering has a low goal.
_EVIDENCE_ONLY = Effort(batch=1200, least=1000, goal=200, most=40_000, components=40)
_EVIDENCE_ERROR = 0.05  # in ln Z, which is too little to sway a comparison
_EVIDENCE_ATTEMPTS = 4  # to reach that, each with twice the draws of the last
_FOLLOWED_WEIGHTS = 8  # the heaviest draws of a failed attempt, which the next proposal covers


@dataclass(frozen=True, kw_only=True)
class ModeFinder:
    """Tempers a posterior for its chains, and checks them for missed modes.

    Attributes
    ----------
    prior_samples, optima
        What the search for optima set out from, and what it found.
    spending
        How freely the model may be called.
    tempers_first
        Whether the chains wait for tempering, or begin at the optima and warm themselves up.
    trusts_optima
        Whether the search has found every narrow mode, so that the first tempering needs no stages.
    least_squares
        The likelihood as one of least squares, if it is, which gives Fisher matrices.
    """

    prior: Prior
    likelihood: Likelihood
    prior_samples: PriorSamples
    optima: GaussianMixture
    seed: int
    spending: Spending
    tempers_first: bool
    trusts_optima: bool = False
    least_squares: LeastSquares | None = None

    def is_awaited(self, state: State) -> bool:
        """Tempering comes first, or else when a round of the chains' own warm-up has failed."""
        has_begun = state.drawn or state.temperings
        return state.has_failed or (self.tempers_first and not has_begun)

    def temper(
        self, state: State, log_prob: LogProb, model: Model, seed_points: Array | None = None
    ) -> State:
        """Begin a round with a new proposal, which covers `seed_points` and any stuck chain.

        If draws are screened, `model` is called in place of `log_prob`, since a surrogate needs
        its outputs.
        """
        screener = self._screener(state, model) if self.spending.screens else None
        tempering = self._tempering(state, log_prob, screener)

        earlier = state.tempered.mixture if state.tempered else None
        stalled_at = state.stalled_at
        if not earlier and not self.tempers_first:  # the search was thorough: mend the chains' own
            earlier = tempering.converted(state.proposal.mixture)
        elif not (earlier and self.spending.mends_proposal):  # a look from the prior may find more
            probes = self._from_prior()
            at_once = self.trusts_optima and not earlier
            tempering.temper(probes.theta, probes.log_prob, at_once)
            stalled_at = tempering.stalled_at
            tempering.visit(self.optima if earlier else state.proposal.mixture)
        if earlier:
            tempering.resume(earlier)
            stride = math.ceil(len(state.walkers) / _FOLLOWED_CHAINS)
            tempering.follow(state.walkers.points[::stride])
        if seed_points is not None and len(seed_points):
            tempering.follow(seed_points)

        proposal = tempering.refine()
        points, log_probs = tempering.starts(len(state.walkers))
        calls = screener.calls if screener else tempering.calls
        return state.restarted(
            tempered=ProbitMixture(proposal.probit, proposal.mixture),
            surrogate=screener.surrogate if screener else None,
            screen=proposal.screen if isinstance(proposal, ScreenedMixture) else None,
            walkers=Walkers(points, log_probs, state.walkers.generators),
            warmed=len(WARM_UP),
            temperings=state.temperings + 1,
            tempering_calls=state.tempering_calls + calls,
            stalled_at=stalled_at,
        )

    def screened(self, proposal: ProbitMixture, state: State) -> ProbitMixture:
        """Put `proposal` behind the screen of `state`, if there is one."""
        if not (state.screen and state.surrogate):
            return proposal
        predicted = predicted_by(state.surrogate, self.prior, self.likelihood)
        return ScreenedMixture(proposal.probit, proposal.mixture, predicted, state.screen)

    def check(self, warm_up: WarmUp, draws: Draws, log_prob: LogProb) -> MissedMass:
        """Look for mass that the chains' `draws` have missed."""
        state = warm_up.state
        proposal = self.screened(warm_up.proposal(self.prior), state)
        # Tempering has used the prior samples. Without it, they are a fresh test that is free.
        unused = None if state.temperings else self._from_prior(_PRIOR_PROBES)
        count = self.spending.check_points if unused else self.spending.tempered_check_points
        rng = stream(self.seed, Purpose.IMPORTANCE, state.drawn)
        return check_for_missed_modes(draws, proposal, log_prob, count, rng, unused)

    def _tempering(self, state: State, log_prob: LogProb, screener: Screener | None) -> Tempering:
        """Set one up, with twice the effort for each that has not sufficed."""
        doublings = state.temperings
        if self.spending.mends_proposal:
            doublings = max(doublings - 1, 0)
        effort = _suited(self.spending.tempering, self.prior)
        effort = effort.times(2 ** min(doublings, _MOST_DOUBLINGS))

        squares = self.least_squares
        if screener:
            log_prob = screener.log_prob
            squares = replace(squares, model=screener.cheapest) if squares else None
        fisher = squares.fisher if squares else None
        rng = stream(self.seed, Purpose.TEMPERING, state.temperings)
        return Tempering(log_prob, self.prior, effort, rng, fisher, screener)

    def _screener(self, state: State, model: Model) -> Screener:
        """Return one that has learnt from the last surrogate, or else from the prior's samples."""
        screener = Screener(model, self.prior, self.likelihood)
        if state.surrogate:
            screener.learn(state.surrogate.centres, state.surrogate(state.surrogate.centres))
        else:
            screener.learn(self.prior_samples.theta, self.prior_samples.curves)
        return screener

    def _from_prior(self, count: int | None = None) -> Probes:
        theta = self.prior_samples.theta[:count]
        curves = self.prior_samples.curves[:count]
        log_prior = self.prior.log_density(theta)
        return Probes(theta, log_prior, log_prior + self.likelihood(curves))


def is_nearly_gaussian(log_prob: LogProb, optima: GaussianMixture, seed: int) -> bool:
    """Tell whether the Fisher matrices at `optima` describe the posterior well."""
    rng = stream(seed, Purpose.IMPORTANCE)
    normals = rng.standard_normal((1, _TRIAL, optima.means.shape[1]))
    choices = rng.random((1, _TRIAL))
    (points,), (density,) = optima.guarded().draw(normals, choices)
    log_weights = np.fmax(log_prob(points.T.copy()), -np.inf) - density
    return effective_size(relative(log_weights)) > _TRIAL / 2


def evidence_from_prior(
    log_prob: LogProb, prior: Prior, seed: int, seed_points: Array | None = None
) -> Evidence:
    """Estimate ln Z with no chains: by a short tempering, then fresh draws.

    The tempering also covers `seed_points` (n, d), which are draws of a similar posterior.
    """
    effort = _suited(_EVIDENCE_ONLY, prior)
    rng = stream(seed, Purpose.TEMPERING)
    tempering = Tempering(log_prob, prior, effort, rng)
    theta = prior.draw(rng, 2 * effort.batch)
    tempering.temper(theta, log_prob(theta))
    if seed_points is not None:
        tempering.cover(seed_points)
    for attempt in range(_EVIDENCE_ATTEMPTS):
        count = 4 * effort.batch * 2**attempt
        theta, log_weights = importance_sample(log_prob, tempering.refine(), count, rng)
        evidence = Weights.of(log_weights).evidence
        if not evidence.error > _EVIDENCE_ERROR:
            break
        tempering.follow(theta[np.argsort(log_weights)[-_FOLLOWED_WEIGHTS:]])
    return evidence if tempering.stalled_at is None else replace(evidence, doubt=STALLED)


def _suited(effort: Effort, prior: Prior) -> Effort:
    """Raise an `effort` beyond eight parameters, as a covariance has d^2 / 2 numbers to learn."""
    factor = max(len(prior.names) / 8, 1) ** 2
    return replace(effort.times(factor), components=math.ceil(effort.components / factor**0.5))
