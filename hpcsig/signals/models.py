"""Signal models as maps from parameters (n, d) to curves (n, F)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.signals.catalogue import BUILT_IN

Model = Callable[[Array], Array]


def flattened_gaussian(frequencies: ArrayLike, theta: ArrayLike) -> Array:
    """Evaluate the EDGES absorption profile, which tends to a Gaussian as tau tends to 0.

    `theta` is (..., 4): A in K, nu0 and w in MHz, and tau. The result is (..., F) in K, and NaN
    unless w > 0 and tau >= 0.
    """
    return _evaluate("flattened_gaussian", frequencies, theta)


def turning_point(frequencies: ArrayLike, theta: ArrayLike) -> Array:
    """Evaluate the cubic spline through the turning points A to E, which is zero above E.

    `theta` is (..., 9): nu_A, T_A, nu_B, T_B, nu_C, T_C, nu_D, T_D, nu_E in MHz and K. The
    result is (..., F) in K, and NaN unless the five frequencies ascend.
    """
    return _evaluate("turning_point", frequencies, theta)


def _evaluate(name: str, frequencies: ArrayLike, theta: ArrayLike) -> Array:
    frequencies, theta = packed(frequencies), packed(theta)
    names = list(BUILT_IN[name].training)
    if theta.shape[-1:] != (len(names),):
        raise InputError(f"theta has shape {theta.shape}; its last axis must hold {names}.")
    if frequencies.ndim != 1 or not frequencies.size or not np.isfinite(frequencies).all():
        raise InputError("frequencies must be a one-dimensional array of finite values in MHz.")
    order = np.argsort(frequencies)
    curves = _curves(BUILT_IN[name].code, frequencies[order], theta.reshape(-1, len(names)))
    return curves[:, np.argsort(order)].reshape(*theta.shape[:-1], len(order))


def _curves(code: int, frequencies: Array, theta: Array) -> Array:
    from hpcsig.signals import kernels  # numba is slow to import

    out = np.empty((len(theta), len(frequencies)))
    kernels.curves(code, frequencies, theta, out, np.empty(kernels.WORK_SHAPE))
    return out


@dataclass(frozen=True)
class BuiltInModel:
    """A built-in model on ascending frequencies, as a function of its free parameters."""

    code: int
    frequencies: Array
    template: Array  # all parameters, with the fixed ones filled in
    free: Array  # where the free ones go

    @classmethod
    def bind(
        cls, name: str, frequencies: Array, free: Sequence[str], fixed: Mapping[str, float]
    ) -> "BuiltInModel":
        """Take the parameters in `free` as columns, and hold the others."""
        names = list(BUILT_IN[name].training)
        template = packed([fixed.get(parameter, np.nan) for parameter in names])
        columns = np.array([names.index(parameter) for parameter in free], dtype=np.int64)
        return cls(BUILT_IN[name].code, packed(frequencies), template, columns)

    def __call__(self, theta: Array) -> Array:
        full = np.tile(self.template, (len(theta), 1))
        full[:, self.free] = theta
        return _curves(self.code, self.frequencies, full)
