"""The likelihood of the signal together with a noise level and systematics of varying shape.

With whitened data y, the fixed linear components are orthonormal modes U whose coefficients have
independent priors of standard deviation lambda. If the noise is s times its nominal level,

    C = s^2 + U lambda^2 U^T,    so    s^2 r^T C^-1 r = |r outside U|^2 + sum of k (U^T r)^2

with k = s^2 / (s^2 + lambda^2). Every such product among the residual and the templates needs only
T^T T, U^T T and T^T y, for the expansion T. The templates' amplitudes then leave by elimination.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.likelihood.covariance import LOG_2PI
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.inference.likelihood.kernels import DataProducts, ModeProducts, Scratch, log_likelihood
from hpcsig.inference.likelihood.orthogonal_modes import DiagonalModes
from hpcsig.linear.components import Component
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation
from hpcsig.pickles import Renamed, formerly

_PADDING = 16  # channels; whole vectors leave the compiler no scalar remainder
_ROUNDING = 1e-8  # of an overlap; the weak modes of a bright foreground are no better known
NEGLIGIBLE_MODE = 1e-9  # lambda^2 / s^2, and so the relative error in chi2 from leaving a mode out


@dataclass(frozen=True)
class Template:
    """A curve that changes from point to point, and how it enters the spectra.

    `pattern` (S, F) is its factor in each cell. Its amplitude has a normal prior. With `std` 0
    the amplitude is just `mean`; an infinite `std` is a flat prior of unit density.
    """

    pattern: Array
    mean: float
    std: float

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return amplitudes (count, 1) for mock data. A flat prior gives its mean."""
        return rng.normal(self.mean, self.std if np.isfinite(self.std) else 0.0, (count, 1))


def output_blocks(channels: int, templates: int, levels: int = 1) -> Blocks:
    """Name the columns of a model with nuisance parameters. Checkpoints rest on their order."""
    return Blocks({"signal": channels, "templates": templates * channels, "noise_scale": levels})


@formerly("JointLikelihood")
@dataclass(frozen=True)
class NuisanceLikelihood(Renamed):
    """ln L of the signal, the templates' curves and the noise scale.

    The search for optima sees only `nominal`, the likelihood of the signal at the nominal noise
    and without the templates.
    """

    products: ModeProducts
    data: DataProducts
    nominal: ReducedLikelihood
    blocks: Blocks

    def __call__(self, points: Array) -> Array:
        rank, size = self.products.directions.shape
        modes = self.products.mixing.shape[1]
        count = 1 + int(np.isfinite(self.products.precisions).sum())
        scratch = Scratch(
            vectors=np.zeros((count, size)),
            weighed=np.zeros(size),
            projected=np.zeros(rank),
            along=np.zeros((count, modes)),
            kept=np.zeros(modes),
            precisions=np.zeros(count),
            products=np.zeros((count, count)),
        )
        rows = packed(points).reshape(-1, self.blocks.width)
        out = np.empty(len(rows))
        log_likelihood(self.products, self.data, rows, out, scratch)
        return out.reshape(points.shape[:-1])

    def least_squares(self) -> tuple[Array, Array]:
        """Return those of `nominal`, with a zero column for all that is not the signal."""
        root, target = self.nominal.least_squares()
        return self.blocks.widened("signal", root), target

    def centred(self, _: Array) -> "NuisanceLikelihood":
        """Return itself: one expansion serves everywhere."""
        return self

    def truncated(self) -> "NuisanceLikelihood":
        """Return itself."""
        return self


class NuisanceMarginalizer:
    """All of the likelihood with nuisance parameters that does not depend on the data.

    `least_scale` is the lowest noise scale that will be asked for. A flat prior on a fixed mode
    has unit density in its weight, whitened at the nominal noise.
    """

    def __init__(
        self,
        observation: Observation,
        foreground: Sequence[Component],
        extras: Sequence[Component],
        templates: Sequence[Template],
        least_scale: float,
    ) -> None:
        self._observation = observation
        modes = DiagonalModes(observation, foreground, extras)
        self._modes = modes
        patterns, places = distinct([observation.response, *(t.pattern for t in templates)])
        self._expansion = Expansion(observation, patterns / observation.error)
        overlap = modes.overlap(self._expansion)
        gram = self._expansion.gram()
        channels = len(observation.frequencies)
        self._spare = -len(gram) % _PADDING

        is_flat = np.isinf(modes.std)
        self._is_absent = modes.std**2 < NEGLIGIBLE_MODE * least_scale**2
        self._is_proper = ~is_flat & ~self._is_absent
        kept = np.where(self._is_absent, 1.0, 1 / (1 + (modes.std / least_scale) ** 2))
        mixing, directions = _factored(overlap, 1 - kept, np.sqrt(np.diag(gram)))
        mixing[self._is_absent] = 0.0
        # What the factors miss lies where the priors absorb nothing, and so outside the modes.
        self._missed = kept[:, None] * (overlap - mixing @ directions)
        flat = np.linalg.qr(mixing[is_flat], "r") if mixing[is_flat].size else mixing[is_flat]
        gram = np.pad(gram, (0, self._spare))
        stds = packed([template.std for template in templates])
        is_diagonal = len(patterns) == 1 and not observation.correlation
        self._products = ModeProducts(
            gram=packed(np.diag(gram)[None] if is_diagonal else gram),
            directions=_in_fours(np.pad(directions, ((0, 0), (0, self._spare)))),
            mixing=_in_fours(np.vstack([_in_fours(mixing[self._is_proper]), flat]).T),
            variances=_in_fours(modes.std[self._is_proper] ** 2),
            places=channels * places[1:],
            means=packed([template.mean for template in templates]),
            precisions=packed([t.std**-2 if t.std else np.inf for t in templates]),
        )
        self.blocks = output_blocks(channels, len(templates))
        self._power = float(observation.size - is_flat.sum())
        self._constant = float(
            modes.log_flat_volume
            + (np.isinf(stds).sum() - self._power) * LOG_2PI / 2
            - np.log(stds[(stds > 0) & (stds < np.inf)]).sum()
            - observation.log_normaliser
        )

    def reduce(self, data: Array, nominal: ReducedLikelihood) -> NuisanceLikelihood:
        """Reduce `data` (S, F) in K, whose likelihood at the nominal noise is `nominal`."""
        coefficients, outside = self._modes.split(self._observation.whiten(data))
        absent = coefficients[self._is_absent]
        gradient = self._expansion.onto(outside[None])[0] + coefficients @ self._missed
        reduced = DataProducts(
            outside=float((outside**2).sum() + absent @ absent),
            gradient=np.pad(gradient, (0, self._spare)),
            coefficients=_in_fours(coefficients[self._is_proper]),
            constant=self._constant,
            power=self._power,
        )
        return NuisanceLikelihood(self._products, reduced, nominal, self.blocks)


def distinct(patterns: Sequence[Array]) -> tuple[Array, Array]:
    """Return the different `patterns` in the order of their first use, and the place of each."""
    kinds = {pattern.tobytes(): pattern for pattern in patterns}
    places = [list(kinds).index(pattern.tobytes()) for pattern in patterns]
    return np.array(list(kinds.values())), np.array(places, np.int64)


def _in_fours(rows: Array) -> Array:
    """Add rows of zeros, up to a multiple of four: the compiled loops take four at a time."""
    return packed(np.concatenate([rows, np.zeros((-len(rows) % 4, *rows.shape[1:]))]))


def _factored(overlap: Array, absorbed: Array, lengths: Array) -> tuple[Array, Array]:
    """Write `overlap` as a product of low rank, as closely as each mode's `absorbed` share needs.

    Many modes absorb the same few shapes. `lengths` are those of the channels' unit curves.
    """
    unit = overlap / np.where(lengths > 0, lengths, np.inf)
    _, strengths, axes = np.linalg.svd(np.sqrt(absorbed)[:, None] * unit, full_matrices=False)
    axes = axes[strengths > _ROUNDING]
    return unit @ axes.T, axes * lengths
