"""When spectra are taken. Hours and dates are parsed here, whichever file or key they come from."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError

USUAL_DATE = "2000-01-01"
CLOCKS = ("lst", "gha", "times")  # the ways to reckon time: two in hours, and UTC dates
GALACTIC_CENTRE = 17.7612  # hours of LST at which GHA is 0
J2000 = 2451545.0
_J2000_DATE = datetime(2000, 1, 1, 12, tzinfo=UTC)
_SEXAGESIMAL = re.compile(
    r"([-+]?)(\d+)(?:h|[:h]\s*([0-5]?\d)(?:m|[:m]\s*([0-5]?\d(?:\.\d*)?)s?)?)"
)


@dataclass(frozen=True)
class Times:
    """The start and end of each spectrum, (T, 2). They are equal for an instant.

    They are hours of apparent sidereal time about the Julian `date`; or, with no `date`, Julian
    dates in UTC. Make them with :meth:`bins`, :meth:`lst` or :meth:`utc`.
    """

    ranges: Array
    date: float | None

    @classmethod
    def parse(cls, clock: str, stated: Any, date: Any = USUAL_DATE) -> "Times":
        """Take times as a config states them under `clock`: ``lst``, ``gha`` or ``times``.

        They are a list of instants and [start, end] pairs, or a mapping of `bins`, `start` and
        `stop`. Bins of hours cover a whole day unless they have a `stop`.
        """
        number = julian_date if clock == "times" else _decimal_hours
        if isinstance(stated, dict):
            first = number(stated.get("start", 0.0))
            last = number(stated["stop"]) if "stop" in stated else first
            if clock != "times" and last <= first:
                last += 24 * ((first - last) // 24 + 1)
            edges = np.linspace(first, last, stated["bins"] + 1)
            ranges = np.column_stack([edges[:-1], edges[1:]])
        else:
            ranges = np.array([[number(end) for end in _pair(item)] for item in stated])
        if clock == "times":
            return cls.utc(ranges)
        times = cls.lst(ranges, date)
        if (np.abs(np.diff(ranges)) > 24 + 1e-9).any():
            raise InputError("a range spans more than 24 hours. Shorten it.")
        return cls(times.ranges + (GALACTIC_CENTRE if clock == "gha" else 0.0), times.date)

    @classmethod
    def bins(cls, count: int, date: Any = USUAL_DATE) -> "Times":
        """Cut the sidereal day into `count` equal bins, from 0 h."""
        return cls.parse("lst", {"bins": count}, date)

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

    def by(self, clock: str) -> Array:
        """Return the ranges as `clock` reckons them."""
        return self.ranges - (GALACTIC_CENTRE if clock == "gha" else 0.0)


def _pair(item: Any) -> list[Any]:
    pair = list(item) if isinstance(item, list | tuple | np.ndarray) else [item, item]
    if len(pair) != 2 or any(isinstance(end, list) for end in pair):
        raise InputError(
            f"{item} is neither an instant nor a range. Write a range as [start, end]."
        )
    return pair


def _decimal_hours(value: Any) -> float:
    """Convert a number, or text such as 12:30 or 12h30m15s."""
    hours = math.nan
    if isinstance(value, str) and (parts := _SEXAGESIMAL.fullmatch(value.strip().lower())):
        hours = sum(float(part or 0) / 60**place for place, part in enumerate(parts.groups()[1:]))
        hours *= -1 if parts[1] == "-" else 1
    elif isinstance(value, int | float | np.number) and not isinstance(value, bool):
        hours = float(value)
    if not -24 <= hours <= 48:
        raise InputError(
            f"'{value}' is not an hour of the day. Give decimal hours, as in 12.5, or write 12:30."
        )
    return hours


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
    return J2000 + (moment.replace(tzinfo=moment.tzinfo or UTC) - _J2000_DATE) / timedelta(1)


def iso_date(julian: float) -> str:
    """Write a Julian date in UTC, to the second."""
    moment = _J2000_DATE + timedelta(seconds=round((julian - J2000) * 86400))
    return moment.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
