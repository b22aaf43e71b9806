"""The sampler's settings, and the state that the root keeps between windows of steps."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.inference.evidence import Weights
from hpcsig.inference.mcmc import metropolis
from hpcsig.inference.mcmc.adaptation import Proposal
from hpcsig.inference.mcmc.metropolis import Report, Walkers, Window
from hpcsig.inference.mcmc.spending import FAST_MODEL, SLOW_MODEL, Spending
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.proposals.screened import Screen
from hpcsig.inference.proposals.surrogate import Surrogate

HISTORY = ("steps", "warm_up", "rhat", "acceptance", "jump_acceptance")
WARM_UP = (1, 1, 2, 2, 4)  # lengths of its windows, in units that grow fourfold each round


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
        Use short windows, and resample after tempering, because each step is expensive.
    min_ess_ends
        Also wait for this tail ESS, of the probability beyond each end of each 99% interval. By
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
        least_thin = self.spending.least_thin if self.method == "mixture" else 1
        if self.thin < least_thin or self.max_steps < self.thin:
            raise InputError(
                f"thin is {self.thin} and max_steps is {self.max_steps}. thin must be at least 2 "
                "for the mixture method with a fast model, and max_steps at least thin."
            )
        if not self.rhat > 1:
            raise InputError("rhat must be above 1.")
        if not 0 < self.acceptance < 1:
            raise InputError("acceptance must lie between 0 and 1.")

    @property
    def spending(self) -> Spending:
        """The sampler's numbers and choices that follow from `slow`."""
        return SLOW_MODEL if self.slow else FAST_MODEL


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
    kept_counts: Array = field(default_factory=lambda: np.zeros(2))  # accepted steps of each kind
    # Running sums of x and x^2 for each chain: at the last three looks, and now.
    sums: Array = field(default_factory=lambda: np.empty(0))
    origin: Array = field(default_factory=lambda: np.empty(0))
    history: Array = field(default_factory=lambda: np.empty((0, len(HISTORY))))
    failures: int = 0
    failure: Array = field(default_factory=lambda: np.empty(0))
    promising: bool = False  # the running sums say that the chains may have converged
    tempered: ProbitMixture | None = None  # the proposal in use, after tempering
    surrogate: Surrogate | None = None  # of a slow model, which screens that proposal's draws
    screen: Screen | None = None
    temperings: int = 0
    weights: Weights = field(default_factory=Weights)  # of the kept steps, after tempering
    chain_calls: int = 0  # of the model
    tempering_calls: int = 0
    check_calls: int = 0
    stalled_at: float | None = None  # the beta at which the last tempering from the prior gave up

    @property
    def kept(self) -> int:
        """The number of draws of one chain that count."""
        return self.drawn - self.first_kept

    @property
    def summed(self) -> int:
        """The same, but 0 if the proposal has changed since they were drawn."""
        return self.kept if self.sums.size else 0

    @property
    def accepted(self) -> Array:
        """The accepted random-walk steps and independence steps, for each draw kept."""
        return self.kept_counts / (max(self.kept, 1) * len(self.walkers))

    @property
    def is_warming(self) -> bool:
        """Whether the next window changes the proposal."""
        return self.warmed < len(WARM_UP)

    @property
    def has_failed(self) -> bool:
        """Whether a round of the chains' own warm-up has just been given up."""
        return self.round > 0 and not self.warmed

    @property
    def frozen(self) -> Array:
        """Which parameters have one value in all chains after warm-up, and so cannot move."""
        points = self.walkers.points
        return (points == points[0]).all(axis=0) & (len(points) > 1 and self.summed > 0)

    def recorded(self, window: Window, report: Report) -> "State":
        """Count a window's draws. They replace those kept so far if the proposal has changed."""
        failed = np.flatnonzero(report.counts[:, metropolis.FAILURES])
        counts = report.counts[:, [metropolis.WALKS, metropolis.INDEPENDENT]].sum(axis=0)
        return replace(
            self,
            walkers=report.walkers,
            drawn=self.drawn + window.draws,
            first_kept=self.drawn - self.summed,
            kept_counts=counts + (self.kept_counts if self.summed else 0),
            failures=self.failures + int(report.counts[:, metropolis.FAILURES].sum()),
            failure=report.failure[failed[0]] if len(failed) else self.failure,
            promising=False,
            weights=sum(report.weights, self.weights if self.summed else Weights()),
            chain_calls=self.chain_calls + int(report.counts[:, metropolis.CALLS].sum()),
        )

    def with_sums(self, window: Window, report: Report) -> "State":
        """Add a window under the frozen proposal to the running sums."""
        origin = self.origin if self.sums.size else report.mean.mean(axis=0)
        offsets = report.mean - origin
        sums = self.sums.copy() if self.sums.size else np.zeros((4, 2, *offsets.shape))
        sums[-1] += [window.draws * offsets, report.squares + window.draws * offsets**2]
        return replace(self, sums=sums, origin=origin)

    def restarted(self, **changes: Any) -> "State":
        """Make `changes`, after which all the draws so far count as warm-up."""
        history = self.history.copy()
        history[:, HISTORY.index("warm_up")] = 1
        return replace(self, sums=np.empty(0), history=history, promising=False, **changes)
