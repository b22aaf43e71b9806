"""What the linear fit takes from the data, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple

from hpcsig.arrays import Array


@dataclass(frozen=True)
class LinearFit:
    """The fit at the criterion's minimum. For a batch, each field has a leading axis.

    Attributes
    ----------
    criterion
        (signal terms, foreground terms); infinite where the terms cannot be told apart.
    signal_terms, foreground_terms
        The chosen counts; the second is for each trained group that has so many.
    signal_mean, signal_error
        (F,) in K: the paper's gamma, and the root of the diagonal of its Delta.
    rms
        The RMS of `signal_error`.
    chi2, dof
        Of the residual.
    coefficients
        Those of the extra components' modes, then the signal's (xi); zero if unused.
    foreground_distance
        The mean square of the foreground's coefficients about their priors, in sigmas.
    """

    criterion: Array
    signal_terms: Array
    foreground_terms: Array
    signal_mean: Array
    signal_error: Array
    rms: Array
    chi2: Array
    dof: Array
    coefficients: Array
    foreground_distance: Array


class Projections(NamedTuple):
    """All that the grid needs of n sets of whitened data."""

    projected: Array  # (n, groups, terms), on the foreground's modes
    along: Array  # (n, k), on the axes that the other modes add
    unexplained: Array  # (n,): the chi2 outside them all
