"""Where an antenna stands, and which way it faces at any time.

ERFA's series need no tables, so any date works and nothing is downloaded. UT1 is taken to be UTC.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.instrument.sky import tangent_axes, unit_vectors
from hpcsig.instrument.times import J2000, Times

_TT_AHEAD = 69.184 / 86400  # days; a leap second more or less turns the Moon by 0.5 arcseconds
_DEGREES_A_DAY = {"earth": 360.98564736629, "moon": 13.17635815}
_MOST_TURNS = 30
_PIXEL = 0.5  # degrees: half a pixel of the sky, within which nothing new comes into view
_PANEL = 45.0  # degrees under one Gauss-Legendre rule

# The IAU's 2009 series for the Moon's mean Earth frame (Archinal et al. 2011). Each row has an
# argument's phase and daily rate, then its terms in the pole's RA and declination and in W.
_LIBRATIONS = np.array(
    [
        (125.045, -0.0529921, -3.8787, 1.5419, 3.5610),
        (250.089, -0.1059842, -0.1204, 0.0239, 0.1208),
        (260.008, 13.0120009, 0.0700, -0.0278, -0.0642),
        (176.625, 13.3407154, -0.0172, 0.0068, 0.0158),
        (357.529, 0.9856003, 0.0, 0.0, 0.0252),
        (311.589, 26.4057084, 0.0072, -0.0029, -0.0066),
        (134.963, 13.0649930, 0.0, 0.0009, -0.0047),
        (276.617, 0.3287146, 0.0, 0.0, -0.0046),
        (34.226, 1.7484877, 0.0, 0.0, 0.0028),
        (15.134, -0.1589763, -0.0052, 0.0008, 0.0052),
        (119.743, 0.0036096, 0.0, 0.0, 0.0040),
        (239.961, 0.1643573, 0.0, 0.0, 0.0019),
        (25.053, 12.9590088, 0.0043, -0.0009, -0.0044),
    ]
)


@dataclass(frozen=True)
class Site:
    """A place on the ``earth`` or the ``moon``, in degrees. Longitude is positive to the east.

    `horizon` is one elevation, or rows of compass azimuth and elevation that are joined by lines.
    """

    latitude: float
    longitude: float = 0.0
    body: str = "earth"
    horizon: ArrayLike = 0.0

    def __post_init__(self) -> None:
        for name in ("latitude", "longitude", "horizon"):
            if isinstance(angle := getattr(self, name), str) and name != "horizon":
                raise InputError(f"the {name} is '{angle}'. Give decimal degrees, as in -26.7.")
            object.__setattr__(self, name, in_unit(angle, "deg"))
        if self.body not in _DEGREES_A_DAY or not abs(self.latitude) <= 90:
            raise InputError("a site is on the earth or the moon, at a latitude from -90 to 90.")
        table = packed(self.horizon)
        if table.ndim and (table.shape[1:] != (2,) or not table.size):
            raise InputError("a horizon is one elevation, or rows of azimuth and elevation.")
        if not np.isfinite(table).all() or not -90 <= self.lowest <= self._elevations.max() < 90:
            raise InputError("the horizon's elevations must be numbers from -90 to below 90.")

    @property
    def _elevations(self) -> Array:
        table = packed(self.horizon)
        return table[:, 1] if table.ndim else table

    @property
    def lowest(self) -> float:
        """The lowest elevation of open sky."""
        return float(self._elevations.min())

    def skyline(self, azimuth: Array) -> Array:
        """Return the horizon's elevation at each compass `azimuth`."""
        table = packed(self.horizon)
        if not table.ndim:
            return np.broadcast_to(table, azimuth.shape)
        turned, elevation = _closed(table).T
        return np.interp(azimuth - 360 * np.floor((azimuth - turned[0]) / 360), turned, elevation)

    def above(self, floor: float) -> "Site":
        """Internal: return the site with nothing open below the elevation `floor`."""
        if self.lowest >= floor:
            return self
        if not (table := packed(self.horizon)).ndim:
            return replace(self, horizon=floor)
        rows = []
        for (azimuth, elevation), (ahead, next_elevation) in pairwise(_closed(table)):
            rows.append((azimuth, max(elevation, floor)))
            if (elevation - floor) * (next_elevation - floor) < 0:
                share = (floor - elevation) / (next_elevation - elevation)
                rows.append((azimuth + share * (ahead - azimuth), floor))
        return replace(self, horizon=np.array(rows))


def _closed(skyline: Array) -> Array:
    """Sort a skyline's rows by azimuth, and repeat the first one turn later."""
    # Rows at one azimuth make a wall, whose sides must stay in the order given.
    rows = skyline[np.argsort(skyline[:, 0], kind="stable")]
    return np.vstack([rows, rows[0] + (360, 0)])


@dataclass(frozen=True)
class Exposure:
    """One spectrum's mean, over `axes` (n, 3, 3): south, east and up in Galactic terms.

    The `weights` are (n,); or (n, F), where flags make them differ from channel to channel.
    """

    axes: Array
    weights: Array


def exposures(site: Site, times: Times, step: float) -> list[Exposure]:
    """Sample each of `times` about once in every `step` degrees that the sky turns."""
    axes = _orientation(site, times)
    return [Exposure(axes(moments), weights) for moments, weights in _samples(site, times, step)]


def binned_exposures(
    site: Site, times: Times, step: float, bins: list[Array], shares: Array
) -> list[Exposure]:
    """Average `times` just as the data were: those in each of `bins`, by their `shares` (T, F)."""
    axes = _orientation(site, times)
    samples = _samples(site, times, step)
    exposures = []
    for members in bins:
        moments, weights = map(np.concatenate, zip(*(samples[i] for i in members), strict=True))
        owners = np.repeat(members, [len(samples[i][0]) for i in members])
        turning = moments if times.date is None else moments % 24
        nodes, spread = _fewer_moments(turning, _PIXEL / _rate(site, times))
        exposures.append(Exposure(axes(nodes), spread @ (weights[:, None] * shares[owners])))
    return exposures


def _fewer_moments(moments: Array, spacing: float) -> tuple[Array, Any]:
    """Return nodes, and the matrix that moves weights to them from `moments`.

    Where the moments are dense, the nodes have that `spacing`, and cubics interpolate them.
    """
    from scipy.sparse import csr_array, eye_array

    below, x = np.divmod((moments - moments.min()) / spacing, 1)
    nodes, rows = np.unique((below + np.arange(-1, 3)[:, None]).ravel(), return_inverse=True)
    if len(nodes) >= len(moments):
        return moments, eye_array(len(moments))
    cubics = np.linalg.solve(np.vander(np.arange(-1.0, 3)).T, np.vander(x, 4).T)
    columns = np.tile(np.arange(len(moments)), 4)
    return moments.min() + spacing * nodes, csr_array((cubics.ravel(), (rows, columns)))


def _rate(site: Site, times: Times) -> float:
    """Return the degrees that the sky turns in one unit of `times`."""
    return _DEGREES_A_DAY[site.body] if times.date is None else 15.0


def _samples(site: Site, times: Times, step: float) -> list[tuple[Array, Array]]:
    """Return the moments that stand for each of `times`, and their weights."""
    samples = []
    for start, end in times.ranges:
        if (turn := (end - start) * _rate(site, times)) > 360 * _MOST_TURNS:
            raise InputError(
                f"one range of times spans {turn / 360:.0f} turns of the sky; the most is "
                f"{_MOST_TURNS}. Give it as a range of lst."
            )
        fractions, weights = _quadrature(turn, step)
        samples.append((start + (end - start) * fractions, weights))
    return samples


def _orientation(site: Site, times: Times) -> Callable[[Array], Array]:
    """Return the function that gives the site's axes at moments in the units of `times`."""
    frame = None if times.date is None else _equator(site.body, np.array([times.date]))[0]

    def axes(moments: Array) -> Array:
        if frame is not None:
            return tangent_axes(15 * moments, site.latitude) @ frame
        equator, meridian = _equator(site.body, moments)
        return tangent_axes(meridian + site.longitude, site.latitude) @ equator

    return axes


def sidereal_hours(dates: Array, longitude: float) -> Array:
    """Return the apparent sidereal time on the Earth at Julian `dates` (n,)."""
    return (_equator("earth", dates)[1] + longitude) / 15 % 24


def _quadrature(turn: float, step: float) -> tuple[Array, Array]:
    """Return nodes in (0, 1), and weights that sum to 1."""
    panels = max(math.ceil(turn / _PANEL), 1)
    nodes, weights = np.polynomial.legendre.leggauss(math.ceil(turn / panels / step - 0.02) + 1)
    fractions = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return fractions.ravel(), np.tile(weights, panels) / (2 * panels)


def _equator(body: str, dates: Array) -> tuple[Array, Array]:
    """Return the true equator's axes in Galactic terms (n, 3, 3), and the prime meridian's angle.

    The Earth's x is the equinox. The Moon's is where its equator rises through that of J2000.
    """
    import erfa

    galactic = erfa.icrs2g(np.radians([0, 90, 0]), np.radians([0, 0, 90]))
    icrs = unit_vectors(*np.degrees(galactic))
    days = dates - J2000 + _TT_AHEAD
    if body == "earth":
        matrix = erfa.pnm06a(J2000, days)
        return matrix @ icrs, np.degrees(erfa.gst06(J2000, dates - J2000, J2000, days, matrix))
    phase, rate, in_ra, in_dec, in_w = _LIBRATIONS.T
    arguments = np.radians(phase + rate * days[:, None])
    ra = 269.9949 + 0.0031 * days / 36525 + np.sin(arguments) @ in_ra
    dec = 66.5392 + 0.0130 * days / 36525 + np.cos(arguments) @ in_dec
    w = 38.3213 + _DEGREES_A_DAY["moon"] * days - 1.4e-12 * days**2 + np.sin(arguments) @ in_w
    pole = unit_vectors(ra, dec)
    node = unit_vectors(ra + 90, 0)
    return np.stack([node, np.cross(pole, node), pole], axis=1) @ icrs, w
