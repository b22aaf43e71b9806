"""The receiver's gain: a Legendre series about 1, which multiplies foreground and signal alike."""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.nuisance import Shape
from hpcsig.linear.observation import Observation
from hpcsig.problem.training_sets import Foregrounds
from hpcsig.signals.priors import Distribution
from hpcsig.streams import Purpose, stream


@dataclass(frozen=True)
class Gain:
    """The `orders` that vary, their `scatter`, and their `legendre` polynomials (orders, F).

    As an effect, it is the gain's excess over 1 times the signal.
    """

    orders: Array
    scatter: Array
    legendre: Array
    signal_weight: Array

    @classmethod
    def of(cls, scatter: list[float] | None, observation: Observation) -> "Gain | None":
        """Lay the series over the channels in use. Return None if no coefficient varies."""
        if not scatter or not any(scatter):
            return None
        frequencies, orders = observation.frequencies, np.flatnonzero(scatter)
        scaled = 2 * (frequencies - frequencies[0]) / np.ptp(frequencies) - 1
        legendre = np.polynomial.legendre.legvander(scaled, orders[-1]).T[orders]
        return cls(orders, np.array(scatter)[orders], legendre, observation.signal_weight)

    @property
    def priors(self) -> dict[str, Distribution]:
        return {
            f"gain_{order}": Distribution("normal", (0.0, float(deviation)))
            for order, deviation in zip(self.orders, self.scatter, strict=True)
        }

    @property
    def units(self) -> dict[str, str]:
        return {}

    @property
    def shapes(self) -> list[Shape]:
        return [Shape(self.signal_weight, 1.0, 0.0)]

    def curves(self, theta: Array, signals: Array) -> Array:
        return (theta @ self.legendre * signals)[:, None]

    def factors(self, theta: Array) -> Array:
        """Return the gains (n, F) for coefficients (n, orders)."""
        return 1 + theta @ self.legendre

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` gains."""
        return self.factors(self.scatter * rng.standard_normal((count, len(self.scatter))))


@dataclass(frozen=True)
class Gained:
    """Foregrounds from `source`, each times a gain of its own."""

    source: Foregrounds
    gain: Gain
    seed: int

    @property
    def count(self) -> int:
        return self.source.count

    @property
    def streamed(self) -> bool:
        return self.source.streamed

    def resized(self, count: int) -> "Gained":
        return replace(self, source=self.source.resized(count))

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        gains = self.gain.draw(stream(self.seed, Purpose.GAIN), rows.stop)[rows.start :]
        return _times(self.source.training(rows, spectra), gains)

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return _times(self.source.fresh(rng, count), self.gain.draw(rng, count))


def ungained(source: Foregrounds | None) -> Foregrounds | None:
    """Return the foregrounds as they reach the receiver."""
    return source.source if isinstance(source, Gained) else source


def _times(curves: Array, gains: Array) -> Array:
    return curves * (gains if curves.ndim == 2 else gains[:, None])
