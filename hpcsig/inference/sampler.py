"""The driver of independent Metropolis-Hastings chains."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.inference import schedule
from hpcsig.inference.adaptation import Proposal
from hpcsig.inference.diagnostics import Diagnostics, diagnose
from hpcsig.inference.draws import Draws
from hpcsig.inference.metropolis import LogProb, Report, Target, Walkers, Window, advance
from hpcsig.inference.mixture import Mixture
from hpcsig.inference.posterior import Posterior
from hpcsig.inference.schedule import SamplerSettings, State


class Runner(Protocol):
    """Where chains run and their draws are kept: in this process, or over many."""

    def advance(self, state: State, window: Window) -> Report:
        """Run `window` from `state`. Unless ``state.sums`` is in use, earlier draws may go."""

    def diagnose(self, state: State) -> list[Diagnostics]:
        """Judge each parameter's kept draws."""

    def reached(self, state: State) -> None:
        """Hear of a state from which sampling could go on."""


@dataclass(frozen=True)
class Outcome:
    """How sampling ended."""

    state: State
    diagnostics: list[Diagnostics]
    converged: bool


def drive(state: State, settings: SamplerSettings, runner: Runner) -> Outcome:
    """Sample until the chains converge, or their steps run out."""
    limit = settings.max_steps // settings.thin
    while True:
        if state.promising:
            diagnostics = runner.diagnose(state)
            if _passes(diagnostics, settings):
                return Outcome(state, diagnostics, True)
            worst = float(np.max([d.rhat for d in diagnostics]))
            state = schedule.reconsider(replace(state, promising=False), settings, worst)
        window = schedule.plan(state, settings)
        if state.drawn + window.draws > limit:
            break
        report = runner.advance(state, window)
        state = schedule.learn(schedule.record(state, window, report), window, report, settings)
        runner.reached(state)

    # A window cut short is never built upon: a longer run takes it again, whole. After a change
    # of proposal its draws would replace those kept, so a small remnant is not worth taking.
    left = limit - state.drawn
    if left > (0 if state.sums.size else state.kept // 2):
        window = replace(window, draws=left, specimens=0)
        state = schedule.record(state, window, runner.advance(state, window))
    diagnostics = runner.diagnose(state)
    return Outcome(state, diagnostics, bool(state.sums.size) and _passes(diagnostics, settings))


def _passes(diagnostics: list[Diagnostics], settings: SamplerSettings) -> bool:
    return all(
        d.rhat < settings.rhat and d.ess_bulk >= settings.min_ess and not d.stuck
        for d in diagnostics
    )


class LocalRunner:
    """Runs every chain in this process, and keeps the draws in memory."""

    def __init__(self, target: Target, pulse: Callable[[], None] = lambda: None) -> None:
        self._target, self._pulse = target, pulse
        self._pieces: list[Draws] = []

    def advance(self, state: State, window: Window) -> Report:
        report, draws = advance(self._target, window, state.walkers, self._pulse)
        self._pieces = [*self._pieces, draws] if state.sums.size else [draws]
        return report

    def diagnose(self, state: State) -> list[Diagnostics]:
        return [diagnose(column) for column in self.draws().theta.swapaxes(0, 1)]

    def reached(self, state: State) -> None:
        self._pulse()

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
    starts, covariance = packed(starts), packed(covariance)
    if starts.ndim != 2 or covariance.shape != starts.shape[1:] * 2:
        raise InputError("starts must have shape (chains, d), and covariance (d, d).")
    values = packed(target.log_prob(starts) if isinstance(target, Posterior) else target(starts))
    if not np.isfinite(values).all():
        raise InputError(f"ln p is not finite at start {np.argmin(np.isfinite(values))}. Move it.")
    try:
        guess = Mixture.of(np.ones(1), starts.mean(axis=0)[None], covariance[None])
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
        acceptance=float(outcome.state.acceptance(settings)[0]),
    )
