"""Bases given by a formula."""

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError, suggest

RIPPLES = ("sinusoid", "damped_sinusoid")
KINDS = ("edges_physical", "polynomial", "linlog", *RIPPLES)
_PIVOT = 75.0  # MHz


def analytic_modes(
    kind: str,
    frequencies: ArrayLike,
    terms: int = 5,
    period: float | None = None,
    damping: float = 0.0,
) -> Array:
    """Return modes (k, F) that span an analytic basis, with x = frequency / 75 MHz.

    ``edges_physical``
        The first `terms` of x^-2.5, x^-2.5 ln x, x^-2.5 ln^2 x, x^-4.5 and x^-2.
    ``polynomial``, ``linlog``
        x^(n - 2.5) or x^-2.5 ln^n x, for n below `terms`. The modes are Legendre series with
        the same span, which stay independent where the bare powers do not.
    ``sinusoid``, ``damped_sinusoid``
        The sine and cosine of 2 pi frequency / `period`, times x^-`damping`.
    """
    x = packed(frequencies, "MHz") / _PIVOT
    if kind == "edges_physical":
        if terms > 5:
            raise InputError("edges_physical has 5 terms. For more, use polynomial or linlog.")
        return np.array([*(x**-2.5 * np.log(x) ** n for n in range(3)), x**-4.5, x**-2.0])[:terms]
    if kind in ("polynomial", "linlog"):
        variable = x if kind == "polynomial" else np.log(x)
        scaled = 2 * (variable - variable.min()) / (np.ptp(variable) or 1.0) - 1
        return np.polynomial.legendre.legvander(scaled, terms - 1).T * x**-2.5
    if kind in RIPPLES:
        if period is None:
            raise InputError("a sinusoid needs its period. Add period: <MHz>.")
        phase = 2 * np.pi * x * _PIVOT / in_unit(period, "MHz")
        return np.array([np.sin(phase), np.cos(phase)]) * x**-damping
    raise InputError(f"'{kind}' is not a kind of basis. {suggest(kind, KINDS)}")


def bare_powers(kind: str, frequencies: Array, terms: int) -> Array:
    """Return the functions of ``polynomial`` or ``linlog`` themselves, to which priors refer."""
    x = frequencies / _PIVOT
    return (x if kind == "polynomial" else np.log(x)) ** np.arange(terms)[:, None] * x**-2.5


def ripples(frequencies: Array, periods: Array, dampings: Array | None) -> Array:
    """Return the modes (n, 2, F) of a sinusoid for each of `periods` (n,)."""
    from hpcsig.linear import kernels  # numba is slow to import

    modes = np.empty((len(periods), 2, len(frequencies)))
    kernels.ripples(frequencies, packed(periods), modes)
    if dampings is not None:
        modes *= np.exp(-dampings[:, None, None] * np.log(frequencies / _PIVOT))
    return modes
