"""The evidence of every option of one process, with all else that is linear integrated out."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.mixture import NoiseLaw
from hpcsig.inference.processes.kernels import gains_by_amplitude
from hpcsig.inference.processes.library import Kernels, Modes, Options


@dataclass(frozen=True)
class Conditional:
    """Residuals r, once the coefficients of some modes are integrated out as well.

    The inverse covariance becomes Q' = Q - Z^T Z.

    Attributes
    ----------
    pulls, chi2
        Q' r (n, cells), and r^T Q' r (n,).
    absorbed
        Z, which is L^-1 times the weighed modes. L L^T is their coefficients' precision.
    log_volume
        -ln det L, the Occam factor of those modes.
    """

    pulls: Array
    chi2: Array
    absorbed: Array
    log_volume: float

    @classmethod
    def of(cls, modes: Modes, pulls: Array, chi2: Array) -> "Conditional":
        """Integrate `modes` out of residuals that have these `pulls` and `chi2` under Q."""
        inverse, log_volume = inverse_root(modes.curves @ modes.weighed.T)
        absorbed, along = inverse @ modes.weighed, pulls @ modes.curves.T @ inverse.T
        return cls(pulls - along @ absorbed, chi2 - squared_norm(along), absorbed, log_volume)

    def log_evidence(self, noise: NoiseLaw, gains: Array | float = 0.0) -> Array:
        """Return ln Z less its constant, at the best noise level, if chi2 falls by `gains`."""
        chi2 = self.chi2 - gains
        return noise.log_likelihood(chi2, noise.best_ratio(chi2)) + self.log_volume

    def scores(self, options: Options, noise: NoiseLaw) -> Array:
        """Return ln (prior x evidence) of each option for each residual, as (options, n)."""
        count, variances = len(self.pulls), options.process.amplitudes[0] ** 2
        cells = np.concatenate([self.pulls, self.absorbed]).reshape(-1, *options.pattern.shape)
        cells, scores = cells * options.pattern, [self.log_evidence(noise)[None]]
        times = in_time = np.empty(0)
        for kernels in options.kernels:
            if not np.array_equal(times, kernels.family.times):
                in_time = (times := kernels.family.times) @ cells
            overlaps = kernels.overlaps(in_time)
            gains, log_det = _gains(
                kernels, overlaps[..., :count], overlaps[..., count:], variances
            )
            scores.append(
                (self.log_evidence(noise, gains) - log_det[..., None] / 2).reshape(-1, count)
            )
        return np.concatenate(scores) + options.log_prior[:, None]


def inverse_root(gram: Array) -> tuple[Array, float]:
    """Return L^-1, where L L^T = 1 + `gram`; and -ln det L."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    precision = gram.copy()
    if not len(precision):
        return precision, 0.0
    precision.flat[:: len(precision) + 1] += 1 + 1e-14 * precision.diagonal()  # against rounding
    root, failed = dpotrf(precision, lower=True)
    if failed:
        values, axes = np.linalg.eigh(precision)
        root = np.linalg.qr((axes * np.sqrt(np.maximum(values, 1))).T).R.T
    return dtrtri(root, lower=True)[0], -float(np.log(np.abs(root.diagonal())).sum())


def _gains(kernels: Kernels, pulls: Array, shared: Array, variances: Array) -> tuple[Array, Array]:
    """Return the fall in chi2 (K, A, n), and ln det (1 + a^2 G) (K, A), for a^2 in `variances`.

    G = lambda - `shared` `shared`^T is the modes' Gram matrix under Q', and `pulls` (K, r, n) are
    their products with Q' r. The work is done in the smaller of the two spaces.
    """
    strengths, (_, rank, others) = kernels.variances, shared.shape
    if others and rank <= 2 * others + 32:
        gram = shared @ (-shared).mT  # numpy's own route for A A^T is slower at this size
        gram[:, range(rank), range(rank)] += strengths
        if pulls.shape[2] == 1:
            return _gains_of_one(gram, pulls[..., 0], variances)
        strengths, axes = np.linalg.eigh(gram)
        strengths, pulls, others = np.maximum(strengths, 0), axes.mT @ pulls, 0
    growth = variances[:, None] * strengths[:, None]
    damped = variances[:, None] / (1 + growth)
    gains, log_det = damped @ pulls**2, np.log1p(growth).sum(axis=2)
    if others:  # Woodbury's identity
        scaled = (damped[:, :, None] * packed(shared.mT)[:, None]).reshape(len(shared), -1, rank)
        shape = *damped.shape[:2], others, -1
        rest = np.eye(others) * (1 + 1e-12) - (scaled @ shared).reshape(shape)
        along = (scaled @ pulls).reshape(shape)
        gains = gains + np.einsum("kain,kain->kan", along, np.linalg.solve(rest, along))
        log_det += np.linalg.slogdet(rest)[1]
    return gains, log_det


def _gains_of_one(gram: Array, pulls: Array, variances: Array) -> tuple[Array, Array]:
    kernels, size = len(gram), pulls.shape[1] + 1
    bordered, out = np.empty((kernels, size, size)), np.empty((2, kernels, len(variances)))
    bordered[:, 0, 1:], bordered[:, 1:, 1:] = pulls, gram
    gains_by_amplitude(bordered, variances, out, np.empty((2, max(size, len(variances)))))
    return out[0, ..., None], out[1]
