"""Where and when a drift scan observes, from the config or from the data's own file."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.site import GALACTIC_CENTRE, USUAL_DATE, Site, Times, iso_date, julian_date
from hpcsig.limits import check_data_size
from hpcsig.readers.spectra.measured import Scan

_CLOCKS = ("lst", "gha", "times")
_USUAL_TIMES = {"bins": 12}
ELEVATIONS, AZIMUTHS = np.arange(0.0, 91), np.arange(0.0, 361, 2)


@dataclass(frozen=True)
class Schedule:
    """The site and times of a drift scan, as its result describes them.

    Attributes
    ----------
    clock
        Which of ``lst``, ``gha`` and ``times`` the user reckons in.
    beam_frequencies, beam
        (n,) and (n, ELEVATIONS, AZIMUTHS): the nominal gain over its peak, once it is known.
    """

    site: Site
    times: Times
    clock: str
    beam_frequencies: Array | None = None
    beam: Array | None = None

    @property
    def summary(self) -> dict[str, Any]:
        """The site, the date of the first time or of precession, and the number of times."""
        site, times = self.site, self.times
        return {
            "body": site.body,
            "latitude": site.latitude,
            "longitude": site.longitude,
            "date": iso_date(times.date or times.ranges.min()),
            "clock": self.clock,
            "times": len(times),
        }

    @property
    def ranges(self) -> Array:
        """The start and end of each time (T, 2) by the `clock`: hours, or Julian dates."""
        return self.times.ranges - (GALACTIC_CENTRE if self.clock == "gha" else 0.0)


def plan_schedule(
    setup: keys.Experiment, scan: Scan | None, horizon: Array
) -> tuple[Schedule, list[str]]:
    """Return the schedule, and warnings. A file's own `scan` comes before the config."""
    stated, notes = setup.site or keys.Site(), []
    clocks = [name for name in _CLOCKS if getattr(setup, name) is not None]
    if len(clocks) > 1:
        raise InputError(f"experiment has both {clocks[0]} and {clocks[1]}. Keep one.")
    latitude, longitude = stated.latitude, stated.longitude
    if scan:
        if stated.body != "earth":
            raise InputError("data.file was taken on the Earth. Remove experiment.site.body.")
        idle = [*clocks, *["date"] * bool(setup.date)]
        for name, angle in (("latitude", latitude), ("longitude", longitude)):
            if angle is not None and abs((angle - getattr(scan, name) + 180) % 360 - 180) > 0.01:
                idle.append(f"site.{name}")
        notes += [
            f"data.file has its own site and times, so experiment.{n} is not used." for n in idle
        ]
        latitude, longitude, clock = scan.latitude, scan.longitude, "lst"
        times = Times.lst(scan.lst, float(np.mean(scan.julian_dates)))
    else:
        clock = clocks[0] if clocks else "lst"
        with at_key(f"experiment.{clock}"):
            times = _times(setup, clock, stated)
    if latitude is None:
        raise InputError("experiment.site.latitude is required. Add it.")
    with at_key("experiment.site.horizon"):
        site = Site(latitude, longitude or 0.0, stated.body, horizon)
    return Schedule(site, times, clock), notes


def derived_keys(setup: keys.Experiment) -> dict[str, Any]:
    """Return the defaults of the times and their date, where the config has to give them."""
    if setup.times is not None:
        return {}
    lst = setup.lst or (None if setup.gha else _USUAL_TIMES)
    return {"date": setup.date or USUAL_DATE, "lst": lst}


def _times(setup: keys.Experiment, clock: str, site: keys.Site) -> Times:
    stated = getattr(setup, clock) or _USUAL_TIMES
    count = stated["bins"] if isinstance(stated, dict) else len(stated)
    check_data_size("its size", count, 3)
    if isinstance(stated, dict):
        ends = (
            [julian_date(stated[end]) for end in ("start", "stop")] if "stop" in stated else [0, 24]
        )
        edges = np.linspace(ends[0], ends[1], count + 1)
        ranges = np.column_stack([edges[:-1], edges[1:]])
    else:
        ranges = np.array([_pair(item) for item in stated], dtype=object)
    if clock == "times":
        if site.longitude is None or setup.date:
            raise InputError("UTC dates need experiment.site.longitude, and no experiment.date.")
        return Times.utc(ranges)
    if clock == "gha" and site.body != "earth":
        raise InputError("this is reckoned on the Earth's equator. On the Moon, use lst or times.")
    times = Times.lst(ranges, setup.date or USUAL_DATE)
    return Times(times.ranges + (GALACTIC_CENTRE if clock == "gha" else 0.0), times.date)


def _pair(item: Any) -> list[Any]:
    pair = list(item) if isinstance(item, list | tuple) else [item, item]
    if len(pair) != 2 or any(isinstance(end, list) for end in pair):
        raise InputError(
            f"{item} is neither an instant nor a range. Write a range as [start, end]."
        )
    return pair
