"""Whether several data sets agree on the signal's parameters: a score test.

Let each data set have parameters of its own, and take the model as linear about the joint fit. The
statistic is the chi2 that they then gain over one common set, with everything else marginalised.
If they agree, it follows the chi2 law, whatever the priors did to the joint fit.
"""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array

_RIDGE = 1e-4  # in prior precisions: it holds only the directions that the data leave wholly free


@dataclass(frozen=True)
class Tension:
    """The gain in `chi2`, from `dof` directions in which the data sets can be told apart."""

    chi2: float
    dof: int

    @property
    def probability(self) -> float:
        """The chance of so much, if they agree."""
        from scipy.special import chdtrc

        return float(chdtrc(self.dof, self.chi2)) if self.dof else 1.0

    @property
    def sigma(self) -> float:
        """The same, as a two-sided Gaussian deviation."""
        from scipy.special import ndtri

        return abs(float(ndtri(max(self.probability, 1e-300) / 2)))


def tension(fisher: Array, score: Array, count: int, size: int, odd: int | None = None) -> Tension:
    """Test `count` data sets against one another, or the `odd` one against the rest.

    `fisher` and `score` are minus the Hessian and the gradient of ln L, in units of the priors'
    widths: for each data set's `size` parameters in turn, and then for any nuisance parameters.
    """
    patterns = np.eye(count)[:, 1:] if odd is None else np.eye(count)[:, odd : odd + 1]
    contrasts = np.linalg.qr(np.column_stack([np.ones(count), patterns])).Q
    of_signals = count * size
    kept = contrasts.shape[1] * size
    turn = np.zeros((len(score), len(score) - of_signals + kept))
    turn[:of_signals, :kept] = np.kron(contrasts, np.eye(size))
    turn[of_signals:, kept:] = np.eye(len(score) - of_signals)
    fisher = turn.T @ fisher @ turn
    score = score @ turn

    apart = np.arange(size, kept)
    rest = np.r_[:size, kept : len(score)]
    coupling = fisher[np.ix_(rest, apart)]
    taken = np.linalg.solve(fisher[np.ix_(rest, rest)] + _RIDGE * np.eye(len(rest)), coupling)
    precisions, axes = np.linalg.eigh(fisher[np.ix_(apart, apart)] - coupling.T @ taken)
    # A difference that the data fix no better than the prior does would only dilute the test.
    is_measured = precisions > 1
    pulls = (score[apart] - score[rest] @ taken) @ axes[:, is_measured]
    return Tension(float((pulls**2 / precisions[is_measured]).sum()), int(is_measured.sum()))
