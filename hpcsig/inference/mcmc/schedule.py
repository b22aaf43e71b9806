"""The root's side of sampling: what the chains do next, and when they may stop.

A round is some windows of warm-up, each of which changes the proposal, and then sampling under
a frozen one. Only a round's sampling is kept. A round that does not mix is followed by a longer
one. A survey may take the place of warm-up. Nothing here depends on ``max_steps``, so a run that
is extended equals one that was not.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.inference.evidence import Weights
from hpcsig.inference.mcmc.adaptation import Proposal, lost_chains
from hpcsig.inference.mcmc.metropolis import (
    CALLS,
    FAILURES,
    INDEPENDENT,
    WALKS,
    Report,
    Walkers,
    Window,
)
from hpcsig.inference.proposals.probit import ProbitMixture

HISTORY = ("steps", "warm_up", "rhat", "acceptance", "jump_acceptance")

_WARM_UP = (1, 1, 2, 2, 4)  # lengths of its windows, in units that grow fourfold each round
_GOOD_JUMPS = 0.6  # a mixture that is accepted this often needs no more work
_FIRST_LOOK = 64  # draws
_LONGEST_STRETCH = 2048  # draws
_RETUNES = 5
_PATIENCE = 24  # units of sampling, after which a round that has not mixed is given up
_UNMIXED = 1.02


@dataclass(frozen=True)
class SamplerSettings:
    """How to sample, and when to stop.

    Attributes
    ----------
    acceptance
        The target for the random-walk steps.
    rhat, min_ess
        Stop when each parameter's R-hat is below `rhat` and its bulk ESS is at least `min_ess`.
    max_steps
        Give up after this many steps of one chain, warm-up included.
    method
        ``"metropolis"`` is the paper's random walk. ``"mixture"`` follows each random-walk step
        with ``thin - 1`` independent draws from a Gaussian mixture fitted in warm-up.
    thin
        Steps for each draw kept.
    batch
        Chains that share one call to the target.
    slow
        Use short windows, because each step is expensive.
    min_ess_ends
        Also wait for this ESS of the probability beyond each end of each 99% interval. By
        default it follows from `min_ess`.
    """

    acceptance: float = 0.25
    rhat: float = 1.01
    min_ess: float = 2000
    max_steps: int = 10**6
    method: str = "mixture"
    thin: int = 4
    batch: int = 64
    slow: bool = False
    min_ess_ends: float | None = None

    def __post_init__(self) -> None:
        if self.method not in ("mixture", "metropolis"):
            raise InputError(f"'{self.method}' is not a method. Choose mixture or metropolis.")
        if self.thin < (2 if self.method == "mixture" else 1) or self.max_steps < self.thin:
            raise InputError(
                f"thin is {self.thin} and max_steps is {self.max_steps}. thin must be at least 2 "
                "for the mixture method, and max_steps at least thin."
            )
        if not self.rhat > 1:
            raise InputError("rhat must be above 1.")
        if not 0 < self.acceptance < 1:
            raise InputError("acceptance must lie between 0 and 1.")


@dataclass(frozen=True)
class State:
    """All that is needed to go on sampling, apart from the draws themselves."""

    walkers: Walkers
    proposal: Proposal
    round: int = 0
    warmed: int = 0  # windows of this round's warm-up
    retunes: int = 0
    drawn: int = 0  # draws of one chain so far
    first_kept: int = 0
    kept_counts: Array = field(default_factory=lambda: np.zeros(2))  # accepted walks and jumps
    # Running sums of x and x^2 for each chain: at the last three looks, and now.
    sums: Array = field(default_factory=lambda: np.empty(0))
    origin: Array = field(default_factory=lambda: np.empty(0))
    history: Array = field(default_factory=lambda: np.empty((0, len(HISTORY))))
    failures: int = 0
    failure: Array = field(default_factory=lambda: np.empty(0))
    promising: bool = False  # the running sums say that the chains may have converged
    tempered: ProbitMixture | None = None  # the proposal in use, once there has been a survey
    temperings: int = 0
    weights: Weights = field(default_factory=Weights)  # of the kept jumps, after a survey
    chain_calls: int = 0  # of the model
    tempering_calls: int = 0
    check_calls: int = 0

    @property
    def kept(self) -> int:
        """The number of draws of one chain that count."""
        return self.drawn - self.first_kept

    def acceptance(self, settings: SamplerSettings) -> tuple[float, float]:
        """Return the accepted fractions of the kept walks and jumps."""
        draws = max(self.kept, 1) * len(self.walkers)
        if settings.method == "metropolis":
            return self.kept_counts[0] / (draws * settings.thin), math.nan
        if self.tempered:
            return math.nan, self.kept_counts[1] / (draws * settings.thin)
        return self.kept_counts[0] / draws, self.kept_counts[1] / (draws * (settings.thin - 1))


def _unit(state: State, settings: SamplerSettings) -> int:
    """Return the draws in the round's shortest window, enough to see the posterior's shape."""
    points = (128 if settings.slow else 640) * (4 if settings.method == "metropolis" else 1)
    return max(math.ceil(points / len(state.walkers)), 10) * 4**state.round


def _next_look(kept: int) -> int:
    """Looks come at 64, 96, 128, 192... draws, so that each is twice the last but one."""
    look = _FIRST_LOOK
    while look <= kept:
        look = look * 3 // 2 if look.bit_count() == 1 else look * 4 // 3
    return look


def _stretch(kept: int, settings: SamplerSettings) -> int:
    """Return the draws in a window of jumps: a fraction of those so far, to waste few calls."""
    if not kept:
        return 2 * _FIRST_LOOK
    return min(max(kept // (8 if settings.slow else 3), _FIRST_LOOK // 2), _LONGEST_STRETCH)


def plan(state: State, settings: SamplerSettings) -> Window:
    """Return the next window."""
    chains = len(state.walkers)
    samples = 0
    longest = max(1, (256 if settings.slow else 8192) // settings.thin)
    if state.tempered:
        kept = state.kept if state.sums.size else 0
        draws = _stretch(kept, settings)
        empty = np.empty((0, 0))
        return Window(draws, settings.thin, empty, None, settings.batch, 0, state.tempered)
    if state.warmed < len(_WARM_UP):
        draws = min(_unit(state, settings) * _WARM_UP[state.warmed], 4 * longest)
        if settings.method == "mixture":
            samples = min(draws, math.ceil(4096 * 2 ** min(state.round, 2) / chains))
    else:
        kept = state.kept if state.sums.size else 0
        draws = min(_next_look(kept) - kept, longest)
    mixture = state.proposal.mixture.guarded() if settings.method == "mixture" else None
    stride = state.proposal.scale * state.proposal.factor
    return Window(draws, settings.thin, stride, mixture, settings.batch, samples)


def record(state: State, window: Window, report: Report) -> State:
    """Count a window's draws. They replace those kept so far if the proposal has changed."""
    is_new = not state.sums.size
    failed = np.flatnonzero(report.counts[:, FAILURES])
    counts = report.counts[:, [WALKS, INDEPENDENT]].sum(axis=0)
    weights = Weights() if is_new else state.weights
    if window.tempered:
        weights = sum(report.weights, weights)
    return replace(
        state,
        walkers=report.walkers,
        drawn=state.drawn + window.draws,
        first_kept=state.drawn if is_new else state.first_kept,
        kept_counts=counts + (0 if is_new else state.kept_counts),
        failures=state.failures + int(report.counts[:, FAILURES].sum()),
        failure=report.failure[failed[0]] if len(failed) else state.failure,
        promising=False,
        weights=weights,
        chain_calls=state.chain_calls + int(report.counts[:, CALLS].sum()),
    )


def learn(state: State, window: Window, report: Report, settings: SamplerSettings) -> State:
    """Adapt to a window that has been recorded, or see how the sampling goes."""
    means, squares = report.mean, np.einsum("cii->ci", report.scatter)
    if state.warmed < len(_WARM_UP):
        rhat, _ = _gelman_rubin(means, squares / max(window.draws - 1, 1), window.draws)
        return _adapt(_noted(state, settings, rhat), window, report, settings)

    origin = state.origin if state.sums.size else means.mean(axis=0)
    sums = state.sums.copy() if state.sums.size else np.zeros((4, 2, *means.shape))
    sums[-1] += [window.draws * (means - origin), squares + window.draws * (means - origin) ** 2]
    state = replace(state, sums=sums, origin=origin)
    if state.tempered:
        means = sums[-1, 0] / state.kept
        variances = (sums[-1, 1] - state.kept * means**2) / (state.kept - 1)
        state = _noted(state, settings, _gelman_rubin(means, variances, state.kept)[0])
        # A diagnosis reads every draw, so a long run has only four each time that it doubles.
        marks = {int(4 * math.log2(max(n, 1))) for n in (state.kept - window.draws, state.kept)}
        is_due = window.draws < _LONGEST_STRETCH or len(marks) > 1
        return replace(state, promising=is_due and state.kept * len(means) >= settings.min_ess / 2)
    if state.kept != _next_look(state.kept - 1):
        return state
    return _look(replace(state, sums=np.concatenate([sums[1:], sums[-1:]])), settings)


def _adapt(state: State, window: Window, report: Report, settings: SamplerSettings) -> State:
    walks, independent = state.acceptance(settings)
    lost = lost_chains(report)
    found = np.flatnonzero(~lost)
    proposal = state.proposal.rescaled(walks, settings.acceptance)
    proposal = proposal.reshaped(report, window.draws, found)
    if window.mixture is not None:
        components = len(proposal.mixture.weights)
        if state.warmed and not independent > _GOOD_JUMPS:
            components = min(2 * components, 8 * 2 ** min(state.round, 2))
        proposal = proposal.refitted(np.concatenate(report.samples[found]), components)
    places = np.arange(len(lost))
    places[lost] = np.resize(found, lost.sum())
    is_ready = state.warmed >= 1 and independent > _GOOD_JUMPS
    return replace(
        state,
        walkers=Walkers(report.points[places], report.log_prob[places], report.generators),
        proposal=proposal,
        warmed=len(_WARM_UP) if is_ready else state.warmed + 1,
    )


def _look(state: State, settings: SamplerSettings) -> State:
    if state.kept < 2 * _FIRST_LOOK:
        length, parts = state.kept, state.sums[-1]
    else:  # split each chain at the last look but one
        length = state.kept // 2
        parts = np.concatenate([state.sums[0], state.sums[-1] - state.sums[0]], axis=1)
    means = parts[0] / length
    rhat, ess = _gelman_rubin(means, (parts[1] - length * means**2) / (length - 1), length)
    state = _noted(state, settings, rhat)

    walks, _ = state.acceptance(settings)
    if abs(walks - settings.acceptance) > 0.03 and state.retunes < _RETUNES and state.kept < 128:
        proposal = state.proposal.rescaled(walks, settings.acceptance)
        return _restarted(replace(state, proposal=proposal, retunes=state.retunes + 1))
    # This estimate of the ESS is rough, and the exact one has the last word.
    rough = 1 + 2 * math.sqrt(2 / len(means))
    promising = state.kept >= 128 and rhat < settings.rhat and ess * rough >= settings.min_ess
    return replace(state, promising=promising) if promising else reconsider(state, settings, rhat)


def reconsider(state: State, settings: SamplerSettings, rhat: float) -> State:
    """Begin a longer round if this one has had its chance and `rhat` is still poor."""
    if state.kept >= max(_PATIENCE * _unit(state, settings), 256) and not rhat < _UNMIXED:
        return _restarted(replace(state, round=state.round + 1, warmed=0, retunes=0))
    return state


def after_survey(state: State, proposal: ProbitMixture, walkers: Walkers, calls: int) -> State:
    """Begin a round that needs no warm-up."""
    return replace(
        _restarted(state),
        tempered=proposal,
        walkers=walkers,
        warmed=len(_WARM_UP),
        temperings=state.temperings + 1,
        tempering_calls=state.tempering_calls + calls,
    )


def _restarted(state: State) -> State:
    history = state.history.copy()
    history[:, HISTORY.index("warm_up")] = 1
    return replace(state, sums=np.empty(0), history=history, promising=False)


def _noted(state: State, settings: SamplerSettings, rhat: float) -> State:
    warming = state.warmed < len(_WARM_UP)
    row = [state.drawn * settings.thin, warming, rhat, *state.acceptance(settings)]
    return replace(state, history=np.vstack([state.history, row]))


def _gelman_rubin(means: Array, variances: Array, length: int) -> tuple[float, float]:
    """Return the worst R-hat, in its square-root form, and the ESS that the means imply."""
    within = variances.mean(axis=0)
    if len(means) < 2 or not (within > 0).all():
        return math.inf, 0.0
    ratio = float((means.var(axis=0, ddof=1) / within).max())
    return math.sqrt(ratio + (length - 1) / length), len(means) / max(ratio, 1e-300)
