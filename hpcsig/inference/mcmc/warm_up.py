"""The two ways to get a proposal, and how the chains go on under each.

A round is a warm-up, and then sampling under a frozen proposal. Only its sampling is kept.
Nothing here depends on ``max_steps``, so a run that is extended equals one that was not.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.mcmc.adaptation import lost_chains
from hpcsig.inference.mcmc.metropolis import Report, Walkers, Window
from hpcsig.inference.mcmc.schedule import WARM_UP, SamplerSettings, State
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.summary.convergence import Diagnostics, gelman_rubin
from hpcsig.signals.priors import Prior

_FIRST_LOOK = 64  # draws, before which R-hat says little
_WELL_FITTED = 0.6  # a mixture whose draws are accepted this often needs no more work
_RETUNES, _OFF_TARGET = 5, 0.03  # tries to bring the random walk's acceptance this near its goal
_PATIENCE, _UNMIXED = 24, 1.02  # a round is given up if R-hat exceeds this after so many units
_LONGEST_WINDOW = 2048  # draws after tempering, which bounds the memory and the work lost
_STICKY = 0.02  # effective draws for each step, under which a tempered proposal is too poor
# The default `min_ess_ends` over `min_ess`. Tempered tails are the hard ones, so they get more,
# unless the calls are costly. An ESS of 5,000 fixes the mass beyond an end to 20%.
_ENDS, _TEMPERED_ENDS = 0.25, 2.5


@dataclass(frozen=True)
class WarmUp(ABC):
    """A strategy, at one `state` of the chains."""

    state: State
    settings: SamplerSettings

    @staticmethod
    def of(state: State, settings: SamplerSettings) -> "WarmUp":
        """Return the strategy that `state` is under."""
        return Tempered(state, settings) if state.tempered else Adaptive(state, settings)

    @abstractmethod
    def plan(self) -> Window:
        """Return the next window."""

    @abstractmethod
    def learn(self, window: Window, report: Report) -> State:
        """Adapt to a window that has been recorded, or see how the sampling goes."""

    @abstractmethod
    def proposal(self, prior: Prior) -> ProbitMixture:
        """Return the independence proposal, with tails heavy enough for importance weights."""

    def is_beyond_repair(self, diagnostics: list[Diagnostics]) -> bool:
        """Tell whether tempering anew would cost less than going on."""
        return False

    def reconsidered(self, rhat: float) -> State:
        """Return the state from which chains that have not converged go on."""
        return self.state

    @property
    @abstractmethod
    def acceptance(self) -> tuple[float, float]:
        """The accepted fractions of the kept random-walk steps and independence steps."""

    @property
    @abstractmethod
    def _ends(self) -> float:
        """The default `min_ess_ends` over `min_ess`."""

    @property
    def min_ess_ends(self) -> float:
        """The tail ESS wanted at the ends of the 99% intervals."""
        asked = self.settings.min_ess_ends
        return self.settings.min_ess * self._ends if asked is None else asked

    def shortfall(self, diagnostics: list[Diagnostics]) -> float:
        """Return about how many times longer the chains must be. Under 1, they have converged."""
        rhat, bulk, ends = self.settings.rhat, self.settings.min_ess, self.min_ess_ends
        ratios = [
            ((d.rhat - 1) / (rhat - 1), bulk / d.ess_bulk, ends / d.ess_ends) for d in diagnostics
        ]
        is_hopeless = np.isnan(ratios).any() or any(d.stuck for d in diagnostics)
        return math.inf if is_hopeless else float(np.max(ratios))

    def _noted(self, state: State, rhat: float) -> State:
        row = [state.drawn * self.settings.thin, state.is_warming, rhat, *self.acceptance]
        return replace(state, history=np.vstack([state.history, row]))


class Adaptive(WarmUp):
    """The chains tune their own proposal. A round that does not mix is followed by a longer one."""

    def plan(self) -> Window:
        state, settings, samples = self.state, self.settings, 0
        longest = max(1, (256 if settings.slow else 8192) // settings.thin)
        mixture = None if self._only_walks else state.proposal.mixture.guarded()
        if state.is_warming:
            draws = min(self._unit * WARM_UP[state.warmed], 4 * longest)
            if mixture:
                samples = min(draws, math.ceil(4096 * self._growth / len(state.walkers)))
        else:
            draws = min(_next_look(state.summed) - state.summed, longest)
        stride = state.proposal.scale * state.proposal.factor
        return Window(draws, settings.thin, stride, mixture, settings.batch, samples)

    def learn(self, window: Window, report: Report) -> State:
        if self.state.is_warming:
            return self._adapt(window, report)
        state = self.state.with_sums(window, report)
        if state.kept != _next_look(state.kept - 1):
            return state
        return self._look(replace(state, sums=np.concatenate([state.sums[1:], state.sums[-1:]])))

    def proposal(self, prior: Prior) -> ProbitMixture:
        return ProbitMixture.like(self.state.proposal.mixture, prior)

    def reconsidered(self, rhat: float) -> State:
        state = self.state
        if state.kept >= max(_PATIENCE * self._unit, 4 * _FIRST_LOOK) and not rhat < _UNMIXED:
            return state.restarted(round=state.round + 1, warmed=0, retunes=0)
        return state

    @property
    def acceptance(self) -> tuple[float, float]:
        (walks, independent), thin = self.state.accepted, self.settings.thin
        if self._only_walks:
            return walks / thin, math.nan
        return walks, independent / (thin - 1)

    @property
    def _ends(self) -> float:
        return 0.0 if self.settings.method == "metropolis" else _ENDS

    @property
    def _only_walks(self) -> bool:
        return self.settings.method == "metropolis" or self.settings.thin == 1

    @property
    def _unit(self) -> int:
        """The draws in the round's shortest window, enough to see the posterior's shape."""
        settings, state = self.settings, self.state
        points = (128 if settings.slow else 640) * (4 if settings.method == "metropolis" else 1)
        return max(math.ceil(points / len(state.walkers)), 10) * 4**state.round

    @property
    def _growth(self) -> int:
        """The factor on the mixture's size, and on the draws that it is fitted to."""
        return 2 ** min(self.state.round, 2)

    def _adapt(self, window: Window, report: Report) -> State:
        rhat, _ = gelman_rubin(report.mean, report.squares, window.draws)
        state, (walks, independent) = self._noted(self.state, rhat), self.acceptance
        lost = lost_chains(report)
        found = np.flatnonzero(~lost)
        proposal = state.proposal.rescaled(walks, self.settings.acceptance)
        proposal = proposal.reshaped(report, window.draws, found)
        is_ready = state.warmed > 0 and independent > _WELL_FITTED
        if window.mixture:
            components = len(proposal.mixture)
            if state.warmed and not is_ready:
                components = min(2 * components, 8 * self._growth)
            proposal = proposal.refitted(np.concatenate(report.samples[found]), components)
        places = np.arange(len(lost))
        places[lost] = np.resize(found, lost.sum())
        walkers = Walkers(report.points[places], report.log_prob[places], report.generators)
        warmed = len(WARM_UP) if is_ready else state.warmed + 1
        return replace(state, walkers=walkers, proposal=proposal, warmed=warmed)

    def _look(self, state: State) -> State:
        settings, is_early = self.settings, state.kept < 2 * _FIRST_LOOK
        if is_early:
            rhat, ess = _from_sums(state.sums[-1], state.kept)
        else:  # split each chain at the last look but one
            halves = np.concatenate([state.sums[0], state.sums[-1] - state.sums[0]], axis=1)
            rhat, ess = _from_sums(halves, state.kept // 2)
        state, (walks, _) = self._noted(state, rhat), self.acceptance
        if is_early and abs(walks - settings.acceptance) > _OFF_TARGET and state.retunes < _RETUNES:
            proposal = state.proposal.rescaled(walks, settings.acceptance)
            return state.restarted(proposal=proposal, retunes=state.retunes + 1)
        # This ESS is rough, so allow two of its standard errors. The exact one has the last word.
        ess *= 1 + 2 * math.sqrt(1 / len(state.walkers))
        if not is_early and rhat < settings.rhat and ess >= settings.min_ess:
            return replace(state, promising=True)
        return Adaptive(state, settings).reconsidered(rhat)


class Tempered(WarmUp):
    """Tempered importance sampling has fitted the proposal, and every step draws from it."""

    def plan(self) -> Window:
        state, settings = self.state, self.settings
        # A window is a fraction of the draws so far, so that few calls are made past convergence.
        draws = max(state.summed // (8 if settings.slow else 3), _FIRST_LOOK // 2)
        first = 4 * _FIRST_LOOK // min(settings.thin, 2)
        draws = min(draws, _LONGEST_WINDOW) if state.summed else first
        window = Window(draws, settings.thin, np.empty(0), None, settings.batch)
        return replace(window, student=state.tempered, resamples=settings.slow)

    def learn(self, window: Window, report: Report) -> State:
        state, kept = self.state.with_sums(window, report), self.state.kept
        state = self._noted(state, _from_sums(state.sums[-1], kept)[0])
        # A diagnosis reads every draw, so a long run has only four each time that it doubles.
        marks = {int(4 * math.log2(max(n, 1))) for n in (kept - window.draws, kept)}
        is_due = window.draws < _LONGEST_WINDOW or len(marks) > 1
        is_enough = kept * len(state.walkers) >= self.settings.min_ess / 2
        return replace(state, promising=is_due and is_enough)

    def proposal(self, prior: Prior) -> ProbitMixture:
        assert self.state.tempered
        return self.state.tempered

    def is_beyond_repair(self, diagnostics: list[Diagnostics]) -> bool:
        steps = self.state.kept * self.settings.thin * len(self.state.walkers)
        is_sticky = not np.min([(d.ess_bulk, d.ess_ends) for d in diagnostics]) > _STICKY * steps
        # The next tempering may cost twice as much, and the draws so far would be lost.
        remaining, cost = steps * (self.shortfall(diagnostics) - 1), self.state.tempering_calls
        return is_sticky and steps >= cost and remaining > 3 * cost

    @property
    def acceptance(self) -> tuple[float, float]:
        return math.nan, self.state.accepted[1] / self.settings.thin

    @property
    def _ends(self) -> float:
        return _ENDS if self.settings.slow else _TEMPERED_ENDS


def _next_look(kept: int) -> int:
    """Looks come at 64, 96, 128, 192... draws, so that each is twice the last but one."""
    look = _FIRST_LOOK
    while look <= kept:
        look = look * 3 // 2 if look.bit_count() == 1 else look * 4 // 3
    return look


def _from_sums(sums: Array, length: int) -> tuple[float, float]:
    """Return R-hat and the ESS from each chain's sums of x and x^2, with shape (2, chains, d)."""
    means = sums[0] / length
    return gelman_rubin(means, sums[1] - length * means**2, length)
