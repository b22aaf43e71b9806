"""Priors on named parameters: independent distributions, cut by any constraints between them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.pickles import Renamed
from hpcsig.signals.distributions import Distribution
from hpcsig.signals.expressions import Relations, Term
from hpcsig.streams import Purpose, stream

_MASS_DRAWS = 2**18  # which fix ln Z to 0.002 if constraints leave half of the prior
_REFERENCE_DRAWS = 2**13
_LEAST_MASS = 1e-3  # below which drawing by rejection is too slow
_WIDE = 30  # a log-uniform range of a greater ratio is too skewed for Gaussian steps


class Prior(Renamed):
    """A normalised prior over the parameters that are not fixed.

    Parameters
    ----------
    distributions
        The prior of each parameter, in the model's order.
    ordered, gap
        Each parameter in `ordered` must exceed the one before it by `gap`.
    floors
        Lower limits of the model's domain, at which the distributions are cut.
    constraints
        Conditions that must hold, such as ``"a + b < 1"``.
    derived
        Formulae by name, such as ``{"ratio": "a / b"}``. Constraints may use them.

    Attributes
    ----------
    names
        The free parameters: the columns of every ``theta``.
    periodic
        Which of them are periodic.
    free, relations
        Internal: their distributions, and the parsed formulae.
    """

    def __init__(
        self,
        distributions: Mapping[str, Distribution],
        ordered: Sequence[str] = (),
        gap: float = 0.0,
        floors: Mapping[str, float] | None = None,
        *,
        constraints: Sequence[str] = (),
        derived: Mapping[str, str] | None = None,
        _relations: Relations | None = None,
    ) -> None:
        self.relations = _relations or Relations.parse(distributions, derived or {}, constraints)
        self.free = {name: d for name, d in distributions.items() if d.kind != "fixed"}
        self._arguments = dict(distributions), tuple(ordered), gap, dict(floors or {})
        self.names = tuple(self.free)
        self.fixed = {n: d.arguments[0] for n, d in distributions.items() if n not in self.free}
        if not self.names:
            raise InputError("every parameter is fixed. Give at least one of them a range.")
        rows = np.array([d.row() for d in self.free.values()], dtype=float).T
        # ln p = constant - rate x - precision (x - mean)^2 / 2 - power ln x, from low to high
        self.table = rows[:6].copy()
        self.low, self.high = self.table[0], self.table[1]
        self.width = rows[7].copy()
        self.periodic = np.array([d.kind == "periodic" for d in self.free.values()])
        self.gap = float(in_unit(gap, "MHz"))
        self.pairs = self._constrain(ordered, floors or {})
        self._terms = [bool(self.table[row].any()) for row in (2, 4, 5)]
        self._unconstrained = float(rows[6].sum())
        self._is_cut = self.is_coupled or not np.array_equal(self.table[:2], rows[:2])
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
        rules += self.relations.texts
        return f"the prior is empty, or nearly. Choose ranges that allow {' and '.join(rules)}."

    @property
    def is_coupled(self) -> bool:
        """Internal: whether the support is less than the box from `low` to `high`."""
        return bool(len(self.pairs) or self.relations.conditions)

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
    def in_logarithms(self) -> tuple["Prior", list[str]]:
        """Internal: the prior with wide log-uniform parameters in logarithms, and their names."""
        distributions, ordered, gap, floors = self._arguments
        logged = {
            name: Distribution("uniform", (math.log(d.arguments[0]), math.log(d.arguments[1])))
            for name, d in self.free.items()
            if d.kind == "log_uniform"
            and d.arguments[1] > _WIDE * d.arguments[0]
            and name not in ordered
        }
        if not logged:
            return self, []
        floors = {
            name: math.log(max(floor, 1e-300)) if name in logged else floor
            for name, floor in floors.items()
        }
        relations = self.relations.after({name: Term(np.exp, (name,)) for name in logged})
        prior = Prior(distributions | logged, ordered, gap, floors, _relations=relations)
        return prior, list(logged)

    def turned_to(self, centre: Array) -> "Prior":
        """Internal: return the prior with each periodic range centred on `centre` (d,)."""
        distributions, ordered, gap, floors = self._arguments
        turned = {}
        conversions = {}
        for name, middle, low, high in zip(self.names, centre, self.low, self.high, strict=True):
            if self.free[name].kind == "periodic" and name not in (*ordered, *floors):
                period = high - low
                turned[name] = Distribution("periodic", (middle - period / 2, middle + period / 2))
                phase = Term(np.mod, (Term(np.subtract, (name, low)), period))
                conversions[name] = Term(np.add, (low, phase))
        relations = self.relations.after(conversions)
        return Prior(distributions | turned, ordered, gap, floors, _relations=relations)

    def wrapped(self, theta: Array) -> Array:
        """Internal: return `theta` (..., d) with its periodic parameters brought into range."""
        theta = theta.copy()
        low = self.low[self.periodic]
        high = self.high[self.periodic]
        theta[..., self.periodic] = low + (theta[..., self.periodic] - low) % (high - low)
        return theta

    def extended(
        self, distributions: Mapping[str, Distribution], relations: Relations | None = None
    ) -> "Prior":
        """Internal: return the prior with further parameters, and any `relations` among all."""
        present, ordered, gap, floors = self._arguments
        relations = relations or self.relations
        return Prior(present | dict(distributions), ordered, gap, floors, _relations=relations)

    @property
    def _derived_names(self) -> list[str]:
        return [name for name, _ in self.relations.definitions if name not in self.names]

    def _by_name(self, theta: Array) -> dict[str, Any]:
        return self.fixed | {name: theta[..., i] for i, name in enumerate(self.names)}

    def derive(self, theta: ArrayLike) -> dict[str, Array]:
        """Return each derived parameter at the points `theta` (..., d)."""
        theta = packed(theta)
        values = self.relations.values(self._by_name(theta))
        return {
            name: np.full(theta.shape[:-1], values[name], float) for name in self._derived_names
        }

    def transform(self, cube: ArrayLike) -> Array:
        """Map points (..., d) of the unit cube to parameters, for a nested sampler.

        Each parameter follows its own distribution. Constraints between parameters are left to
        :meth:`hpcsig.inference.Posterior.nested_log_likelihood`, which goes with this.
        """
        cube = packed(cube)
        if cube.shape[-1:] != (len(self.names),):
            raise InputError(f"the points have shape {cube.shape}; their columns are {self.names}.")
        first, last = self.box
        fractions = first + cube * (last - first)
        theta = np.empty(cube.shape)
        for i, distribution in enumerate(self.free.values()):
            theta[..., i] = distribution.quantile(fractions[..., i])
        return np.clip(theta, self.low, self.high)

    @cached_property
    def box(self) -> Array:
        """Internal: each distribution's CDF at `low` and at `high`, with shape (2, d)."""
        return np.array([d.cdf(self.table[:2, i]) for i, d in enumerate(self.free.values())]).T

    @property
    def log_share_of_box(self) -> float:
        """Internal: ln of the fraction of :meth:`transform`'s points that meet the constraints."""
        return math.log(self.mass / np.ptp(self.box, axis=0).prod()) if self.is_coupled else 0.0

    def contains(self, theta: Array) -> Array:
        """Tell which rows of `theta` (n, d) have prior support."""
        theta = np.asarray(in_unit(theta))
        inside = ((theta >= self.low) & (theta <= self.high)).all(axis=-1)
        for lower, upper in self.pairs:
            inside &= theta[..., upper] - theta[..., lower] >= self.gap
        if self.relations.conditions:
            inside &= self.relations.hold(self._by_name(theta))
        return inside

    def log_density(self, theta: Array) -> Array:
        """Return ln p for each row of `theta` (n, d): minus infinity outside the support."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(self.contains(theta), self.log_density_inside(theta), -np.inf)

    def log_density_inside(self, theta: Array) -> Array:
        """Internal: return ln p of rows that are known to have support."""
        _, _, rate, mean, precision, power = self.table
        has_rate, has_precision, has_power = self._terms
        penalty = rate * theta if has_rate else np.zeros(theta.shape)
        if has_precision:
            penalty += precision * (theta - mean) ** 2 / 2
        if has_power:
            penalty += np.log(np.where(power > 0, theta, 1.0))
        return self.log_constant - penalty.sum(axis=-1)

    def slope(self, theta: Array) -> Array:
        """Return the gradient of -ln p inside the support."""
        _, _, rate, mean, precision, power = self.table
        return rate + precision * (theta - mean) + power / np.where(power > 0, theta, 1.0)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` draws, with shape (count, d)."""
        kept = np.empty((0, len(self.names)))
        while len(kept) < count:
            needed = math.ceil((count - len(kept)) / self.mass)
            draws = self._draw_unconstrained(rng, needed)
            kept = np.concatenate([kept, draws[self.contains(draws)]])
        return kept[:count]

    @cached_property
    def reference_draws(self) -> Array:
        """Internal: fixed draws (n, d) that stand for the prior where no formula does."""
        return self.draw(stream(1, Purpose.PRIOR_MASS), _REFERENCE_DRAWS)

    def _draw_unconstrained(self, rng: np.random.Generator, count: int) -> Array:
        return np.array([d.draw(rng, count) for d in self.free.values()]).T
