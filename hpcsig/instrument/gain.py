"""The receiver's gain: a Legendre series about 1, which multiplies foreground and signal alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcsig.arrays import Array
from hpcsig.instrument.stages import Measurement
from hpcsig.streams import Purpose


@dataclass(frozen=True)
class Gain:
    """The `scatter` of the coefficients that vary, and their `legendre` polynomials (q, F)."""

    scatter: Array
    parameters: list[str]
    legendre: Array
    name: ClassVar[str] = "receiver gain"
    purpose: ClassVar[Purpose] = Purpose.GAIN

    @classmethod
    def of(cls, scatter: Sequence[float], frequencies: Array) -> "Gain | None":
        """Lay the series over the channels in use. Return None if no coefficient varies."""
        if not len(orders := np.flatnonzero(scatter)):
            return None
        scaled = 2 * (frequencies - frequencies[0]) / np.ptp(frequencies) - 1
        legendre = np.polynomial.legendre.legvander(scaled, orders[-1]).T[orders]
        return cls(np.array(scatter)[orders], [f"gain_{order}" for order in orders], legendre)

    def __call__(self, seen: Measurement, values: Array) -> Measurement:
        factors = (1 + values @ self.legendre)[:, None]
        return Measurement(seen.foreground * factors, seen.response * factors, seen.system)
