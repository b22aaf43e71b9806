"""The evidence of every option of one process, with all else that is linear integrated out.

Let r be a residual with the inverse covariance Q'. A kernel at the amplitude a adds the modes a M,
with unit normal coefficients. With G = M Q' M^T and p = M Q' r, that changes ln Z by

    a^2 p^T (1 + a^2 G)^-1 p / 2  -  ln det (1 + a^2 G) / 2

The first term is half of the *gain*, which is the fall in chi2. The second is the Occam factor.
"""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.mixture import NoiseLaw
from hpcsig.inference.processes.grid import Kernels, ProcessGrid
from hpcsig.inference.processes.kernels import gains_by_amplitude
from hpcsig.inference.processes.modes import WeighedModes


@dataclass(frozen=True)
class Conditional:
    """n residuals r, once the coefficients of some modes are integrated out as well.

    The inverse covariance becomes Q' = Q - Z^T Z.

    Attributes
    ----------
    pulls, chi2
        Q' r (n, cells), and r^T Q' r (n,).
    absorbed
        Z (m, cells), which is L^-1 times the weighed modes. L L^T is their coefficients' precision.
    log_volume
        -ln det L, the Occam factor of those modes.
    """

    pulls: Array
    chi2: Array
    absorbed: Array
    log_volume: float

    @classmethod
    def of(cls, modes: WeighedModes, pulls: Array, chi2: Array) -> "Conditional":
        """Integrate `modes` out of residuals that have these `pulls` and `chi2` under Q."""
        inverse, log_volume = inverse_root(modes.curves @ modes.weighed.T)
        absorbed = inverse @ modes.weighed
        fitted = pulls @ modes.curves.T @ inverse.T  # Z r, (n, m)
        return cls(pulls - fitted @ absorbed, chi2 - squared_norm(fitted), absorbed, log_volume)

    def log_evidence(self, noise: NoiseLaw, gains: Array | float = 0.0) -> Array:
        """Return ln Z less its constant, at the best noise level, if chi2 falls by `gains`."""
        chi2 = self.chi2 - gains
        return noise.log_likelihood(chi2, noise.best_ratio(chi2)) + self.log_volume

    def scores(self, grid: ProcessGrid, noise: NoiseLaw) -> Array:
        """Return ln (prior x evidence) of each option for each residual, as (options, n)."""
        count = len(self.pulls)
        amplitudes, _ = grid.process.amplitudes
        squared_amplitudes = amplitudes**2
        # Each kernel needs its products with both the pulls and Z, so one pass takes them all.
        cells = np.concatenate([self.pulls, self.absorbed]).reshape(-1, *grid.pattern.shape)
        cells = cells * grid.pattern

        if_absent = self.log_evidence(noise)
        log_evidences = [if_absent[None]]
        times = in_time = np.empty(0)
        for kernels in grid.kernels:
            if not np.array_equal(times, kernels.family.times):  # families in a row share them
                times = kernels.family.times
                in_time = times @ cells
            overlaps = kernels.overlaps(in_time)
            pulls = overlaps[..., :count]
            absorbed = overlaps[..., count:]
            gains, log_det = _gains(kernels, pulls, absorbed, squared_amplitudes)
            if_present = self.log_evidence(noise, gains) - log_det[..., None] / 2
            log_evidences.append(if_present.reshape(-1, count))
        return np.concatenate(log_evidences) + grid.log_prior[:, None]


def inverse_root(gram: Array) -> tuple[Array, float]:
    """Return L^-1, where L L^T = 1 + `gram`; and -ln det L."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    precision = gram.copy()
    if not len(precision):
        return precision, 0.0
    precision.flat[:: len(precision) + 1] += 1 + 1e-14 * precision.diagonal()  # against rounding
    root, failed = dpotrf(precision, lower=True)
    if failed:  # rounding has taken an eigenvalue under 1, where none can lie
        values, axes = np.linalg.eigh(precision)
        root = np.linalg.qr((axes * np.sqrt(np.maximum(values, 1))).T).R.T
    inverse, _ = dtrtri(root, lower=True)
    return inverse, -float(np.log(np.abs(root.diagonal())).sum())


def _gains(
    kernels: Kernels, pulls: Array, absorbed: Array, squared_amplitudes: Array
) -> tuple[Array, Array]:
    """Return the gains (K, A, n) and ln det (1 + a^2 G) (K, A), of K kernels at A amplitudes.

    `pulls` (K, r, n) are p, and `absorbed` (K, r, m) is M Z^T. The modes are orthogonal under Q,
    with variances lambda, so G = diag(lambda) - `absorbed` `absorbed`^T. The ways below give the
    same answer. Each works in the smaller space: that of the r modes, or of the m absorbed ones.
    """
    _, rank, absorbed_count = absorbed.shape
    if not absorbed_count:
        _, gains, log_det = _diagonal_gains(kernels.variances, pulls, squared_amplitudes)
        return gains, log_det
    # Woodbury's identity solves once for each amplitude, so it pays only if it is much the smaller.
    if rank > 2 * absorbed_count + 32:
        return _gains_by_woodbury(kernels.variances, pulls, absorbed, squared_amplitudes)

    gram = absorbed @ (-absorbed).mT  # numpy's own route for A A^T is slower at this size
    gram[:, range(rank), range(rank)] += kernels.variances
    if pulls.shape[2] == 1:
        return _gains_of_one_residual(gram, pulls[..., 0], squared_amplitudes)
    variances, axes = np.linalg.eigh(gram)
    variances = np.maximum(variances, 0)
    _, gains, log_det = _diagonal_gains(variances, axes.mT @ pulls, squared_amplitudes)
    return gains, log_det


def _diagonal_gains(
    variances: Array, pulls: Array, squared_amplitudes: Array
) -> tuple[Array, Array, Array]:
    """For G = diag(`variances`), return a^2 / (1 + a^2 G) (K, A, r), the gains, and ln det."""
    signal_to_noise = squared_amplitudes[:, None] * variances[:, None]
    weights = squared_amplitudes[:, None] / (1 + signal_to_noise)
    return weights, weights @ pulls**2, np.log1p(signal_to_noise).sum(axis=2)


def _gains_by_woodbury(
    variances: Array, pulls: Array, absorbed: Array, squared_amplitudes: Array
) -> tuple[Array, Array]:
    """Correct the diagonal answer, whose weights are W, for the `absorbed` part B of G.

    With C = 1 - B^T W B and v = B^T W p, the gain grows by v^T C^-1 v, and ln det by ln det C.
    """
    weights, gains, log_det = _diagonal_gains(variances, pulls, squared_amplitudes)
    kernels, rank, absorbed_count = absorbed.shape
    weighted = weights[:, :, None] * packed(absorbed.mT)[:, None]  # B^T W, (K, A, m, r)
    weighted = weighted.reshape(kernels, -1, rank)
    shape = kernels, len(squared_amplitudes), absorbed_count, -1
    identity = np.eye(absorbed_count) * (1 + 1e-12)  # against rounding
    capacitance = identity - (weighted @ absorbed).reshape(shape)
    overlaps = (weighted @ pulls).reshape(shape)
    correction = np.einsum("kain,kain->kan", overlaps, np.linalg.solve(capacitance, overlaps))
    return gains + correction, log_det + np.linalg.slogdet(capacitance).logabsdet


def _gains_of_one_residual(
    gram: Array, pulls: Array, squared_amplitudes: Array
) -> tuple[Array, Array]:
    """Use the compiled loop, which takes G (K, r, r) bordered by p (K, r)."""
    size = pulls.shape[1] + 1
    bordered = np.empty((len(gram), size, size))
    bordered[:, 0, 1:] = pulls
    bordered[:, 1:, 1:] = gram
    results = np.empty((2, len(gram), len(squared_amplitudes)))
    workspace = np.empty((2, max(size, len(squared_amplitudes))))
    gains_by_amplitude(bordered, squared_amplitudes, results, workspace)
    gains, log_det = results
    return gains[..., None], log_det
