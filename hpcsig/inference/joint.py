"""The likelihood of the signal together with a noise level and systematics of varying shape.

With whitened data y, the fixed linear components are orthonormal modes U whose weights have
independent priors of deviation lambda. If the noise is s times its nominal level,

    C = s^2 + U lambda^2 U^T,    so    s^2 r^T C^-1 r = |r outside U|^2 + sum of k (U^T r)^2

with k = s^2 / (s^2 + lambda^2). Every such product among the residual and the shapes needs only
T^T T, U^T T and T^T y, for the expansion T. The shapes' amplitudes then leave by elimination.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference import joint_kernels
from hpcsig.inference.likelihood import ReducedLikelihood
from hpcsig.linear.components import Component, GroupedModes, expand
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.observation import Observation

_LOG_2PI = math.log(2 * math.pi)
_PADDING = 16  # channels; whole vectors leave the compiler no scalar remainder
_INDEPENDENT = 1e-11  # a unit mode with less than this outside the others repeats them
_NEGLIGIBLE = 1e-9  # lambda^2 / s^2, and so the relative error in chi2 from leaving a mode out


@dataclass(frozen=True)
class Shape:
    """A curve that changes from point to point, and how it enters the spectra.

    `pattern` (S,) is its factor in each spectrum. Its amplitude has a normal prior. With `std` 0
    the amplitude is just `mean`; an infinite `std` is a flat prior of unit density.
    """

    pattern: Array
    mean: float
    std: float


@dataclass(frozen=True)
class JointLikelihood:
    """ln L of points (n, (1 + J) F + 1): the signal, each of J shapes, and the noise scale.

    It stands in for a :class:`ReducedLikelihood`. The search for a start sees only `nominal`, the
    likelihood of the signal at the nominal noise and without the shapes.
    """

    layout: joint_kernels.Layout
    data: joint_kernels.Data
    nominal: ReducedLikelihood
    free: int  # shapes whose amplitudes are marginalised
    width: int

    def __call__(self, points: Array) -> Array:
        (modes, size), count = self.layout[1].shape, self.free + 1
        shapes = (count, size), size, (count, modes), modes, count, (count, count)
        rows = packed(points).reshape(-1, self.width)
        out = np.empty(len(rows))
        scratch = tuple(map(np.empty, shapes))
        joint_kernels.log_likelihood(self.layout, self.data, rows, out, scratch)  # type: ignore[arg-type]
        return out.reshape(points.shape[:-1])

    def least_squares(self) -> tuple[Array, Array]:
        """Return those of `nominal`, with a zero column for all that is not the signal."""
        root, target = self.nominal.least_squares()
        return widened(root, self.width), target

    def centred(self, _: Array) -> "JointLikelihood":
        """Return itself: one expansion serves everywhere."""
        return self

    def truncated(self) -> "JointLikelihood":
        """Return itself."""
        return self


Likelihood = ReducedLikelihood | JointLikelihood


def widened(matrix: Array, width: int) -> Array:
    """Let a `matrix` that acts on the signal act on whole points of that `width`."""
    return np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])))


class JointMarginalizer:
    """All of the joint likelihood that does not depend on the data.

    `least_scale` is the lowest noise scale that will be asked for. A flat prior on a fixed mode
    has unit density in its weight, whitened at the nominal noise.
    """

    def __init__(
        self,
        observation: Observation,
        foreground: Sequence[Component],
        extras: Sequence[Component],
        shapes: Sequence[Shape],
        least_scale: float,
    ) -> None:
        self._observation = observation
        self._modes = modes = _DiagonalModes(observation, foreground, extras)
        patterns = list(
            dict.fromkeys(map(tuple, [observation.signal_weight, *(s.pattern for s in shapes)]))
        )
        self._expansion = Expansion(observation, np.array(patterns)[..., None] / observation.error)
        self._overlap = modes.overlap(self._expansion)
        channels, size = len(observation.frequencies), self._overlap.shape[1]
        self._spare = spare = -size % _PADDING

        is_flat = np.isinf(modes.std)
        self._is_absent = modes.std**2 < _NEGLIGIBLE * least_scale**2
        self._is_proper = ~is_flat & ~self._is_absent
        flat = self._overlap[is_flat]
        rows = np.vstack(
            [self._overlap[self._is_proper], np.linalg.qr(flat, "r") if len(flat) > size else flat]
        )
        gram = np.pad(self._expansion.gram(), (0, spare))
        is_diagonal = len(patterns) == 1 and not observation.correlation
        stds = packed([shape.std for shape in shapes])
        with np.errstate(divide="ignore"):
            self._layout = (
                packed(np.diag(gram)[None] if is_diagonal else gram),
                packed(np.pad(rows, ((0, -len(rows) % 4), (0, spare)))),
                modes.std[self._is_proper] ** 2,
                np.array([channels * patterns.index(tuple(s.pattern)) for s in shapes], np.int64),
                packed([shape.mean for shape in shapes]),
                stds**-2.0,
            )
        self._free, self.width = int((stds > 0).sum()), (1 + len(shapes)) * channels + 1
        self._power = float(observation.size - is_flat.sum())
        self._constant = float(
            modes.log_flat_volume
            + (np.isinf(stds).sum() - self._power) * _LOG_2PI / 2
            - np.log(stds[(stds > 0) & (stds < np.inf)]).sum()
            - observation.log_normaliser
        )

    def reduce(self, data: Array, nominal: ReducedLikelihood) -> JointLikelihood:
        """Reduce `data` (S, F) in K, whose likelihood at the nominal noise is `nominal`."""
        weights, outside = self._modes.split(self._observation.whiten(data))
        absent = weights[self._is_absent]
        gradient = self._expansion.onto(outside[None])[0] + absent @ self._overlap[self._is_absent]
        reduced = (
            float((outside**2).sum() + absent @ absent),
            np.pad(gradient, (0, self._spare)),
            weights[self._is_proper],
            self._constant,
            self._power,
        )
        return JointLikelihood(self._layout, reduced, nominal, self._free, self.width)


class _DiagonalModes:
    """Orthonormal modes for all the fixed components, whose weights have independent priors.

    The foreground's are so already. Extras overlap them, so with any the whole set is rotated.
    """

    def __init__(
        self, observation: Observation, foreground: Sequence[Component], extras: Sequence[Component]
    ) -> None:
        self._components, self._foreground = foreground, GroupedModes(foreground)
        self._shape = observation.data.shape
        self.std, self.log_flat_volume = self._foreground.prior_std.ravel(), 0.0
        self._mean = np.zeros(self._shape)
        self._span = np.empty((0, observation.data.size))  # of the extras, outside the foreground
        self._rotation: Array | None = None
        if extras:
            self._include(extras)

    def _include(self, extras: Sequence[Component]) -> None:
        others = expand(extras, self._shape)
        self._mean = np.tensordot(np.concatenate([c.basis.prior_mean for c in extras]), others, 1)
        inside = self._take_foreground(others)
        inside += self._take_foreground(others)  # one pass leaves a near repeat far from orthogonal
        left, values, span = np.linalg.svd(others.reshape(len(others), -1), full_matrices=False)
        self._span = packed(span[values > _INDEPENDENT])
        # Each component's modes as columns, in the coordinates of the foreground and the span.
        theirs = np.hstack([inside, (left * values)[:, values > _INDEPENDENT]]).T
        columns = np.hstack([np.eye(len(theirs), len(self.std)), theirs])
        std = np.concatenate([self.std, *(c.basis.prior_std for c in extras)])

        is_flat = np.isinf(std)
        axes, lengths, _ = np.linalg.svd(columns[:, is_flat])
        lengths = lengths[lengths > _INDEPENDENT]
        flat, rest = np.hsplit(axes, [len(lengths)])
        turn, deviations, _ = np.linalg.svd(rest.T @ columns[:, ~is_flat] * std[~is_flat])
        self._rotation = np.hstack([flat, rest @ turn]).T
        deviations = np.pad(deviations, (0, len(turn) - len(deviations)))
        self.std = np.append(np.full(len(lengths), np.inf), deviations)
        repeats = is_flat.sum() - len(lengths)  # counted as the plain likelihood counts them
        self.log_flat_volume = float(repeats * _LOG_2PI / 2 - np.log(lengths).sum())

    def overlap(self, expansion: Expansion) -> Array:
        """Return U^T T."""
        own = expansion.overlap(self._components)
        others = expansion.onto(self._span.reshape(-1, *self._shape))
        return self._rotated(np.vstack([own.reshape(-1, own.shape[-1]), others]))

    def split(self, whitened: Array) -> tuple[Array, Array]:
        """Return the weights of (S, F) about their prior means, and the part outside the modes."""
        rest = (whitened - self._mean)[None]
        self._foreground.subtract(rest, self._foreground.prior_mean[None])
        inside = self._take_foreground(rest)[0]
        along = self._span @ rest.ravel()
        outside = rest[0] - (along @ self._span).reshape(self._shape)
        return self._rotated(np.append(inside, along)), outside

    def _take_foreground(self, spectra: Array) -> Array:
        weights = self._foreground.project(spectra)
        self._foreground.subtract(spectra, weights)
        return weights.reshape(len(spectra), -1)

    def _rotated(self, coordinates: Array) -> Array:
        return coordinates if self._rotation is None else self._rotation @ coordinates
