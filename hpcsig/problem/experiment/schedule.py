"""Where and when a drift scan observes, from the config or from the data's own file."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.site import Site
from hpcsig.instrument.times import CLOCKS, USUAL_DATE, Times, iso_date, julian_date
from hpcsig.limits import check_data_size
from hpcsig.problem.experiment.time_bins import unwrapped
from hpcsig.readers.spectra.measured import Measured
from hpcsig.readers.spectra.times import read_times

_USUAL_TIMES = {"bins": 12}
_SAME_TIME = 1 / 60  # hours
_SAME_PLACE = 0.01  # degrees
_BRIEF = 5 / 60  # hours; over longer, a spectrum's mean is tenths of a kelvin from its middle
ELEVATIONS = np.arange(0.0, 91)
AZIMUTHS = np.arange(0.0, 361, 2)


@dataclass(frozen=True)
class Schedule:
    """The site and times of a drift scan, as its result describes them.

    Attributes
    ----------
    clock
        Which of ``lst``, ``gha`` and ``times`` the user reckons in.
    origin
        Where the times came from.
    unbinned
        The times of the data's own spectra, if `times` are only the extents of their bins.
    beam_frequencies, beam
        (n,) and (n, ELEVATIONS, AZIMUTHS): the nominal gain over its peak, once it is known.
    products, contributions
        The names of the spectra at each time, and what each stage adds to them, (S, F).
    """

    site: Site
    times: Times
    clock: str
    origin: str
    unbinned: Times | None = None
    beam_frequencies: Array | None = None
    beam: Array | None = None
    products: tuple[str, ...] = ("I",)
    contributions: dict[str, Array] = field(default_factory=dict)

    @property
    def summary(self) -> dict[str, Any]:
        """The site, the date of the first time or of precession, and the number of times."""
        site = self.site
        times = self.times
        return {
            "body": site.body,
            "latitude": site.latitude,
            "longitude": site.longitude,
            "date": iso_date(times.date or times.ranges.min()),
            "clock": self.clock,
            "times": len(times),
        } | ({"products": list(self.products)} if self.products != ("I",) else {})

    @property
    def ranges(self) -> Array:
        """The start and end of each time (T, 2) by the `clock`: hours, or Julian dates."""
        return self.times.by(self.clock)


def plan_schedule(
    setup: keys.Experiment, measured: Measured | None, horizon: Array
) -> tuple[Schedule, dict[str, Any], list[str]]:
    """Return the schedule, the keys of ``experiment`` whose defaults it took, and warnings."""
    scan = measured.scan if measured else None
    site, warnings = _site(setup, scan.site if scan else None, horizon)
    times, clock, more = choose_times(setup, measured)
    origin = f"experiment.{clock}" if getattr(setup, clock) else "data.file"
    derived: dict[str, Any] = {}
    if times is None:
        if measured and measured.time_bins:
            raise InputError(
                "data.file does not say when its spectra were taken. Give their times, as they are "
                "before binning, in experiment.lst."
            )
        usual = Times.parse("lst", _USUAL_TIMES, setup.date or USUAL_DATE)
        times = _of_chosen(usual, measured)
        origin = "the default"
        derived["lst"] = _USUAL_TIMES
        if measured:
            more.append(
                "data.file does not say when its spectra were taken, so they are taken to be the "
                "means of 12 equal bins of LST from 0 h. Set experiment.lst."
            )
    elif scan and scan.site and scan.times:
        origin = "data.file"
    elif origin == "data.file":
        more += _instants_note(times, clock)
    if not (scan and scan.site):
        stated = setup.site or keys.Site()
        if clock == "times" and (stated.longitude is None or setup.date):
            raise InputError(
                f"{origin}: UTC dates need experiment.site.longitude, and no experiment.date."
            )
        if clock != "times":
            derived["date"] = setup.date or USUAL_DATE
    if clock == "gha" and site.body != "earth":
        raise InputError(
            f"{origin}: GHA is reckoned on the Earth's equator. On the Moon, use lst or times."
        )
    if measured and measured.time_bins:  # whatever binned them has given the warnings
        extents = _extents(times, measured.time_bins)
        return Schedule(site, extents, clock, origin, times), derived, warnings
    return Schedule(site, times, clock, origin), derived, warnings + more


def _site(
    setup: keys.Experiment, own: tuple[float, float] | None, horizon: Array
) -> tuple[Site, list[str]]:
    """Return the site, and warnings. That of the data's `own` file comes before the config's."""
    stated = setup.site or keys.Site()
    idle = []
    latitude, longitude = own or (stated.latitude, stated.longitude)
    if own:
        if stated.body != "earth":
            raise InputError("data.file was taken on the Earth. Remove experiment.site.body.")
        idle = ["date"] if setup.date else []
        for name, angle in zip(("latitude", "longitude"), own, strict=True):
            other = getattr(stated, name)
            if other is not None and abs((other - angle + 180) % 360 - 180) > _SAME_PLACE:
                idle.append(f"site.{name}")
    if latitude is None:
        raise InputError("experiment.site.latitude is required. Add it.")
    with at_key("experiment.site.horizon"):
        site = Site(latitude, longitude or 0.0, stated.body, horizon)
    return site, [_unused_beside_file(name) for name in idle]


def _unused_beside_file(key: str) -> str:
    return f"data.file has its own site and times, so experiment.{key} is not used."


def choose_times(
    setup: keys.Experiment, measured: Measured | None
) -> tuple[Times | None, str, list[str]]:
    """Return the times of the chosen spectra if anything gives them, their clock, and warnings.

    The config's come before a file's, unless that has its site too and so is a telescope's record.
    """
    clocks = [name for name in CLOCKS if getattr(setup, name) is not None]
    if len(clocks) > 1:
        raise InputError(f"experiment has both {clocks[0]} and {clocks[1]}. Keep one.")
    scan = measured.scan if measured else None
    warnings = []
    if scan and scan.times and (scan.site or not clocks):
        times = scan.times
        clock = scan.clock
        warnings = [*map(_unused_beside_file, clocks)]
    elif clocks:
        (clock,) = clocks
        with at_key(f"experiment.{clock}"):
            times = _stated_times(getattr(setup, clock), clock)
        if scan and scan.times and not _cover(times, scan.times):
            warnings.append(
                f"The times in data.file are not those of experiment.{clock}, which were used. To "
                f"use the file's, remove that key; otherwise list them in data.columns.skip."
            )
    elif scan:
        raise InputError(
            f"{scan.doubt} Mend the file, or give the times in experiment.lst, with a range in "
            "brackets of its own, as in [[22, 2]]."
        )
    else:
        return None, "lst", []
    if times.date is not None:
        times = replace(times, date=julian_date((scan and scan.date) or setup.date or USUAL_DATE))
    return _of_chosen(times, measured), clock, warnings


def _of_chosen(times: Times, measured: Measured | None) -> Times:
    """Cut times to ``data.spectra``, if they are all of the file's."""
    if measured and len(times) * measured.per_time == measured.spectrum_count:
        return replace(times, ranges=times.ranges[measured.times])
    return times


def _stated_times(stated: Any, clock: str) -> Times:
    if isinstance(stated, str):
        return read_times(Path(stated), clock)
    check_data_size("its size", stated["bins"] if isinstance(stated, dict) else len(stated), 3)
    return Times.parse(clock, stated)


def _cover(stated: Times, own: Times) -> bool:
    """Tell whether the middle of each of a file's `own` times lies in the `stated` one."""
    if len(stated) != len(own) or (stated.date is None) != (own.date is None):
        return False
    apart = (own.ranges - stated.ranges).mean(axis=1)
    lengths = np.diff(stated.ranges)[:, 0]
    if stated.date is None:
        return bool((24 * (np.abs(apart) - lengths / 2) <= _SAME_TIME).all())
    return bool((np.abs((apart + 12) % 24 - 12) - lengths / 2 <= _SAME_TIME).all())


def _instants_note(times: Times, clock: str) -> list[str]:
    """Warn of evenly spaced instants that may well be the middles of long bins."""
    steps = np.diff(times.ranges[:, 0])
    hours = 24 * steps if times.date is None else steps % 24
    if (
        np.diff(times.ranges).any()
        or not len(hours)
        or np.ptp(hours) > _SAME_TIME
        or hours[0] <= _BRIEF
    ):
        return []
    return [
        f"The times in data.file, {hours[0]:.3g} h apart, were taken as instants. If each spectrum "
        f"is the mean over a bin, give the bins in experiment.{clock}: {{start, stop, bins}}."
    ]


def _extents(times: Times, bins: list[Array]) -> Times:
    """Return the range that the `times` in each of `bins` cover."""
    extents = []
    for members in bins:
        starts, ends = times.ranges[members].T
        first = starts if times.date is None else unwrapped(starts)
        extents.append((first.min(), (first + ends - starts).max()))
    return replace(times, ranges=np.array(extents))
