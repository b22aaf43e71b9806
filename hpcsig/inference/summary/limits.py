"""How a parameter's posterior should be read: as a measurement, as a limit, or not at all.

An end of the posterior is *open* if it runs into the end of the prior before it has fallen off.
Distances are counted in the prior's own mass, in which the posterior's density is the likelihood.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.bias import LEVELS
from hpcsig.signals.priors import Prior

_TAIL = np.array([0.005, 0.025, 0.16])
# An end is open if the gap from the edge to the 2.5% point, over that from there to the 16% point,
# is under this. It is 0.19 for a flat posterior, and 0.43 for a Gaussian that is cut at two sigma.
_OPEN = 0.43
_RESOLVED = 20  # draws of the prior, fewer than which say nothing of its tail
_CONFINED = 0.25  # of the prior's mass: a limit this near its edge presses on it
# So does one twice as far, if the posterior is still climbing at the edge. The distance from there
# to the 16% point is 0.09 of that to the 97.5% point for half a Gaussian, and 0.05 for a slope.
_CLIMBING = 0.065


class Kind(StrEnum):
    """What the data say of a parameter."""

    MEASURED = "measured"
    UPPER_LIMIT = "upper_limit"
    LOWER_LIMIT = "lower_limit"
    UNCONSTRAINED = "unconstrained"


@dataclass(frozen=True)
class Reading:
    """The `kind`; one-sided `limits` by per cent; and whether they press on the prior's edge."""

    kind: Kind
    limits: dict[int, float]
    is_pressed: bool = False

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Whether the prior sets the lower end, and the upper."""
        is_free = self.kind == Kind.UNCONSTRAINED
        return is_free or self.kind == Kind.UPPER_LIMIT, is_free or self.kind == Kind.LOWER_LIMIT


def read_parameter(values: Array, prior: Prior, column: int) -> Reading:
    """Read the draws `values` (n,) of one of the `prior`'s parameters."""
    tails = _tails(values)
    ends = prior.table[:2, column]
    if prior.periodic[column]:  # a circle has no edge, so it gives no limit
        spread = (tails - values.min()) / np.ptp(ends)
        return _reading(values, spread, np.zeros(2, bool))
    (first, last) = prior.box[:, column]
    cdf = prior.free[prior.names[column]].cdf
    places = (cdf(tails) - first) / (last - first)
    # Far out in a normal or an exponential, there is little mass left but no edge.
    is_log = prior.table[5, column] > 0
    at_edge = _are_open(places) if is_log else _are_open(tails, *ends)
    if not prior.is_coupled:
        return _reading(values, places, at_edge)
    return read_against(values, prior.reference_draws[:, column], at_edge)


def read_against(values: Array, samples: Array, at_edge: Array | None = None) -> Reading:
    """Read the draws `values` (n,) of a quantity whose prior is known by its `samples`."""
    places = np.searchsorted(np.sort(samples), _tails(values)) / len(samples)
    is_resolved = np.abs(places[:, -1] - [0, 1]) * len(samples) >= _RESOLVED
    is_limit = is_resolved & _are_open(places)
    return _reading(values, places, is_limit if at_edge is None else is_limit | at_edge)


def inherited_ends(values: Array, samples: Array, readings: Sequence[Reading]) -> Array:
    """Tell which tails of a derived quantity (n,) are made by a parameter at one of its open ends.

    The product of a measurement and an upper limit is an upper limit, although its density falls.
    """
    low, high = np.quantile(values, [_TAIL[1], 1 - _TAIL[1]])
    tails = values <= low, values >= high
    typical = np.array([np.median(samples[tail], axis=0) for tail in tails])
    first, last = np.quantile(samples, [0.1, 0.9], axis=0)
    below, above = np.array([reading.open_ends for reading in readings]).T
    return ((below & (typical < first)) | (above & (typical > last))).any(axis=1)


def _tails(values: Array) -> Array:
    """Return the points of ``_TAIL`` from below and from above, with shape (2, 3)."""
    return np.quantile(values, [_TAIL, 1 - _TAIL])


def _are_open(tails: Array, low: float = 0.0, high: float = 1.0) -> Array:
    """Tell whether the lower and the upper tail run into `low` and `high`."""
    gap, far, near = np.abs(np.diff(np.column_stack([(low, high), tails]))).T
    # The second test spares a lesser peak that lies close to the edge, but clear of it.
    return (gap + far < _OPEN * near) & (gap <= 1.5 * far)


def _reading(values: Array, places: Array, is_limit: Array) -> Reading:
    if _are_open(places).all() or is_limit.all():
        return Reading(Kind.UNCONSTRAINED, {})
    if not is_limit.any():
        return Reading(Kind.MEASURED, {})
    is_upper = bool(is_limit[0])
    fractions = np.array(LEVELS) / 100
    limits = np.quantile(values, fractions if is_upper else 1 - fractions)
    distances = places if is_upper else 1 - places[::-1]  # from the edge; the near tail first
    reach = distances[1, 1]
    is_climbing = distances[0, 2] < _CLIMBING * distances[1, 1]
    is_pressed = bool(reach < _CONFINED * (2 if is_climbing else 1))
    kind = Kind.UPPER_LIMIT if is_upper else Kind.LOWER_LIMIT
    return Reading(kind, dict(zip(LEVELS, limits.tolist(), strict=True)), is_pressed)


def unwrapping(values: Array, low: float, high: float) -> Callable[[Array], Array]:
    """Return the map that cuts a periodic parameter's circle where its draws `values` are fewest.

    Their median stays from `low` to `high`. If no place is much emptier than that cut, it stays.
    """
    period = high - low
    counts = np.histogram(values, 36, (low, high))[0]
    crowding = counts + np.roll(counts, 1)  # about the lower edge of each bin
    if crowding[0] <= 1.3 * crowding.min():
        return partial(_onto, start=low, period=period)
    wider = np.sum([np.roll(crowding, shift) for shift in range(-4, 5)], axis=0)
    start = low + period * np.lexsort([wider, crowding])[0] / len(counts)
    if np.median(_onto(values, start, period)) >= high:
        start -= period
    return partial(_onto, start=start, period=period)


def _onto(values: Array, start: float, period: float) -> Array:
    return values - period * np.floor((values - start) / period)


def reported(prior: Prior, samples: Array, truth: Array) -> tuple[Array, Array]:
    """Return `samples` (n, d) and the `truth` (d,) as their intervals are to be taken.

    Periodic parameters are unwrapped, and the derived ones follow as further columns.
    """
    points = np.vstack([samples, truth])
    points = np.column_stack([points, *prior.derive(points).values()])
    for i in np.flatnonzero(prior.periodic):
        points[:, i] = unwrapping(samples[:, i], prior.low[i], prior.high[i])(points[:, i])
    return points[:-1], points[-1]
