"""The ionosphere: a thin shell that absorbs and emits, under a uniform shell that refracts.

Both act by zenith angle, so they belong in the sum over pixels. That sum is made for a few
strengths of refraction, and for a few powers of the path through the absorbing shell. Any
ionosphere in any channel is then a weighted sum of those.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.errors import InputError
from hpcsig.instrument.uncertainty import settle_fields

# Standard deviations of the logarithms; and those from one time to the next, over these.
UNCERTAINTY = {"optical_depth": 0.5, "temperature": 0.3, "plasma_frequency": 0.2, "variation": 0.7}
_RADIUS = 6371.0  # km
_REFERENCE = 75.0  # MHz, at which the optical depth is stated
_PATH = 1.5  # about a wide beam's mean path, over the zenith's. Absorption is expanded about it.
_PATH_SPREAD = 2.5  # from that, within which nearly all of a beam lies
_PRECISION = 1e-6  # of the series for the nominal absorption
_DEEPEST = 1.0  # optical depth at the zenith; beyond it the series lose their precision
_NEARLY_REFLECTED = 0.9  # of the density at which a level ray no longer gets out
_CHANGES = np.array([(1, 0), (2, 0), (3, 0), (0, 1), (0, 2), (1, 1)])  # orders in depth, bending
_STEPS = 8192  # of the tables in the cosine of the zenith angle


@dataclass(frozen=True)
class Ionosphere:
    """The Earth's ionosphere. The defaults are those of a quiet night.

    Parameters
    ----------
    optical_depth
        At the zenith and 75 MHz. It falls as the square of frequency.
    temperature
        Of the absorbing electrons, in K.
    plasma_frequency
        Of the refracting shell, in MHz.
    absorbing_height, refracting_heights
        In km: of the thin shell, and of the bottom and top of the thick one.
    uncertainty
        ``default``, ``none``, or a mapping as in a config.
    """

    optical_depth: float = 0.015
    temperature: float = 470.0
    plasma_frequency: float = 6.35
    absorbing_height: float = 75.0
    refracting_heights: tuple[float, float] = (200.0, 400.0)
    uncertainty: Any = "default"

    def __post_init__(self) -> None:
        units = {"optical_depth": "", "temperature": "K", "plasma_frequency": "MHz"}
        settle_fields(
            self, units | {"absorbing_height": "km", "refracting_heights": "km"}, UNCERTAINTY
        )
        if not 0 < self.absorbing_height <= self.refracting_heights[0] < self.refracting_heights[1]:
            raise InputError(
                "the absorbing layer must lie above the ground and under the refracting one, whose "
                "heights run from its bottom to its top. Correct them."
            )

    def bending(self, sine: Array | float, density: Array | float) -> Array:
        """Internal: return the radians by which a ray is bent, by Snell's law.

        It is seen at a zenith angle with that `sine`. `density` is (plasma frequency / nu)^2.
        """
        index = np.sqrt(1 - density)
        low, high = (sine * _RADIUS / (_RADIUS + height) for height in self.refracting_heights)
        return np.arcsin(low / index) - np.arcsin(low) - np.arcsin(high / index) + np.arcsin(high)

    @property
    def densest(self) -> float:
        """Internal: the greatest `density` that is allowed."""
        return _NEARLY_REFLECTED * (1 - (_RADIUS / (_RADIUS + self.refracting_heights[0])) ** 2)


@dataclass(frozen=True)
class Rays:
    """Where the sky appears, through one strength of refraction.

    `table` (4, steps) is by the cosine of the true zenith angle. It has the cosine of the apparent
    one, the ratio of their sines, the ratio of solid angles, and the path through the absorber.
    """

    table: Array
    most: float  # degrees of bending

    @classmethod
    def through(cls, ionosphere: Ionosphere, density: float) -> "Rays":
        """Trace them for (plasma frequency / nu)^2."""
        seen = np.linspace(1e-5, math.pi - 1e-5, 4 * _STEPS)
        true = seen + ionosphere.bending(np.sin(seen), density)
        sines = np.sin(seen) / np.sin(true)
        lean = np.sin(seen) * _RADIUS / (_RADIUS + ionosphere.absorbing_height)
        rows = np.cos(seen), sines, sines * np.gradient(seen, true), (1 - lean**2) ** -0.5
        cosines = np.linspace(-1, 1, _STEPS + 1)
        table = np.array([np.interp(cosines, np.cos(true[::-1]), row[::-1]) for row in rows])
        return cls(table, math.degrees(ionosphere.bending(1.0, density)))

    def __call__(self, local: Array) -> tuple[Array, Array, Array]:
        """Return the apparent directions (3, n), their solid angle over the true, and the path."""
        place = (local[2] + 1) * (_STEPS / 2)
        below = np.minimum(place.astype(np.intp), _STEPS - 1)
        low = self.table.take(below, axis=1)
        up, across, area, path = low + (place - below) * (self.table.take(below + 1, axis=1) - low)
        return np.array([local[0] * across, local[1] * across, up]), area, path


@dataclass(frozen=True)
class Weather:
    """n ionospheres, each at T times.

    The spectra gain the D changes times `weights` (F, D, T, n), and are then multiplied by
    `dimming` (F, T, n). What is absorbed is replaced by `temperature` (T, n).
    """

    weights: Array
    dimming: Array
    temperature: Array


@dataclass(frozen=True)
class Layers:
    """An `ionosphere` by channel. Sums are made at `nodes` of a level ray's bending, from 0."""

    ionosphere: Ionosphere
    frequencies: Array
    nodes: Array
    powers: int  # of the path

    @classmethod
    def of(cls, ionosphere: Ionosphere, frequencies: Array) -> "Layers":
        """Refuse channels that it would cut off, and choose how many sums to make."""
        lowest = frequencies.min()
        density = (ionosphere.plasma_frequency / lowest) ** 2
        depth = ionosphere.optical_depth * (_REFERENCE / lowest) ** 2
        if (excess := max(density / ionosphere.densest, depth / _DEEPEST)) > 1:
            raise InputError(
                f"at {lowest:g} MHz this ionosphere is opaque, or reflects rays near the horizon, "
                f"which is not modelled. Start the band above {lowest * math.sqrt(excess):.3g} "
                "MHz, or lower its plasma_frequency and optical_depth."
            )
        most = float(ionosphere.bending(1.0, density))
        count = 3 + int(math.degrees(most)) if most else 1
        nodes = most * (1 - np.cos(np.linspace(0, math.pi, count))) / 2
        powers = 1 + int(_CHANGES.max()) * bool(depth)
        while (depth * _PATH_SPREAD) ** powers / math.factorial(powers) > _PRECISION:
            powers += 1
        return cls(ionosphere, frequencies, nodes, powers)

    @property
    def depth(self) -> Array:
        """The nominal optical depth at the zenith, (F,)."""
        return self.ionosphere.optical_depth * (_REFERENCE / self.frequencies) ** 2

    @property
    def bending(self) -> Array:
        """The nominal bending of a level ray, (F,)."""
        density = (self.ionosphere.plasma_frequency / self.frequencies) ** 2
        return self.ionosphere.bending(1.0, density)

    @property
    def typical(self) -> int:
        """The node that is nearest to the band's mean."""
        return int(np.abs(self.nodes - self.bending.mean()).argmin())

    @property
    def changes(self) -> Array:
        """The orders (D, 2), in depth and in bending, of the terms by which a draw differs."""
        sigma = self.ionosphere.uncertainty
        varies = [
            sigma[n] * getattr(self.ionosphere, n) > 0
            for n in ("optical_depth", "plasma_frequency")
        ]
        return _CHANGES[((_CHANGES == 0) | varies).all(axis=1)]

    def rays(self) -> list[Rays]:
        """Trace them at each node."""
        densities = np.linspace(0, self.ionosphere.densest, _STEPS)
        at_nodes = np.interp(self.nodes, self.ionosphere.bending(1.0, densities), densities)
        return [Rays.through(self.ionosphere, density) for density in at_nodes]

    def moments(self, path: Array, weights: Array) -> Array:
        """Return `weights` (n,) times each power of the `path`'s excess, (powers, n)."""
        weighted = np.empty((self.powers, len(path)))
        weighted[0] = weights
        excess = path - _PATH
        for power in range(1, self.powers):
            np.multiply(weighted[power - 1], excess, out=weighted[power])
        return weighted

    def of_nodes(self, bending: Array, order: int = 0) -> Array:
        """Return the weight (F, nodes) of each in Taylor's term of that `order`, at `bending`."""
        return np.linalg.inv(
            (self.nodes - bending[:, None])[..., None] ** np.arange(len(self.nodes))
        )[:, order]

    def of_moments(self, order: int = 0) -> Array:
        """Return the weight (F, powers) of each in Taylor's term of that `order` in the depth."""
        depth = self.depth[:, None]
        rest = np.arange(self.powers - order)
        series = np.exp(-_PATH * depth) * (-depth) ** rest / np.cumprod(rest.clip(1), dtype=float)
        return np.pad(series * (-1) ** order / math.factorial(order), ((0, 0), (order, 0)))

    def draw(self, rng: np.random.Generator | None, times: int, count: int) -> Weather:
        """Draw each quantity once for the whole scan, and again for each time. None is nominal."""
        nominal = self.ionosphere
        sigma = self.ionosphere.uncertainty
        normal = rng.standard_normal((3, times + 1, count)) if rng else np.zeros((3, times + 1, 1))
        sigmas = np.array(
            [sigma[name] for name in ("optical_depth", "temperature", "plasma_frequency")]
        )
        logs = sigmas[:, None, None] * (normal[:, :1] + sigma["variation"] * normal[:, 1:])
        deeper, hotter, denser = np.exp(logs)
        frequencies = self.frequencies[:, None, None]
        plasma = np.minimum(
            nominal.plasma_frequency * denser, frequencies.min() * nominal.densest**0.5
        )
        bending = nominal.bending(1.0, (plasma / frequencies) ** 2) - self.bending[:, None, None]
        depth = self.depth[:, None, None] * (deeper - 1)
        weights = np.empty((len(depth), len(self.changes), *depth.shape[1:]))
        for term, (in_depth, in_bending) in enumerate(self.changes.tolist()):
            weights[:, term] = math.prod([depth] * in_depth + [bending] * in_bending)
        temperature = nominal.temperature * hotter * bool(nominal.optical_depth)
        return Weather(packed(weights), np.exp(-_PATH * depth), temperature)
