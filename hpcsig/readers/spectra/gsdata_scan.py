"""Where and when the spectra of a GSData file were taken, and what was done to them."""

import math
import re

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.instrument.site import sidereal_hours
from hpcsig.instrument.times import Times
from hpcsig.readers.formats.containers import Container
from hpcsig.readers.spectra.measured import Scan

_INSTANT = 1 / 60  # hours; unless told otherwise, pygsdata makes a range of one integration
_EARTH = (6.3e6, 6.4e6)  # metres from the centre
_SLACK = 1.1  # the most that a range of LST may exceed its range of dates, as a factor
_NEARLY_A_DAY = 23.0  # hours
_AVERAGES_TIMES = re.compile(r"lst_?bin|average_over_times")
_CORRECTS = re.compile(r"(beam|loss)_correction")


def history(file: Container) -> list[tuple[str, str]]:
    """Return the name of each step that made the file, and the YAML text of its record."""
    records = re.split(r"^- ", file.note("history", "metadata") or "", flags=re.M)
    steps = (re.search(r"^(?:  )?function: (\w+)", record, re.M) for record in records)
    return [(step[1], step.string) for step in steps if step]


def read_scan(file: Container, load: int) -> Scan:
    """Return the site, and the sidereal times of one `load`."""
    loads, _, count, _ = file.lazy("data/data").shape

    def read(name: str, *more: int) -> Array:
        values = file.read(f"metadata/{name}")
        if values.shape != (count, loads, *more) or not np.isfinite(values).all():
            raise InputError(
                f"{file.path}: metadata/{name} must hold {(count, loads, *more)} numbers."
            )
        return values[:, load]

    site = _site(file)
    lst = read("lsts") % 24
    date = float(read("times").mean())
    averaging = [step for step, _ in history(file) if _AVERAGES_TIMES.search(step)]
    doubt = ""
    if "metadata/lst_ranges" in file.items:
        ranges = read("lst_ranges", 2)
        dates = read("time_ranges", 2) if "metadata/time_ranges" in file.items else None
        is_day = _is_whole_day(ranges, dates)
        lengths = np.where(is_day, 24, np.diff(ranges)[:, 0] % 24)
        if (lengths > _INSTANT).any():
            lst = np.where(is_day[:, None], [0.0, 24.0], ranges % 24)
            if dates is not None:
                doubt = _doubt(lst, lengths, dates, site[1], "average_over_times" in averaging)
    elif averaging:
        doubt = f"it has been through {averaging[-1]}, but its format keeps no range of LST."
    corrections = tuple(step for step, _ in history(file) if _CORRECTS.search(step))
    if doubt:
        doubt = f"the times in {file.path.name} cannot be used: {doubt}"
    return Scan("lst", None if doubt else Times.lst(lst, date), doubt, site, date, corrections)


def _site(file: Container) -> tuple[float, float]:
    from astropy.coordinates import EarthLocation

    position = file.read("metadata/telescope/location").ravel()
    if len(position) != 3 or not _EARTH[0] < math.hypot(*position) < _EARTH[1]:
        raise InputError(
            f"{file.path}: the telescope's location, {position}, is not on the Earth in "
            "geocentric metres. Correct it."
        )
    site = EarthLocation.from_geocentric(*position, unit="m")
    return float(site.lat.deg), float(site.lon.deg)


def _is_whole_day(ranges: Array, dates: Array | None) -> Array:
    """Ends that wrap to the same angle are a whole day apart, if their dates are."""
    lengths = np.diff(ranges)[:, 0]
    is_day = np.abs(np.abs(lengths) - 24) < 1e-6
    if dates is None:
        return is_day
    is_long = np.diff(dates)[:, 0] > 0.5
    return (is_day | (np.abs(lengths) < 1e-6)) & (is_long | (lengths > 12))


def _doubt(lst: Array, lengths: Array, dates: Array, longitude: float, is_mean: bool) -> str:
    """Say why ranges of `lst` cannot be trusted, if they cannot.

    Some releases of average_over_times write the least and the greatest LST. For a mean through
    0 h, those are nearly 0 and 24.
    """
    hours = 24 * np.diff(dates)[:, 0]
    for i in np.flatnonzero(lengths > _SLACK * hours + _INSTANT)[:1]:
        start, end = sidereal_hours(dates[i], longitude)
        return (
            f"spectrum {i} is said to span LST {lst[i, 0]:.2f} to {lst[i, 1]:.2f} h, but took only "
            f"{hours[i]:.2f} h. By its dates, it spans [{start:.4f}, {end:.4f}]."
        )
    is_suspect = (lengths > _NEARLY_A_DAY) & (lengths < 24) & (lst[:, 0] < lst[:, 1])
    if is_mean and (is_suspect & (hours > _SLACK * 24)).any():
        return (
            f"it is a mean of several days, said to span LST {lst[0, 0]:.2f} to {lst[0, 1]:.2f} h, "
            "which average_over_times may write for any range through 0 h."
        )
    return ""
