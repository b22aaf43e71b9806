"""A Gaussian process whose amplitude and shape have priors, laid on a grid of kernels.

Between channels, a kernel of unit amplitude is

    exp(-(nu - nu')^2 / (2 length^2)) cos(2 pi (nu - nu') / period)

or, for a spike, 1 in a single channel. That is multiplied by a kernel in time. Both are held as
factors, whose rows are curves that have independent coefficients of unit variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array, compressed
from hpcsig.signals.distributions import Distribution

KINDS = ("ripple", "smooth", "changing", "spikes")
Value = float | Distribution

# Steps of the grids. A sum over a grid is within 3% of the integral if the step is under 2.1
# posterior widths, and 26 well-measured modes fix an amplitude or a length to 14%.
_AMPLITUDE_STEP = 0.3  # in its logarithm
_SHAPE_STEP = 0.15  # in the logarithm of a length or a timescale
_RATE_STEP = 0.35  # in 1 / period, in widths of the kernel's own peak: 1 / (2 pi length)
_MOST_BANDS = 8  # a longer ripple than so many bands gets no finer a grid of periods
_FEWEST_CELLS = 3  # for a narrow prior
_TAIL = 1e-4  # of a prior with no end; it joins the last cell
# A factor leaves out this much of the variance: of 3 K, 0.1 mK; and 3 mK if it changes in time.
_FINELY = 1e-9
_ROUGHLY = 1e-6
_EXACTLY = 1e-14  # for a process that is fixed, and so is factorised only once
_MANY_CHANNELS = 256  # from which it is quicker never to form a whole kernel


@dataclass(frozen=True)
class Family:
    """K kernels with one factor in time (t, S), each with its own in frequency (K, f, F)."""

    times: Array
    channels: Array
    are_spikes: bool = False  # so that each kernel is one channel

    @property
    def rank(self) -> int:
        """The number of each kernel's curves."""
        return len(self.times) * self.channels.shape[1]

    def on(self, spectra: Array) -> "Family":
        """Return it on some `spectra` only, which may need fewer curves."""
        times = self.times[:, spectra]
        return replace(self, times=compressed(times[times.any(axis=1)]))

    def combined(self, kernel: int, weights: Array) -> Array:
        """Return the sums (m, S, F) of one kernel's curves, with `weights` (m, rank)."""
        spectra = weights.reshape(-1, self.channels.shape[1]) @ self.channels[kernel]
        spectra = spectra.reshape(len(weights), len(self.times), -1)
        return self.times.T * spectra if len(self.times) == 1 else self.times.T @ spectra

    def overlaps(self, in_time: Array) -> Array:
        """Return the product of every kernel's curves with n sets of cells, as (K, rank, n).

        `in_time` (n, t, F) is the product of the factor in time with those cells.
        """
        kernels, modes, channels = self.channels.shape
        products = in_time.reshape(-1, channels).T
        if not self.are_spikes:
            products = self.channels.reshape(-1, channels) @ products
        shaped = products.reshape(kernels, modes, len(in_time), len(self.times))
        return shaped.transpose(0, 3, 1, 2).reshape(kernels, self.rank, len(in_time))


@dataclass(frozen=True)
class Clock:
    """When each spectrum was taken, in `hours` (S,), which may come round every `day`."""

    hours: Array
    day: float | None = None

    def factor(self, timescale: float, tolerance: float) -> Array:
        """Factorise the kernel in time. With a `timescale` of 0, the spectra are independent."""
        if not 0 < timescale < math.inf:
            return np.ones((1, len(self.hours))) if timescale else np.eye(len(self.hours))
        lags = self.hours[:, None] - self.hours
        if self.day:  # the chord, so that the kernel is periodic
            lags = np.sin(math.pi * lags / self.day) * self.day / math.pi
        return _factor(lags / timescale, tolerance)


@dataclass(frozen=True)
class Process:
    """A zero-mean process, times `pattern` (S, F), which is present with some `probability`.

    Attributes
    ----------
    length, period
        In MHz. With no length, it is a spike in any one channel.
    timescale
        In hours: infinite if it is the same at all times, and 0 if the spectra are independent.
    copies
        How many there may be, each present or absent by itself.
    coarseness
        A factor on the steps of the grids of length, period and timescale.
    scales
        Whether `pattern` is the foreground's.
    """

    frequencies: Array
    clock: Clock
    pattern: Array
    amplitude: Value
    length: Value | None
    period: Value | None = None
    timescale: Value = math.inf
    probability: float = 1.0
    copies: int = 1
    coarseness: float = 1.0
    scales: bool = False

    @property
    def is_fixed(self) -> bool:
        """Whether it is one Gaussian, with nothing to average over."""
        values = self.amplitude, self.length, self.period, self.timescale
        has_prior = any(isinstance(value, Distribution) for value in values)
        return self.probability == 1 and self.length is not None and not has_prior

    @property
    def kind(self) -> str:
        """What an engineer would call it: one of ``KINDS``."""
        if self.length is None:
            return "spikes"
        return "changing" if self.timescale != math.inf else "ripple" if self.period else "smooth"

    @cached_property
    def amplitudes(self) -> tuple[Array, Array]:
        """The grid in K, and the prior probability of each value."""
        return _grid(self.amplitude, _AMPLITUDE_STEP, is_log=True)

    @cached_property
    def shapes(self) -> list[tuple[float, float | None, Array, Array]]:
        """For each family: its timescale, its length, and its kernels' rates and probabilities."""
        step = _SHAPE_STEP * self.coarseness
        band = np.ptp(self.frequencies)
        shapes: list[tuple[float, float | None, Array, Array]] = []
        for timescale, share in zip(*_grid(self.timescale, step, is_log=True), strict=True):
            if self.length is None:
                is_seen = np.array(self.pattern.any(axis=0))
                shapes.append(
                    (timescale, None, np.zeros(len(is_seen)), share * is_seen / is_seen.sum())
                )
                continue
            for length, weight in zip(*_grid(self.length, step, is_log=True), strict=True):
                fine = (
                    _RATE_STEP * self.coarseness / (2 * math.pi * min(length, _MOST_BANDS * band))
                )
                periods, weights = _grid(self.period or math.inf, fine, is_log=False)
                shapes.append((timescale, length, 1 / periods, share * weight * weights))
        return shapes

    @property
    def rank(self) -> int:
        """The number of curves of the kernel that has most, which is the first."""
        timescale, length, rates, _ = self.shapes[0]
        return self._family(timescale, length, rates[:1]).rank

    def families(self) -> Iterator[Family]:
        """Factorise the kernels, in the order of `shapes`."""
        for timescale, length, rates, _ in self.shapes:
            yield self._family(timescale, length, rates)

    def _family(self, timescale: float, length: float | None, rates: Array) -> Family:
        tolerance = _FINELY if timescale == math.inf else _ROUGHLY
        tolerance = _EXACTLY if self.is_fixed else tolerance
        times = self.clock.factor(timescale, tolerance)
        nu = self.frequencies
        if length is None:
            return Family(times, np.eye(len(nu))[:, None], are_spikes=True)
        if len(nu) > _MANY_CHANNELS:
            envelope = _factor_by_rows(nu / length, tolerance)
        else:
            envelope = _factor((nu[:, None] - nu) / length, tolerance)
        if not self.period:
            return Family(times, envelope[None])
        phases = 2 * math.pi * rates[:, None, None] * (nu - nu[0])
        return Family(times, np.hstack([envelope * np.cos(phases), envelope * np.sin(phases)]))

    def draw(self, rng: np.random.Generator) -> Array:
        """Return one realisation (S, F) in K. Its hyperparameters are not held to the grids."""

        def drawn(value: Value) -> float:
            return abs(value.draw(rng, 1)[0]) if isinstance(value, Distribution) else value

        total = np.zeros(self.pattern.shape)
        for _ in range(rng.binomial(self.copies, self.probability)):
            length = None if self.length is None else drawn(self.length)
            rate = 1 / drawn(self.period or math.inf)
            family = self._family(drawn(self.timescale), length, np.array([rate]))
            channels = family.channels[
                0 if length else rng.choice(np.flatnonzero(self.pattern.any(0)))
            ]
            normal = rng.standard_normal((len(family.times), len(channels)))
            total += drawn(self.amplitude) * family.times.T @ normal @ channels
        return total * self.pattern


def _factor(lags: Array, tolerance: float) -> Array:
    """Return the fewest rows R with R^T R = exp(-lags^2 / 2), by Cholesky with pivots."""
    from scipy.linalg.lapack import dpstrf

    factor, order, rank, _ = dpstrf(np.exp(-0.5 * np.minimum(lags * lags, 200)), tol=tolerance)
    return np.triu(factor[:rank])[:, np.argsort(order)]


def _factor_by_rows(points: Array, tolerance: float) -> Array:
    """Do the same for the lags between `points`, from only those of the kernel's rows it needs."""
    rows = np.empty((len(points), len(points)))
    left = np.ones(len(points))
    rank = 0
    while left[pivot := left.argmax()] > tolerance:
        row = np.exp(-0.5 * np.minimum((points - points[pivot]) ** 2, 200))
        rows[rank] = (row - rows[:rank, pivot] @ rows[:rank]) / math.sqrt(left[pivot])
        left -= rows[rank] ** 2
        left[pivot] = 0.0
        rank = rank + 1
    return rows[:rank].copy()


def _grid(value: Value, step: float, is_log: bool) -> tuple[Array, Array]:
    """Return the centres of cells, and the prior's mass in each.

    The cells are even in the logarithm, or else in the reciprocal.
    """
    if not isinstance(value, Distribution):
        return np.array([value], dtype=float), np.ones(1)
    low, high = value.support
    first, last = value.quantile(np.array([_TAIL, 1 - _TAIL]))
    ends = np.array([low if low > 0 else first, high if high < math.inf else last])
    ends = np.log(ends) if is_log else 1 / ends
    cells = max(math.ceil(np.ptp(ends) / step), _FEWEST_CELLS)
    points = np.linspace(ends[0], ends[1], 2 * min(cells, 10**6) + 1)
    points = np.exp(points) if is_log else 1 / points
    return points[1::2], np.diff(value.cdf(points[2:-1:2]), prepend=0.0, append=1.0)
