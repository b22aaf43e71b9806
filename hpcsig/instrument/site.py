"""Where an antenna stands, when it observes, and which way it then faces.

ERFA's series need no tables, so any date works and nothing is downloaded. UT1 is taken to be UTC.
"""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.instrument.sky import tangent_axes, unit_vectors

USUAL_DATE = "2000-01-01"
GALACTIC_CENTRE = 17.7612  # hours of LST at which GHA is 0
_J2000, _J2000_DATE = 2451545.0, datetime(2000, 1, 1, 12, tzinfo=UTC)
_TT_AHEAD = 69.184 / 86400  # days; a leap second more or less turns the Moon by 0.5 arcseconds
_DEGREES_A_DAY = {"earth": 360.98564736629, "moon": 13.17635815}
_MOST_TURNS = 30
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
class Times:
    """The start and end of each spectrum, (T, 2). They are equal for an instant.

    They are hours of apparent sidereal time about the Julian `date`; or, with no `date`, Julian
    dates in UTC. Make them with :meth:`bins`, :meth:`lst` or :meth:`utc`.
    """

    ranges: Array
    date: float | None

    @classmethod
    def bins(cls, count: int, date: Any = USUAL_DATE) -> "Times":
        """Cut the sidereal day into `count` equal bins, from 0 h."""
        edges = np.linspace(0, 24, count + 1)
        return cls.lst(np.column_stack([edges[:-1], edges[1:]]), date)

    @classmethod
    def lst(cls, hours: ArrayLike, date: Any = USUAL_DATE) -> "Times":
        """Take instants (T,), or ranges (T, 2) that may run through 24 h."""
        start, end = _as_ranges(in_unit(hours, "hourangle", "h")).T
        end = np.where(end < start, start + (end - start) % 24, end)
        return cls(np.column_stack([start, end]), julian_date(date))

    @classmethod
    def utc(cls, dates: Any) -> "Times":
        """Take instants (T,) or ranges (T, 2), as ISO text, datetimes or Julian dates."""
        dates = np.array(in_unit(dates, "d"), dtype=object)
        days = np.vectorize(julian_date, otypes=[float])(dates)
        ranges = _as_ranges(days)
        if (ranges[:, 1] < ranges[:, 0]).any():
            raise InputError("a range of dates ends before it starts. Swap them.")
        return cls(ranges, None)

    def __len__(self) -> int:
        return len(self.ranges)


def _as_ranges(values: ArrayLike) -> Array:
    times = np.atleast_1d(packed(values))
    if times.shape[1:] not in ((), (2,)) or not times.size or not np.isfinite(times).all():
        raise InputError("times are a list of instants, or a list of [start, end] pairs.")
    return times if times.ndim == 2 else np.column_stack([times, times])


def julian_date(date: Any) -> float:
    """Convert ISO text, a datetime, astropy's Time or a Julian date. No zone means UTC."""
    date = float(date.utc.jd) if hasattr(date, "jd") else in_unit(date, "d")
    try:
        if isinstance(date, int | float | np.number):
            if not 2e6 < date < 3e6:
                raise ValueError
            return float(date)
        moment = datetime.fromisoformat(str(date).strip())
    except ValueError:
        raise InputError(
            f"'{date}' is not a date. Write it as 2026-01-31 or 2026-01-31T18:30:00, or as a "
            "Julian date in full."
        ) from None
    return _J2000 + (moment.replace(tzinfo=moment.tzinfo or UTC) - _J2000_DATE) / timedelta(1)


def iso_date(julian: float) -> str:
    """Write a Julian date in UTC, to the second."""
    moment = _J2000_DATE + timedelta(seconds=round((julian - _J2000) * 86400))
    return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")


@dataclass(frozen=True)
class Exposure:
    """One spectrum's mean: `axes` (n, 3, 3) south, east and up in Galactic terms, and `weights`."""

    axes: Array
    weights: Array


def exposures(site: Site, times: Times, step: float) -> list[Exposure]:
    """Sample each of `times` about once in every `step` degrees that the sky turns."""
    rate = _DEGREES_A_DAY[site.body] if times.date is None else 15.0
    frame = None if times.date is None else _equator(site.body, np.array([times.date]))[0]
    found = []
    for start, end in times.ranges:
        if (turn := (end - start) * rate) > 360 * _MOST_TURNS:
            raise InputError(
                f"one range of times spans {turn / 360:.0f} turns of the sky; the most is "
                f"{_MOST_TURNS}. Give it as a range of lst."
            )
        fractions, weights = _quadrature(turn, step)
        moments = start + (end - start) * fractions
        if frame is None:
            equator, meridian = _equator(site.body, moments)
            angle = meridian + site.longitude
        else:
            equator, angle = frame, 15 * moments
        found.append(Exposure(tangent_axes(angle, site.latitude) @ equator, weights))
    return found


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
    days = dates - _J2000 + _TT_AHEAD
    if body == "earth":
        matrix = erfa.pnm06a(_J2000, days)
        return matrix @ icrs, np.degrees(erfa.gst06(_J2000, dates - _J2000, _J2000, days, matrix))
    phase, rate, in_ra, in_dec, in_w = _LIBRATIONS.T
    arguments = np.radians(phase + rate * days[:, None])
    ra = 269.9949 + 0.0031 * days / 36525 + np.sin(arguments) @ in_ra
    dec = 66.5392 + 0.0130 * days / 36525 + np.cos(arguments) @ in_dec
    w = 38.3213 + _DEGREES_A_DAY["moon"] * days - 1.4e-12 * days**2 + np.sin(arguments) @ in_w
    pole, node = unit_vectors(ra, dec), unit_vectors(ra + 90, 0)
    return np.stack([node, np.cross(pole, node), pole], axis=1) @ icrs, w
