"""A test of the chains that does not rest on them: importance weights from a wider proposal.

R-hat cannot see a place that no chain has found. Such a place is one where the posterior stands
higher over the proposal than it does at nearly any of the draws.
"""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.chart import Charted
from hpcsig.inference.draws import Draws, LogProb
from hpcsig.inference.pool import relative
from hpcsig.inference.student import StudentMixture

_SEEN = 0.002  # the share of the draws that lie in what is counted as unseen
_WIDTHS, _SHARES = (1.0, 1.5, 2.5), (0.25, 0.5, 0.25)
_LEADS = 8


@dataclass(frozen=True)
class Audit:
    """The share of the posterior that the chains have `missed`, and `leads` (n, d) to it."""

    missed: float
    leads: Array
    calls: int


def audit(
    draws: Draws, proposal: Charted, log_prob: LogProb, count: int, rng: np.random.Generator
) -> Audit:
    """Look with `count` points for mass that `draws` lack. Measure any find with as many more."""
    heights = draws.log_prob.ravel() - proposal.log_density(draws.samples)
    ceiling, chart = np.quantile(heights, 1 - _SEEN), proposal.chart

    def look(mixture: StudentMixture) -> tuple[Array, Array, Array, int]:
        theta, log_density = Charted(chart, mixture).draw(rng, count)
        values = log_prob(theta)
        finite, calls = np.isfinite(values), int((values != -np.inf).sum())
        theta, values, log_density = theta[finite], values[finite], log_density[finite]
        return theta, values - log_density, values - proposal.log_density(theta) > ceiling, calls

    wide = StudentMixture.joined([proposal.mixture.widened(w) for w in _WIDTHS], _SHARES)
    theta, log_weights, unseen, calls = look(wide)
    if unseen.all():  # no point to compare with
        return Audit(0.0, theta[:0], calls)
    log_seen = np.logaddexp.reduce(log_weights[~unseen])
    leads = theta[unseen][np.argsort(-log_weights[unseen], kind="stable")[:_LEADS]]
    missed = _share(log_weights[unseen], log_seen)
    if missed > _SEEN:  # one lucky point can weigh a great deal
        near = wide.moved_to(chart.z(leads))
        _, log_weights, unseen, more = look(StudentMixture.joined([near, wide], [0.7, 0.3]))
        missed, calls = _share(np.sort(log_weights[unseen])[:-1], log_seen), calls + more
    return Audit(missed, leads, calls)


def _share(log_weights: Array, log_seen: float) -> float:
    """Return the share of the whole that `log_weights` hold, beyond what the draws put there."""
    weights = relative(np.append(log_weights, log_seen))
    return max(float(1 - weights[-1] / weights.sum()) - _SEEN, 0.0)
