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
from hpcsig.inference.mcmc.state import WARM_UP, SamplerSettings, State
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.summary.convergence import Diagnostics, gelman_rubin
from hpcsig.signals.priors import Prior

_FIRST_LOOK = 64  # draws, before which R-hat says little

# The adaptive warm-up.
_LEAST_UNIT = 10  # draws of one chain in a window, however many chains there are
_WALK_ONLY_FACTOR = 4  # on a window's length: a random walk's draws are far from independent
_WELL_FITTED = 0.6  # a mixture whose draws are accepted this often needs no more work
# The mixture of the first round, and the draws that it is fitted to. More would fit a curved
# posterior better, and make the fit and every step slower. Later rounds have up to four times more.
_MOST_COMPONENTS = 8
_FITTED_DRAWS = 4096
# The random walk's acceptance is brought this near its target, in at most so many tries. Each try
# throws away the draws since the last.
_OFF_TARGET = 0.03
_RETUNES = 5
# A round is given up if R-hat is still above this after so many units, which is over twice the
# length of its warm-up. With less patience, chains that mix slowly would be started again in vain.
_UNMIXED = 1.02
_PATIENCE = 24
# The default `min_ess_ends` over `min_ess`. These tails are the easy ones.
_ADAPTIVE_TAIL_ESS = 0.25

# After tempering.
_LONGEST_TEMPERED_WINDOW = 2048  # draws, which bounds the memory and the work that a stop loses
_STICKY = 0.02  # effective draws for each step, under which the proposal is too poor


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
    def _tail_ess_ratio(self) -> float:
        """The default `min_ess_ends` over `min_ess`."""

    @property
    def min_ess_ends(self) -> float:
        """The tail ESS wanted at the ends of the 99% intervals."""
        asked = self.settings.min_ess_ends
        return self.settings.min_ess * self._tail_ess_ratio if asked is None else asked

    def shortfall(self, diagnostics: list[Diagnostics]) -> float:
        """Return about how many times longer the chains must be. Under 1, they have converged."""
        ratios = []
        for parameter in diagnostics:  # R-hat - 1 and 1 / ESS both fall as 1 / length
            ratios.append((parameter.rhat - 1) / (self.settings.rhat - 1))
            ratios.append(self.settings.min_ess / parameter.ess_bulk)
            ratios.append(self.min_ess_ends / parameter.ess_ends)
        is_hopeless = np.isnan(ratios).any() or any(parameter.stuck for parameter in diagnostics)
        return math.inf if is_hopeless else float(np.max(ratios))

    def _noted(self, state: State, rhat: float) -> State:
        """Add a row to the history."""
        row = [state.drawn * self.settings.thin, state.is_warming, rhat, *self.acceptance]
        return replace(state, history=np.vstack([state.history, row]))


class Adaptive(WarmUp):
    """The chains tune their own proposal. A round that does not mix is followed by a longer one."""

    def plan(self) -> Window:
        state = self.state
        settings = self.settings
        longest = max(1, settings.spending.longest_window // settings.thin)
        mixture = None if self._only_walks else state.proposal.mixture.guarded()
        samples = 0
        if state.is_warming:
            draws = min(self._unit * WARM_UP[state.warmed], 4 * longest)
            if mixture:
                samples = min(draws, math.ceil(_FITTED_DRAWS * self._growth / len(state.walkers)))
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
        sums = np.concatenate([state.sums[1:], state.sums[-1:]])  # the oldest look drops out
        return self._look(replace(state, sums=sums))

    def proposal(self, prior: Prior) -> ProbitMixture:
        return ProbitMixture.like(self.state.proposal.mixture, prior)

    def reconsidered(self, rhat: float) -> State:
        state = self.state
        if state.kept >= max(_PATIENCE * self._unit, 4 * _FIRST_LOOK) and not rhat < _UNMIXED:
            return state.restarted(round=state.round + 1, warmed=0, retunes=0)
        return state

    @property
    def acceptance(self) -> tuple[float, float]:
        walks, independent = self.state.accepted
        thin = self.settings.thin
        if self._only_walks:
            return walks / thin, math.nan
        return walks, independent / (thin - 1)

    @property
    def _tail_ess_ratio(self) -> float:
        return 0.0 if self.settings.method == "metropolis" else _ADAPTIVE_TAIL_ESS

    @property
    def _only_walks(self) -> bool:
        return self.settings.method == "metropolis" or self.settings.thin == 1

    @property
    def _unit(self) -> int:
        """The draws in the round's shortest window, enough to see the posterior's shape."""
        of_all_chains = self.settings.spending.warm_up_draws
        if self.settings.method == "metropolis":
            of_all_chains *= _WALK_ONLY_FACTOR
        of_one_chain = max(math.ceil(of_all_chains / len(self.state.walkers)), _LEAST_UNIT)
        return of_one_chain * 4**self.state.round

    @property
    def _growth(self) -> int:
        """The factor on the mixture's size, and on the draws that it is fitted to."""
        return 2 ** min(self.state.round, 2)

    def _adapt(self, window: Window, report: Report) -> State:
        """Tune the walk and refit the mixture. Chains that are lost join the others."""
        rhat, _ = gelman_rubin(report.mean, report.squares, window.draws)
        state = self._noted(self.state, rhat)
        walks, independent = self.acceptance
        is_lost = lost_chains(report)
        healthy = np.flatnonzero(~is_lost)

        proposal = state.proposal.rescaled(walks, self.settings.acceptance)
        proposal = proposal.reshaped(report, window.draws, healthy)
        is_ready = state.warmed > 0 and independent > _WELL_FITTED
        if window.mixture:
            components = len(proposal.mixture)
            if state.warmed and not is_ready:
                components = min(2 * components, _MOST_COMPONENTS * self._growth)
            proposal = proposal.refitted(np.concatenate(report.samples[healthy]), components)

        places = np.arange(len(is_lost))
        places[is_lost] = np.resize(healthy, is_lost.sum())
        walkers = Walkers(report.points[places], report.log_prob[places], report.generators)
        warmed = len(WARM_UP) if is_ready else state.warmed + 1
        return replace(state, walkers=walkers, proposal=proposal, warmed=warmed)

    def _look(self, state: State) -> State:
        """Judge the chains from their running sums, which is cheap and needs none of the draws."""
        settings = self.settings
        is_early = state.kept < 2 * _FIRST_LOOK
        if is_early:
            rhat, ess = _from_sums(state.sums[-1], state.kept)
        else:  # split each chain at the last look but one
            halves = np.concatenate([state.sums[0], state.sums[-1] - state.sums[0]], axis=1)
            rhat, ess = _from_sums(halves, state.kept // 2)
        state = self._noted(state, rhat)
        walks, _ = self.acceptance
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
        settings = self.settings
        if self.state.summed:
            draws = self.state.summed // settings.spending.window_divisor
            draws = min(max(draws, _FIRST_LOOK // 2), _LONGEST_TEMPERED_WINDOW)
        else:
            draws = 4 * _FIRST_LOOK // min(settings.thin, 2)
        return Window(
            draws,
            settings.thin,
            stride=np.empty(0),
            mixture=None,
            batch=settings.batch,
            student=self.state.tempered,
            resamples=settings.spending.resamples,
        )

    def learn(self, window: Window, report: Report) -> State:
        state = self.state.with_sums(window, report)
        kept = state.kept
        rhat, _ = _from_sums(state.sums[-1], kept)
        state = self._noted(state, rhat)
        # A diagnosis reads every draw, so a long run has only four each time that it doubles.
        marks = {int(4 * math.log2(max(n, 1))) for n in (kept - window.draws, kept)}
        is_due = window.draws < _LONGEST_TEMPERED_WINDOW or len(marks) > 1
        is_enough = kept * len(state.walkers) >= self.settings.min_ess / 2
        return replace(state, promising=is_due and is_enough)

    def proposal(self, prior: Prior) -> ProbitMixture:
        assert self.state.tempered
        return self.state.tempered

    def is_beyond_repair(self, diagnostics: list[Diagnostics]) -> bool:
        steps = self.state.kept * self.settings.thin * len(self.state.walkers)
        least_ess = np.min([(parameter.ess_bulk, parameter.ess_ends) for parameter in diagnostics])
        is_sticky = not least_ess > _STICKY * steps  # NaN counts as sticky
        # The next tempering may cost twice as much, and the draws so far would be lost.
        remaining = steps * (self.shortfall(diagnostics) - 1)
        cost = self.state.tempering_calls
        return is_sticky and steps >= cost and remaining > 3 * cost

    @property
    def acceptance(self) -> tuple[float, float]:
        return math.nan, self.state.accepted[1] / self.settings.thin

    @property
    def _tail_ess_ratio(self) -> float:
        return self.settings.spending.tempered_tail_ess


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
