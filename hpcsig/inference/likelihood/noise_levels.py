"""The likelihood of data sets that share their modes, and each have a noise level of their own.

In nominal noise levels, the spectra that P_d picks out have s_d times the noise. With orthonormal
modes V whose coefficients have independent priors of widths lambda,

    C = sum over d of s_d^2 P_d + V lambda^2 V^T

No rotation makes that diagonal at all levels, so each point needs one Cholesky factor, of

    M = kept^2 + sum over d of A^T P_d A / s_d^2,    A = V absorbed

with `kept` and `absorbed` as in :mod:`.covariance`. M is 1 at the nominal noise, so it is well
conditioned however bright the foreground is. Let r be what the likeliest coefficients leave of the
data at the nominal noise, T x the model, and w = sum of P_d / s_d^2. Then

    chi2 = (T x - r)^T w (T x - r) + penalty - b^T M^-1 b,    b = A^T w (T x - r) + A^T r
    ln det C = ln det C_nominal + sum of N_d ln s_d^2 + ln det M

where `penalty` is the priors' part of the nominal chi2. The templates' amplitudes then leave by
elimination. M has a block for each group of spectra, unless further modes join the groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.inference.likelihood.covariance import LOG_2PI, Covariance, prior_factors
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.inference.likelihood.nuisance import NEGLIGIBLE_MODE, Template, output_blocks
from hpcsig.inference.likelihood.orthogonal_modes import DiagonalModes
from hpcsig.linear.components import Component
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

KNOWN = -1  # in place of the number of a level, for a spectrum whose noise is not fitted
_AT_ONCE = 2**17  # elements of the matrices of a batch of points, which then stay in the cache
_FLAT = 1e-12  # of a template's squared norm: less than this outside the other modes is rounding
# M's condition is the square of the ratio of two levels. Up to this ratio its Cholesky factor is
# sure to exist. Beyond it, the likelihood is taken as zero.
_FARTHEST_APART = 1e6


@dataclass(frozen=True)
class LevelProducts:
    """Products over the spectra of one level, with X = [T, r] on only the `columns` it touches."""

    columns: Array
    gram: Array  # X^T P_d X
    overlap: Array  # X^T P_d A


@dataclass(frozen=True)
class ModeBlock:
    """Some `modes` that M joins to no others: their `kept` and their A^T P_d A (D, k, k)."""

    modes: slice
    kept: Array
    grams: Array


@dataclass(frozen=True)
class LevelsLikelihood:
    """ln L of the signal, the templates' curves and D noise scales.

    The search for optima sees only `nominal`, the likelihood of the signal at the nominal noise
    and without the templates.

    Attributes
    ----------
    sizes
        N_d, the number of data at each level. The last may be that of all the spectra whose noise
        is known, which has no column in the `outputs`.
    pull
        (m,): A^T r.
    constant
        Of ln L, at the nominal noise.
    """

    embedding: Embedding
    levels: list[LevelProducts]
    mode_blocks: list[ModeBlock]
    sizes: Array
    pull: Array
    penalty: float
    constant: float
    nominal: ReducedLikelihood
    outputs: Blocks

    def __call__(self, points: Array) -> Array:
        rows = packed(points).reshape(-1, self.outputs.width)
        scales = self._scales(rows)
        least = scales.min(axis=1)
        is_usable = np.isfinite(rows).all(axis=1) & (scales.max(axis=1) < _FARTHEST_APART * least)
        is_usable &= (least > 1e-100) & (least < 1e100)  # whose squares are in range
        log_likelihood = np.where(np.isnan(rows).any(axis=1), np.nan, -np.inf)
        usable = np.flatnonzero(is_usable)
        largest = max((block.grams[0].size for block in self.mode_blocks), default=1)
        for batch in blocks(len(usable), max(_AT_ONCE // largest, 1)):
            chosen = usable[batch.start : batch.stop]
            log_likelihood[chosen] = self._evaluate(rows[chosen])
        return log_likelihood.reshape(points.shape[:-1])

    def _scales(self, rows: Array) -> Array:
        """Return s_d, with shape (n, levels)."""
        fitted = rows[:, self.outputs["noise_scale"]]
        return np.hstack([fitted, np.ones((len(rows), len(self.levels) - fitted.shape[1]))])

    def _evaluate(self, rows: Array) -> Array:
        scales = self._scales(rows)
        weights = scales**-2.0
        vectors = self.embedding(rows).swapaxes(0, 1)  # (n, 1 + J, columns): T x - r, and templates
        products, on_modes = self._weighed(vectors, weights)
        floors = _FLAT * np.einsum("nii->ni", products)
        log_determinant = 2 * np.log(scales) @ self.sizes

        for block in self.mode_blocks:
            taken, log_det = _eliminated(block, weights, on_modes[..., block.modes])
            products -= taken @ taken.mT
            log_determinant += log_det

        precisions = np.append(0.0, self.embedding.stds**-2.0)
        for last in range(vectors.shape[1] - 1, 0, -1):  # integrate over each amplitude in turn
            pivot = np.maximum(products[:, last, last], floors[:, last]) + precisions[last]
            row = products[:, last, :last] / np.sqrt(pivot)[:, None]
            products[:, :last, :last] -= row[:, :, None] * row[:, None]
            log_determinant += np.log(pivot)
        return self.constant - (log_determinant + products[:, 0, 0]) / 2

    def _weighed(self, vectors: Array, weights: Array) -> tuple[Array, Array]:
        """Return the products under w of `vectors` with one another (n, v, v), and b (n, v, m)."""
        count, size, _ = vectors.shape
        products = np.zeros((count, size, size))
        on_modes = np.zeros((count, size, len(self.pull)))
        for level, weight in zip(self.levels, weights.T, strict=True):
            touched = vectors.take(level.columns, axis=2)
            weighed = (weight[:, None, None] * touched).reshape(count * size, -1)
            products += (weighed @ level.gram).reshape(touched.shape) @ touched.mT
            on_modes += (weighed @ level.overlap).reshape(on_modes.shape)
        products[:, 0, 0] += self.penalty
        on_modes[:, 0] += self.pull
        return products, on_modes

    def least_squares(self) -> tuple[Array, Array]:
        """Return those of `nominal`, with a zero column for all that is not the signal."""
        root, target = self.nominal.least_squares()
        return self.outputs.widened("signal", root), target

    def centred(self, _: Array) -> "LevelsLikelihood":
        """Return itself: one expansion serves everywhere."""
        return self

    def truncated(self) -> "LevelsLikelihood":
        """Return itself."""
        return self


def _eliminated(block: ModeBlock, weights: Array, on_modes: Array) -> tuple[Array, Array]:
    """Return b^T L^-T (n, v, k) and ln det M (n,), for one `block` of M = L L^T.

    numpy solves no stacks of triangles. But the Cholesky factor of M with b as a border holds that
    solution, whatever stands in the corner, so long as the whole is positive definite.
    """
    count, border, size = on_modes.shape
    bordered = np.zeros((count, size + border, size + border))
    bordered[:, :size, :size] = np.tensordot(weights, block.grams, 1)
    bordered[:, size:, :size] = on_modes
    diagonal = np.einsum("nii->ni", bordered)
    diagonal[:, :size] += block.kept**2
    diagonal[:, size:] = 1e200  # far above any chi2
    root = np.linalg.cholesky(bordered)  # which reads only the lower triangle
    return root[:, size:, :size], 2 * np.log(np.einsum("nii->ni", root)[:, :size]).sum(axis=1)


class LevelsMarginalizer:
    """All of that likelihood that does not depend on the data.

    `covariance` is that of the `foreground` and the `extras` at the nominal noise. `levels` (S,)
    numbers the noise level of each spectrum, or is ``KNOWN``. No level will be asked for below
    `least_scale`.
    """

    def __init__(
        self,
        covariance: Covariance,
        foreground: Sequence[Component],
        extras: Sequence[Component],
        templates: Sequence[Template],
        levels: Array,
        least_scale: float,
    ) -> None:
        observation = covariance.observation
        self._covariance = covariance
        self._embedding = Embedding(observation.response, templates)
        self._modes = DiagonalModes(observation, foreground, extras)
        self._masks = _masks(levels)
        self._sizes = (self._masks * observation.live).sum(axis=(1, 2))
        self._outputs = output_blocks(
            len(observation.frequencies), len(templates), int(levels.max()) + 1
        )

        kept, absorbed, _ = prior_factors(self._modes.std)
        is_felt = self._modes.std**2 >= NEGLIGIBLE_MODE * least_scale**2
        self._felt = np.flatnonzero(is_felt)
        self._absorbed = absorbed[is_felt]
        grams = np.array([self._modes.gram_on(mask) for mask in self._masks])
        grams = grams[:, is_felt][:, :, is_felt] * np.outer(self._absorbed, self._absorbed)
        self._mode_blocks = []
        block_of_mode = self._modes.blocks[is_felt]
        for label in np.unique(block_of_mode):
            modes = slice(*np.searchsorted(block_of_mode, [label, label + 1]))
            block = ModeBlock(modes, kept[is_felt][modes], packed(grams[:, modes, modes]))
            self._mode_blocks.append(block)

        factors = self._embedding.patterns / observation.error
        self._expansions = [Expansion(observation, factors * mask) for mask in self._masks]
        self._grams = [expansion.gram() for expansion in self._expansions]
        self._overlaps = [
            self._modes.overlap(expansion)[is_felt].T * self._absorbed
            for expansion in self._expansions
        ]
        stds = self._embedding.stds
        amplitudes = np.isinf(stds).sum() * LOG_2PI / 2 - np.log(stds[np.isfinite(stds)]).sum()
        self._constant = covariance.log_normalisation + float(amplitudes)

    def reduce(self, data: Array, nominal: ReducedLikelihood) -> LevelsLikelihood:
        """Reduce `data` (S, F) in K, whose likelihood at the nominal noise is `nominal`."""
        chi2, residual = self._covariance.solve(data)
        by_level = self._masks * residual  # (D, S, F)
        pulls = self._modes.project(by_level)[0][:, self._felt] * self._absorbed
        levels = []
        for level, part in enumerate(by_level):
            touched = np.flatnonzero(self._grams[level].diagonal())
            gradient = self._expansions[level].onto(part[None])[:, touched]
            gram = self._grams[level][np.ix_(touched, touched)]
            products = LevelProducts(
                columns=np.append(touched, len(self._grams[level])),
                gram=packed(np.block([[gram, gradient.T], [gradient, (part**2).sum()]])),
                overlap=packed(np.vstack([self._overlaps[level][touched], pulls[level]])),
            )
            levels.append(products)
        return LevelsLikelihood(
            embedding=self._embedding,
            levels=levels,
            mode_blocks=self._mode_blocks,
            sizes=self._sizes,
            pull=pulls.sum(axis=0),
            penalty=chi2 - float((residual**2).sum()),
            constant=self._constant,
            nominal=nominal,
            outputs=self._outputs,
        )


def level_information(
    observation: Observation,
    foreground: Sequence[Component],
    extras: Sequence[Component],
    levels: Array,
) -> Array:
    """Return the Fisher matrix (D, D) of the ln s_d, at the noise that the `observation` has.

    It is 2 trace(C^-1 P_d C^-1 P_e), where C^-1 = 1 - A A^T.
    """
    modes = DiagonalModes(observation, foreground, extras)
    _, absorbed, _ = prior_factors(modes.std)
    masks = _masks(levels)
    grams = np.array([modes.gram_on(mask) for mask in masks]) * np.outer(absorbed, absorbed)
    sizes = (masks * observation.live).sum(axis=(1, 2))
    alone = sizes - 2 * np.einsum("dii->d", grams)
    fisher = 2 * (np.diag(alone) + np.einsum("dij,eij->de", grams, grams))
    fitted = slice(levels.max() + 1)
    return fisher[fitted, fitted]


def _masks(levels: Array) -> Array:
    """Return the diagonal of each P_d, with shape (levels, S, 1). That of known noise is last."""
    numbers = list(range(levels.max() + 1))
    if KNOWN in levels:
        numbers.append(KNOWN)
    return (levels == np.array(numbers)[:, None])[..., None]
