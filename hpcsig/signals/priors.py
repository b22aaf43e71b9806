"""Independent priors on named parameters, with an optional order among some of them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, suggest
from hpcsig.streams import Purpose, stream

ARGUMENTS = {
    "uniform": ("low", "high"),
    "log_uniform": ("low", "high"),
    "normal": ("mean", "deviation"),
    "exponential": ("mean",),
    "fixed": ("value",),
}
_MASS_DRAWS = 2**18
_LEAST_MASS = 1e-3


@dataclass(frozen=True)
class Distribution:
    """The prior of one parameter, such as ``Distribution("uniform", (60, 90))``.

    The kinds are ``uniform`` and ``log_uniform`` (low, high), ``normal`` (mean, deviation),
    ``exponential`` (mean,) and ``fixed`` (value,).
    """

    kind: str
    arguments: tuple[float, ...]

    def __post_init__(self) -> None:
        kind, values = self.kind, self.arguments
        if kind not in ARGUMENTS:
            raise InputError(f"'{kind}' is not a kind of prior. {suggest(kind, ARGUMENTS)}")
        if len(values) != len(ARGUMENTS[kind]) or not all(map(math.isfinite, values)):
            raise InputError(f"write it as {kind}: [{', '.join(ARGUMENTS[kind])}], all finite.")
        if kind in ("uniform", "log_uniform") and values[0] >= values[1]:
            raise InputError(
                f"the range [{values[0]:g}, {values[1]:g}] is empty. Put the lower bound first, "
                "or use {fixed: VALUE} to hold the parameter."
            )
        positive = {"log_uniform": 0, "normal": 1, "exponential": 0}.get(kind)
        if positive is not None and values[positive] <= 0:
            raise InputError(f"'{ARGUMENTS[kind][positive]}' of {kind} must be above zero.")

    @property
    def _support(self) -> tuple[float, ...]:
        return self.arguments * 2 if self.kind == "fixed" else self._row()[:2]

    def _draw(self, rng: np.random.Generator, count: int) -> Array:
        if self.kind == "log_uniform":
            return np.exp(
                rng.uniform(math.log(self.arguments[0]), math.log(self.arguments[1]), count)
            )
        return getattr(rng, self.kind)(*self.arguments, count)

    def _row(self) -> tuple[float, ...]:
        """Return a column of :attr:`Prior.table`, then the log normaliser and a typical width."""
        a, b = self.arguments[0], self.arguments[-1]
        if self.kind == "uniform":
            return a, b, 0, 0, 0, 0, -math.log(b - a), (b - a) / math.sqrt(12)
        if self.kind == "log_uniform":
            return a, b, 0, 0, 0, 1, -math.log(math.log(b / a)), (b - a) / math.sqrt(12)
        if self.kind == "normal":
            return -np.inf, np.inf, 0, a, b**-2, 0, -math.log(b * math.sqrt(2 * math.pi)), b
        return 0, np.inf, 1 / a, 0, 0, 0, -math.log(a), a


class Prior:
    """A normalised prior over the parameters that are not fixed.

    Parameters
    ----------
    distributions
        The prior of each parameter, in the model's order.
    ordered, gap
        Each parameter in `ordered` must exceed the one before it by `gap`.
    floors
        Lower limits of the model's domain, at which the distributions are cut.

    Attributes
    ----------
    names
        The free parameters: the columns of every ``theta``.
    """

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        ordered: Sequence[str] = (),
        gap: float = 0.0,
        floors: Mapping[str, float] | None = None,
    ) -> None:
        self._free = {name: d for name, d in distributions.items() if d.kind != "fixed"}
        self._arguments = dict(distributions), tuple(ordered), gap, dict(floors or {})
        self.names = tuple(self._free)
        self.fixed = {n: d.arguments[0] for n, d in distributions.items() if n not in self._free}
        if not self.names:
            raise InputError("every parameter is fixed. Give at least one of them a range.")
        rows = np.array([d._row() for d in self._free.values()], dtype=float).T
        # ln p = constant - rate x - precision (x - mean)^2 / 2 - power ln x, from low to high
        self.table = rows[:6].copy()
        self.low, self.high = self.table[0], self.table[1]
        self.width = rows[7].copy()
        self.gap = float(gap)
        self.pairs = self._constrain(ordered, floors or {})
        self._unconstrained = float(rows[6].sum())
        self._is_cut = bool(len(self.pairs)) or not np.array_equal(self.table[:2], rows[:2])
        if self.mass < _LEAST_MASS:
            raise InputError(self._empty(ordered, floors or {}))

    def _constrain(self, ordered: Sequence[str], floors: Mapping[str, float]) -> Array:
        """Fold floors and fixed neighbours into the bounds; return the pairs still to test."""
        column = {name: i for i, name in enumerate(self.names)}
        limits = [(name, floor, np.inf) for name, floor in floors.items()]
        pairs = []
        for lower, upper in pairwise(ordered):
            if lower in self.fixed:
                limits.append((upper, self.fixed[lower] + self.gap, np.inf))
            elif upper in self.fixed:
                limits.append((lower, -np.inf, self.fixed[upper] - self.gap))
            else:
                pairs.append((column[lower], column[upper]))
        for name, low, high in limits:
            if name in column:
                i = column[name]
                self.low[i], self.high[i] = max(self.low[i], low), min(self.high[i], high)
            elif not low <= self.fixed[name] <= high:
                raise InputError(self._empty(ordered, floors))
        return np.array(pairs, dtype=np.int64).reshape(-1, 2)

    def _empty(self, ordered: Sequence[str], floors: Mapping[str, float]) -> str:
        rules = [f"{name} >= {floor:g}" for name, floor in floors.items()]
        if ordered:
            rules.append(f"{' < '.join(ordered)}, each at least {self.gap:g} above the last")
        return f"the prior is empty, or nearly. Choose ranges that allow {' and '.join(rules)}."

    @cached_property
    def mass(self) -> float:
        """The fraction of the independent distributions that the constraints leave."""
        if not self._is_cut:
            return 1.0
        draws = self._draw_unconstrained(stream(0, Purpose.PRIOR_MASS), _MASS_DRAWS)
        return float(self.contains(draws).mean())

    @property
    def log_mass_error(self) -> float:
        """The Monte Carlo error of the normalisation."""
        return math.sqrt((1 - self.mass) / (self.mass * _MASS_DRAWS))

    @property
    def log_constant(self) -> float:
        """The part of ln p that does not depend on the parameters."""
        return self._unconstrained - math.log(self.mass)

    @cached_property
    def _in_logarithms(self) -> tuple["Prior", list[str]]:
        """The prior with each wide log-uniform parameter replaced by its log, and those."""
        distributions, ordered, gap, floors = self._arguments
        logged = {
            name: Distribution("uniform", (math.log(d.arguments[0]), math.log(d.arguments[1])))
            for name, d in self._free.items()
            if d.kind == "log_uniform"
            and d.arguments[1] > 30 * d.arguments[0]
            and name not in ordered
        }
        if not logged:
            return self, []
        floors = {
            name: math.log(max(floor, 1e-300)) if name in logged else floor
            for name, floor in floors.items()
        }
        return Prior(distributions | logged, ordered, gap, floors), list(logged)

    def _extended(self, distributions: Mapping[str, Distribution]) -> "Prior":
        """Return the prior with further independent parameters after its own."""
        own, ordered, gap, floors = self._arguments
        if repeated := [name for name in distributions if name in own]:
            raise InputError(f"two parameters are named '{repeated[0]}'. Rename one of them.")
        return Prior(own | dict(distributions), ordered, gap, floors)

    def contains(self, theta: Array) -> Array:
        """Tell which rows of `theta` (n, d) have prior support."""
        inside = ((theta >= self.low) & (theta <= self.high)).all(axis=-1)
        for lower, upper in self.pairs:
            inside &= theta[..., upper] - theta[..., lower] >= self.gap
        return inside

    def log_density(self, theta: Array) -> Array:
        """Return ln p for each row of `theta` (n, d): minus infinity outside the support."""
        _, _, rate, mean, precision, power = self.table
        with np.errstate(invalid="ignore", divide="ignore"):
            logarithm = np.log(np.where(power > 0, theta, 1.0))
            penalty = rate * theta + precision * (theta - mean) ** 2 / 2 + logarithm
        return np.where(self.contains(theta), self.log_constant - penalty.sum(axis=-1), -np.inf)

    def slope(self, theta: Array) -> Array:
        """Return the gradient of -ln p inside the support."""
        _, _, rate, mean, precision, power = self.table
        return rate + precision * (theta - mean) + power / np.where(power > 0, theta, 1.0)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` draws, with shape (count, d)."""
        kept = np.empty((0, len(self.names)))
        while len(kept) < count:
            draws = self._draw_unconstrained(rng, math.ceil((count - len(kept)) / self.mass))
            kept = np.concatenate([kept, draws[self.contains(draws)]])
        return kept[:count]

    def _draw_unconstrained(self, rng: np.random.Generator, count: int) -> Array:
        return np.array([d._draw(rng, count) for d in self._free.values()]).T
