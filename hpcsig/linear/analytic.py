"""Bases given by a formula."""

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError, suggest

KINDS = ("edges_physical", "polynomial", "linlog", "sinusoid")
_PIVOT = 75.0  # MHz


def analytic_modes(
    kind: str, frequencies: ArrayLike, terms: int = 5, period: float | None = None
) -> Array:
    """Return modes (k, F) that span an analytic basis, with x = frequency / 75 MHz.

    ``edges_physical``
        The first `terms` of x^-2.5, x^-2.5 ln x, x^-2.5 ln^2 x, x^-4.5 and x^-2.
    ``polynomial``, ``linlog``
        x^(n - 2.5) or x^-2.5 ln^n x, for n below `terms`. The modes are Legendre series with
        the same span, which stay independent where the bare powers do not.
    ``sinusoid``
        A sine and a cosine of `period` MHz.
    """
    x = packed(frequencies) / _PIVOT
    if kind == "edges_physical":
        if terms > 5:
            raise InputError("edges_physical has 5 terms. For more, use polynomial or linlog.")
        return np.array([*(x**-2.5 * np.log(x) ** n for n in range(3)), x**-4.5, x**-2.0])[:terms]
    if kind in ("polynomial", "linlog"):
        variable = x if kind == "polynomial" else np.log(x)
        scaled = 2 * (variable - variable.min()) / (np.ptp(variable) or 1.0) - 1
        return np.polynomial.legendre.legvander(scaled, terms - 1).T * x**-2.5
    if kind == "sinusoid":
        if period is None:
            raise InputError("a sinusoid needs its period. Add period: <MHz>.")
        phase = 2 * np.pi * x * _PIVOT / period
        return np.array([np.sin(phase), np.cos(phase)])
    raise InputError(f"'{kind}' is not a kind of basis. {suggest(kind, KINDS)}")
