"""The noise of binned spectra, when it is correlated between the channels of the file.

A binned spectrum is a linear function of the file's spectra, y = sum over s of G_s A_s M_s x_s:

    M_s    (F, C)   takes the weighted mean of the channels in each bin
    A_s    (F, F)   moves each mean to its bin's frequency, along a smooth model (`ChannelBins`)
    G_s    (F, F)   gives spectrum s its share of a bin of time (`bin_times`)

Each is the identity where nothing is binned. The noise is independent between spectra, so y has
the covariance sum over s of B_s C_s B_s^T, where B_s = G_s A_s M_s and C_s is that of x_s.

M_s is sparse, and so is a C_s that is given by lag. A_s and G_s are each a diagonal plus a few
modes. So no (C, C) matrix is formed, and the file is read a piece at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hpcsig.arrays import Array
from hpcsig.doing import DATA_SIZE, doing
from hpcsig.problem.experiment.time_bins import (
    LEAST_PRECISION,
    check_correlations,
    orthonormal,
    time_shares,
)
from hpcsig.readers.spectra.measured import Measured, Unbinned

Matrix = Any  # a dense array, or one of scipy's sparse ones


@dataclass(frozen=True)
class _Weights:
    """The (F, F) matrix diag(`diagonal`) + `left` `right`^T, whose last two are (F, a few)."""

    diagonal: Array
    left: Array
    right: Array

    @classmethod
    def plain(cls, diagonal: Array) -> "_Weights":
        no_modes = np.zeros((len(diagonal), 0))
        return cls(diagonal, no_modes, no_modes)

    def after(self, first: "_Weights") -> "_Weights":
        """Return the product of this matrix and `first`."""
        moved = self.diagonal[:, None] * first.left + self.left @ (self.right.T @ first.left)
        left = np.hstack([moved, self.left])
        right = np.hstack([first.right, first.diagonal[:, None] * self.right])
        return _Weights(self.diagonal * first.diagonal, left, right)

    def add_covariance(self, covariance: Matrix, total: Array) -> None:
        """Add W `covariance` W^T to `total` (F, F), where W is this matrix."""
        if sparse.issparse(covariance):
            entries = sparse.coo_array(covariance)
            factors = self.diagonal[entries.row] * self.diagonal[entries.col]
            total[entries.row, entries.col] += factors * entries.data
        else:
            total += self.diagonal[:, None] * covariance * self.diagonal
        if not self.left.size:
            return
        # With W = D + L R^T, the rest is L Z^T + Z L^T, for Z = D C R + L (R^T C R) / 2.
        projected = covariance @ self.right
        partner = self.diagonal[:, None] * projected + self.left @ (self.right.T @ projected) / 2
        total += np.hstack([self.left, partner]) @ np.hstack([partner, self.left]).T


@dataclass(frozen=True)
class _InChannelBins:
    """One spectrum on its way into the bins of channels.

    `errors` (F, C) is M_s times the cells' errors in K, and `correction` is A_s. `model_variance`
    (F,), in K^2, is the error of that correction where it exceeds the noise, and otherwise 0.
    """

    errors: Matrix
    correction: _Weights
    model_variance: Array


def binned_covariance(measured: Measured, correlations: Sequence[Matrix]) -> Array:
    """Return the covariance (S, F, F) in K^2 of the binned spectra, with 0 where they are flagged.

    `correlations` has a (C, C) matrix for each of the file's chosen spectra, on the channels of
    ``measured.unbinned``. The errors are the file's, times any stated scale.
    """
    unbinned = measured.unbinned
    assert unbinned is not None
    count, channels = measured.observation.data.shape
    check_correlations(count, channels)
    totals = np.zeros((count, channels, channels))
    spectra = zip(correlations, _in_channel_bins(unbinned), _in_time_bins(measured), strict=True)
    with doing("binning the noise of each spectrum", DATA_SIZE, len(correlations)) as step:
        for correlation, spectrum, (row, in_time) in spectra:
            of_means = spectrum.errors @ correlation @ spectrum.errors.T
            in_time.after(spectrum.correction).add_covariance(of_means, totals[row])
            if spectrum.model_variance.any():
                in_time.add_covariance(sparse.diags_array(spectrum.model_variance), totals[row])
            step.done += 1
    if unbinned.basis_inverses is not None:
        _solve_about_basis(totals, unbinned.basis_inverses, measured)
    totals *= unbinned.noise_scale**2
    return totals


def _in_channel_bins(unbinned: Unbinned) -> Iterator[_InChannelBins]:
    """Yield each chosen spectrum of the file."""
    bins = unbinned.channel_bins
    count = len(unbinned.frequencies)
    for variance, weight in unbinned.read_noise():
        if bins is None:
            for error in np.sqrt(variance[:, unbinned.in_band]):
                unchanged = _Weights.plain(np.ones(count))
                yield _InChannelBins(sparse.diags_array(error).tocsr(), unchanged, np.zeros(count))
            continue
        weights = bins.weights(variance, weight)
        errors = weights.shares * np.sqrt(variance[:, bins.members])  # (spectra, F, members)
        # The smooth model's own error is no noise, and is mostly a small part of it. But a bin with
        # few unflagged neighbours cannot be moved along the slope, and must not pass for good.
        is_unsettled = weights.model_variance > weights.noise
        model_variance = weights.model_variance * is_unsettled
        for index, error in enumerate(errors):
            rows, places = np.nonzero(error)
            shape = len(error), variance.shape[1]
            in_band = sparse.csc_array(
                (error[rows, places], (rows, bins.members[rows, places])), shape
            )
            correction = _Weights(np.ones(len(error)), weights.shift[index], weights.solver[index])
            yield _InChannelBins(
                in_band[:, unbinned.in_band].tocsr(), correction, model_variance[index]
            )


def _in_time_bins(measured: Measured) -> Iterator[tuple[int, _Weights]]:
    """Yield, for each chosen spectrum of the file, the binned one that it joins, and its G_s.

    About a basis, G_s still lacks the factor that :func:`_solve_about_basis` gives a whole bin.
    """
    assert measured.unbinned is not None
    times, channels = measured.weight.shape
    if measured.time_bins is None:
        for row in range(times):
            yield row, _Weights.plain(np.ones(channels))
        return
    bin_of_time = np.zeros(times, int)  # a time that is in no bin has no weight
    for index, members in enumerate(measured.time_bins):
        bin_of_time[members] = index
    basis = measured.unbinned.basis
    if basis is None:
        for index, shares in zip(bin_of_time, time_shares(measured), strict=True):
            for product in range(measured.per_time):
                yield index * measured.per_time + product, _Weights.plain(shares)
        return

    # In the notation of time_bins.py: (I + O O^T) r_s^2 / r - (r_s / r) Q_s Q_s^T r_s.
    bin_roots = _bin_roots(measured)
    bin_modes = orthonormal(bin_roots[..., None] * basis)
    for index, weight in zip(bin_of_time, measured.weight, strict=True):
        root = np.sqrt(weight)
        ratio = root / np.where(bin_roots[index] > 0, bin_roots[index], 1.0)
        fitted = orthonormal(root[:, None] * basis)
        left = np.hstack([bin_modes[index], -ratio[:, None] * fitted])
        right = np.hstack([(ratio * root)[:, None] * bin_modes[index], root[:, None] * fitted])
        yield index, _Weights(ratio * root, left, right)


def _solve_about_basis(totals: Array, inverses: Array, measured: Measured) -> None:
    """Turn the covariances of P r y into those of y, in place; see `time_bins._about_basis`.

    Where the spectra say nothing of y, the least precision leaves it a vast variance, and not 0.
    """
    for total, inverse, root in zip(totals, inverses, _bin_roots(measured), strict=True):
        total[np.diag_indices(len(root))] += LEAST_PRECISION
        solver = inverse / np.where(root > 0, root, np.inf)[:, None]
        total[:] = solver @ total @ solver.T


def _bin_roots(measured: Measured) -> Array:
    """Return r (bins, F): the square root of the whole weight in each bin of time."""
    return np.sqrt([measured.weight[members].sum(axis=0) for members in measured.time_bins or ()])
