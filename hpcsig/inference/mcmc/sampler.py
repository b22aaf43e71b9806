"""The driver of independent Metropolis-Hastings chains."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed, spread_indices
from hpcsig.errors import InputError
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.mcmc.metropolis import Report, Target, Walkers, Window, advance, in_blocks
from hpcsig.inference.mcmc.restart import ModeFinder
from hpcsig.inference.mcmc.state import SamplerSettings, State
from hpcsig.inference.mcmc.warm_up import WarmUp
from hpcsig.inference.posterior.coordinates import WorkingPosterior
from hpcsig.inference.posterior.draws import Draws, LogProb
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.summary.convergence import Diagnostics, diagnose

_CHECKED_DRAWS = 2048  # of the chains, with which the check for missed modes compares its points
# Chains pass if they miss less of the posterior than a floor, plus the mass of some effective
# draws: few draws reach little way into the tails, through no fault of the proposal.
_MISSED_FLOOR = 0.003
_MISSED_DRAWS = 15


class Runner(Protocol):
    """Where chains run and their draws are kept: in this process, or over many."""

    def advance(self, state: State, window: Window) -> Report:
        """Run `window` from `state`. Unless ``state.sums`` is in use, earlier draws may go."""

    def diagnose(self, state: State) -> list[Diagnostics]:
        """Judge each parameter's kept draws."""

    def reached(self, state: State) -> None:
        """Hear of a state from which sampling could go on."""

    def log_prob(self, theta: Array) -> Array:
        """Evaluate the target at points (n, d), for the root."""

    def outputs(self, theta: Array) -> Array:
        """Evaluate the target's model at points (n, d) inside the prior, for the root."""

    def excerpt(self, count: int) -> Draws:
        """Return about `count` of the draws last diagnosed, in the target's coordinates."""


@dataclass(frozen=True)
class Outcome:
    """How the chains stand: the share of the posterior `missed`, and `seed_points` in it.

    `missed` is None if no check was made, and NaN if the check could not judge.
    """

    state: State
    diagnostics: list[Diagnostics]
    converged: bool
    missed: float | None = None
    seed_points: Array | None = None


def drive(
    state: State, settings: SamplerSettings, runner: Runner, finder: ModeFinder | None = None
) -> Outcome:
    """Sample until the chains converge and miss no mode, or their steps run out.

    Each pass of the loop examines the chains if they look converged, tempers if a new proposal
    is needed, and then runs one window of steps. With no `finder`, nothing is tempered or checked.
    """
    limit = settings.max_steps // settings.thin
    while not state.frozen.any():
        seed_points = None
        needs_tempering = False
        if state.promising:
            outcome = _examine(state, settings, runner, finder)
            if outcome.converged:
                return outcome
            warm_up = WarmUp.of(replace(outcome.state, promising=False), settings)
            state = warm_up.state
            seed_points = outcome.seed_points
            has_missed_mode = seed_points is not None
            needs_tempering = has_missed_mode or warm_up.is_beyond_repair(outcome.diagnostics)
            if not needs_tempering:
                state = warm_up.reconsidered(float(np.max([d.rhat for d in outcome.diagnostics])))
        if finder and (needs_tempering or finder.is_awaited(state)):
            state = finder.temper(state, runner.log_prob, runner.outputs, seed_points)
            runner.reached(state)
        if state.temperings > 1 and state.tempering_calls > settings.max_steps * len(state.walkers):
            break  # tempering that never helps must not go on for ever
        window = WarmUp.of(state, settings).plan()
        if finder and window.student:
            window = replace(window, student=finder.screened(window.student, state))
        if state.drawn + window.draws > limit:
            state = _use_up(state, replace(window, draws=limit - state.drawn, samples=0), runner)
            break
        report = runner.advance(state, window)
        state = WarmUp.of(state.recorded(window, report), settings).learn(window, report)
        runner.reached(state)
    return _examine(state, settings, runner, finder)


def _examine(
    state: State, settings: SamplerSettings, runner: Runner, finder: ModeFinder | None
) -> Outcome:
    """Diagnose the chains, and check those that pass for missed modes."""
    diagnostics = runner.diagnose(state)
    warm_up = WarmUp.of(state, settings)
    passes = state.summed > 0 and warm_up.shortfall(diagnostics) < 1
    if not (passes and finder):
        return Outcome(state, diagnostics, passes)
    check = finder.check(warm_up, runner.excerpt(_CHECKED_DRAWS), runner.log_prob)
    effective = min(*(d.ess_bulk for d in diagnostics), 2 * _CHECKED_DRAWS)
    is_whole = math.isnan(check.missed) or check.missed <= _MISSED_FLOOR + _MISSED_DRAWS / effective
    state = replace(state, check_calls=state.check_calls + check.calls)
    seed_points = None if is_whole else check.seed_points
    return Outcome(state, diagnostics, is_whole, check.missed, seed_points)


def _use_up(state: State, window: Window, runner: Runner) -> State:
    """Take the steps that are left.

    A window cut short is never built upon: a longer run takes it again, whole. After a change
    of proposal its draws would replace those kept, so a small remnant is not worth taking.
    """
    if window.draws > (0 if state.sums.size else state.kept // 2):
        return state.recorded(window, runner.advance(state, window))
    return state


def in_working_coordinates(target: Target, draws: Draws) -> Draws:
    """Undo what `target` did to `draws` for their storage."""
    return (
        target.coordinates.working_draws(draws) if isinstance(target, WorkingPosterior) else draws
    )


class LocalRunner:
    """Runs every chain in this process, and keeps the draws in memory."""

    def __init__(self, target: Target, poll: Callable[[], None] = lambda: None) -> None:
        self._target = target
        self._poll = poll
        self._pieces: list[Draws] = []

    def advance(self, state: State, window: Window) -> Report:
        report, draws = advance(self._target, window, state.walkers, self._poll)
        self._pieces = [*self._pieces, draws] if state.sums.size else [draws]
        return report

    def diagnose(self, state: State) -> list[Diagnostics]:
        return [diagnose(column) for column in self.draws().theta.swapaxes(0, 1)]

    def reached(self, state: State) -> None:
        self._poll()

    def log_prob(self, theta: Array) -> Array:
        target = self._target
        return (
            in_blocks(target, self._poll)(theta) if isinstance(target, Posterior) else target(theta)
        )

    def outputs(self, theta: Array) -> Array:
        assert isinstance(self._target, Posterior)
        self._poll()
        return self._target.model(theta)

    def excerpt(self, count: int) -> Draws:
        draws = self.draws()
        chains, length = draws.log_prob.shape
        picks = spread_indices(length, -(-count // chains))
        draws = Draws(draws.theta[:, :, picks], draws.log_prob[:, picks])
        return in_working_coordinates(self._target, draws)

    def draws(self) -> Draws:
        """Return the kept draws."""
        if len(self._pieces) > 1:
            self._pieces = [Draws.joined(self._pieces)]
        return self._pieces[0]


@dataclass(frozen=True)
class Chains:
    """The result of :func:`sample`.

    Attributes
    ----------
    samples, log_prob
        (chain, draw, d) and (chain, draw), all made under one frozen proposal.
    diagnostics
        Of each parameter.
    steps
        Of one chain, warm-up included.
    acceptance
        Of the random-walk steps after warm-up.
    """

    samples: Array
    log_prob: Array
    diagnostics: list[Diagnostics]
    converged: bool
    steps: int
    acceptance: float


def sample(
    target: Posterior | LogProb,
    starts: ArrayLike,
    covariance: ArrayLike,
    settings: SamplerSettings | None = None,
    seed: int = 0,
) -> Chains:
    """Run one chain from each row of `starts` (chains, d), in this process.

    `target` is a :class:`Posterior`, or maps points (n, d) to ln p (n,); NaN rejects a step.
    `covariance` (d, d) is a first guess at the target's, which warm-up corrects.
    """
    settings = settings or SamplerSettings()
    starts = packed(starts)
    covariance = packed(covariance)
    if starts.ndim != 2 or covariance.shape != starts.shape[1:] * 2:
        raise InputError("starts must have shape (chains, d), and covariance (d, d).")
    values = packed(target.log_prob(starts) if isinstance(target, Posterior) else target(starts))
    if not np.isfinite(values).all():
        raise InputError(f"ln p is not finite at start {np.argmin(np.isfinite(values))}. Move it.")
    try:
        guess = GaussianMixture.of(np.ones(1), starts.mean(axis=0)[None], covariance[None])
    except np.linalg.LinAlgError:
        raise InputError("covariance must be positive definite.") from None
    state = State(Walkers.at(starts, values, seed), Proposal.first(guess, settings.acceptance))
    runner = LocalRunner(target)
    outcome = drive(state, settings, runner)
    draws = runner.draws()
    return Chains(
        samples=draws.theta.mT,
        log_prob=draws.log_prob,
        diagnostics=outcome.diagnostics,
        converged=outcome.converged,
        steps=outcome.state.drawn * settings.thin,
        acceptance=float(WarmUp.of(outcome.state, settings).acceptance[0]),
    )
