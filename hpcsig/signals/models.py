"""Signal models as maps from parameters (n, d) to curves (n, F)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.signals.catalogue import BUILT_IN, BuiltIn
from hpcsig.signals.network import Layout

if TYPE_CHECKING:
    from hpcsig.signals.kernels import Formula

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
    frequencies = packed(frequencies, "MHz")
    theta = packed(theta)
    names = list(BUILT_IN[name].training)
    if theta.shape[-1:] != (len(names),):
        raise InputError(f"theta has shape {theta.shape}; its last axis must hold {names}.")
    if frequencies.ndim != 1 or not frequencies.size or not np.isfinite(frequencies).all():
        raise InputError("frequencies must be a one-dimensional array of finite values in MHz.")
    order = np.argsort(frequencies)
    model = BuiltInModel.bind(BUILT_IN[name], frequencies[order], names, {})
    curves = model(theta.reshape(-1, len(names)))
    return curves[:, np.argsort(order)].reshape(*theta.shape[:-1], len(order))


@dataclass(frozen=True)
class BuiltInModel:
    """A built-in model on ascending frequencies, as a function of its free parameters."""

    code: int
    frequencies: Array
    template: Array  # all parameters, with the fixed ones filled in
    free: Array  # where the free ones go
    logged: Array  # which of them are given as their natural logarithms
    network: Layout | None

    @classmethod
    def bind(
        cls,
        model: BuiltIn | str,
        frequencies: Array,
        free: Sequence[str],
        fixed: Mapping[str, float],
    ) -> "BuiltInModel":
        """Take the parameters in `free` as columns, and hold the others."""
        model = BUILT_IN[model] if isinstance(model, str) else model
        names = list(model.training)
        frequencies = packed(frequencies)
        template = packed([fixed.get(parameter, np.nan) for parameter in names])
        columns = np.array([names.index(parameter) for parameter in free], dtype=np.int64)
        network = model.network.layout(frequencies) if model.network else None
        logged = np.zeros(len(free), bool)
        return cls(int(model.code), frequencies, template, columns, logged, network)

    def __call__(self, theta: Array) -> Array:
        from hpcsig.signals import kernels  # numba is slow to import

        if theta.shape[1:] != self.free.shape:  # the compiled loop checks no bounds
            raise ValueError(f"theta has shape {theta.shape}, for {len(self.free)} parameters.")
        out = np.empty((len(theta), len(self.frequencies)))
        kernels.curves(self.formula(self.frequencies), packed(theta), out)
        return out

    def formula(self, frequencies: Array) -> "Formula":
        """Lay the model out with scratch space of its own. `frequencies` may be padded."""
        from hpcsig.signals.kernels import WORK_SHAPE

        if self.network is None:
            work = np.empty(WORK_SHAPE)
        else:
            _, _, biases, _, channels, _ = self.network
            work = _aligned(2, biases.shape[1] * channels.shape[1])
        theta = self.template.copy()
        return self.code, frequencies, theta, self.free, self.logged, self.network, work


def _aligned(rows: int, columns: int) -> Array:
    """Return an empty array that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(rows * columns + 8)
    start = -memory.ctypes.data // 8 % 8
    return memory[start : start + rows * columns].reshape(rows, columns)
