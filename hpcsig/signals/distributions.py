"""The prior of one parameter."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, in_unit
from hpcsig.errors import InputError, suggest

ARGUMENTS = {
    "uniform": ("low", "high"),
    "log_uniform": ("low", "high"),
    "periodic": ("low", "high"),
    "normal": ("mean", "std"),
    "truncated_normal": ("mean", "std", "low", "high"),
    "exponential": ("mean",),
    "fixed": ("value",),
}
_POSITIVE = {"log_uniform": 0, "normal": 1, "truncated_normal": 1, "exponential": 0}
_NO_BOUND = 1e6  # standard deviations; a config writes a one-sided cut with a huge number


@dataclass(frozen=True)
class Distribution:
    """The prior of one parameter, such as ``Distribution("uniform", (60, 90))``.

    The kinds are ``uniform``, ``log_uniform`` and ``periodic`` (low, high), ``normal`` (mean,
    std), ``truncated_normal`` (mean, std, low, high), ``exponential`` (mean,) and
    ``fixed`` (value,). A periodic parameter is uniform on a circle, on which high meets low.
    """

    kind: str
    arguments: tuple[float, ...]

    def __post_init__(self) -> None:
        kind, values = self.kind, in_unit(self.arguments)  # a prior cannot know its unit
        if kind not in ARGUMENTS:
            raise InputError(f"'{kind}' is not a kind of prior. {suggest(kind, ARGUMENTS)}")
        if len(values) != len(ARGUMENTS[kind]) or not all(map(math.isfinite, values)):
            raise InputError(f"write it as {kind}: [{', '.join(ARGUMENTS[kind])}], all finite.")
        if "high" in ARGUMENTS[kind] and values[-2] >= values[-1]:
            raise InputError(
                f"the range [{values[-2]:g}, {values[-1]:g}] is empty. Put the lower bound first, "
                "or use {fixed: VALUE} to hold the parameter."
            )
        positive = _POSITIVE.get(kind)
        if positive is not None and values[positive] <= 0:
            raise InputError(f"'{ARGUMENTS[kind][positive]}' of {kind} must be above zero.")
        if kind == "truncated_normal" and not abs(np.diff(self._normal_ends()[1])[0]) > 1e-12:
            raise InputError(
                "the range holds almost none of this normal. Write it as truncated_normal: [mean, "
                "std, low, high], or use a uniform prior."
            )

    @property
    def support(self) -> tuple[float, float]:
        """Internal: the least and the greatest value."""
        values = self.arguments
        if self.kind == "truncated_normal":
            mean, std, low, high = values
            reach = _NO_BOUND * std
            return low if low > mean - reach else -np.inf, high if high < mean + reach else np.inf
        unbounded = {"normal": (-np.inf, np.inf), "exponential": (0.0, np.inf)}
        return unbounded.get(self.kind, (values[0], values[-1]))

    def _normal_ends(self) -> tuple[float, list[float]]:
        """Return a signed sigma, and the normal CDF in its units at both bounds.

        The sign puts the range on the side where the CDF is small, and so keeps its digits.
        """
        mean, std = self.arguments[:2]
        scale = -std if self.support[0] > mean else std
        return scale, [math.erfc((mean - x) / scale / math.sqrt(2)) / 2 for x in self.support]

    def quantile(self, fraction: Array) -> Array:
        """Internal: the inverse of :meth:`cdf`."""
        a = self.arguments[0]
        b = self.arguments[-1]
        if self.kind in ("uniform", "periodic"):
            return a + fraction * (b - a)
        if self.kind == "log_uniform":
            return a * np.exp(fraction * math.log(b / a))
        if self.kind == "exponential":
            with np.errstate(divide="ignore"):
                return -a * np.log1p(-fraction)
        from scipy.special import ndtri

        scale, (first, last) = self._normal_ends()
        return a + scale * ndtri(first + fraction * (last - first))

    def cdf(self, x: Array) -> Array:
        """Internal: return the mass below `x`."""
        a = self.arguments[0]
        b = self.arguments[-1]
        if self.kind in ("uniform", "periodic"):
            return (x - a) / (b - a)
        if self.kind == "log_uniform":
            return np.log(x / a) / math.log(b / a)
        if self.kind == "exponential":
            return -np.expm1(-x / a)
        from scipy.special import ndtr

        scale, (first, last) = self._normal_ends()
        return (ndtr((x - a) / scale) - first) / (last - first)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Internal: return `count` draws."""
        if self.kind == "log_uniform":
            low, high = self.arguments
            return np.exp(rng.uniform(math.log(low), math.log(high), count))
        if self.kind in ("periodic", "truncated_normal"):
            return np.clip(self.quantile(rng.random(count)), *self.support)
        return getattr(rng, self.kind)(*self.arguments, count)

    def row(self) -> tuple[float, ...]:
        """Internal: return a column of :attr:`Prior.table`, the log normaliser and a width."""
        low, high = self.support
        flat_width = (high - low) / math.sqrt(12)
        if self.kind in ("uniform", "periodic"):
            return low, high, 0, 0, 0, 0, -math.log(high - low), flat_width
        if self.kind == "log_uniform":
            return low, high, 0, 0, 0, 1, -math.log(math.log(high / low)), flat_width
        if self.kind == "exponential":
            (mean,) = self.arguments
            return low, high, 1 / mean, 0, 0, 0, -math.log(mean), mean
        (mean, std) = self.arguments[:2]
        (first, last) = self._normal_ends()[1]
        constant = -math.log(std * math.sqrt(2 * math.pi) * abs(last - first))
        return low, high, 0, mean, std**-2, 0, constant, min(std, flat_width)
