"""What every format of measured spectra gives, and the part of a file that is wanted."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import DataFile
from hpcsig.errors import InputError, at_key
from hpcsig.limits import LIMITS, check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.readers.formats.units import KELVIN, agreed_unit

_MOST_FLAGGED = 4  # Flagged channels do not count, so a file is read up to this times the limit.


@dataclass(frozen=True)
class Scan:
    """When and where on Earth S spectra were taken.

    Attributes
    ----------
    lst
        In hours: (S,) for instants, or (S, 2) for means from a start to an end. A range that
        passes 24 h ends below its start, and a whole day is (0, 24).
    julian_dates
        (S,), in UTC.
    latitude, longitude
        Geodetic, in degrees; east is positive.
    """

    lst: Array
    julian_dates: Array
    latitude: float
    longitude: float


@dataclass(frozen=True)
class Measured:
    """An observation on ascending channels, less those that are outside the band or all flagged.

    Attributes
    ----------
    extent, channel_count
        The range in MHz, and the number, of all the file's channels.
    sky
        If hpcsig simulated it.
    columns, ranks
        (F,): where each channel of `observation` is in the file, and among its sorted channels.
    reading
        What each column or dataset was taken for.
    """

    observation: Observation
    extent: tuple[float, float]
    sky: str | None
    warnings: list[str]
    columns: Array
    ranks: Array
    channel_count: int
    scan: Scan | None
    reading: list[str]


@dataclass(frozen=True)
class Spectra:
    """Spectra in K as a file has them, at the `columns` of its `frequencies` that are in band."""

    frequencies: Array
    columns: Array
    data: Array
    error: Array | None = None
    weight: Array | None = None
    flag: Array | None = None
    signal_weight: Array | float = 1.0
    response: Array | None = None
    group: Array | int = 0
    sky: str | None = None
    scan: Scan | None = None
    reading: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def in_band(frequencies: Array, band: tuple[float, float] | None) -> Array:
    """Tell which channels ``data.band`` keeps."""
    low, high = band or (0, np.inf)
    inside = (frequencies >= low * (1 - 1e-12)) & (frequencies <= high * (1 + 1e-12))
    if inside.sum() < 3:
        raise InputError(
            f"{inside.sum()} channels lie in data.band {[low, high]}, too few for a fit. The "
            f"channels run from {frequencies.min():g} to {frequencies.max():g} MHz."
        )
    return inside


def wanted_columns(path: Path, frequencies: Array, spectra: int, config: DataFile) -> Array:
    """Return the file's channels that are in the band, unless they are too many to read."""
    with at_key(str(path)):
        columns = np.flatnonzero(in_band(frequencies, config.band))
    if spectra * len(columns) > _MOST_FLAGGED * LIMITS["data points"]:
        check_data_size(str(path), spectra, len(columns))
    return columns


def span(columns: Array) -> slice:
    """Return the slice that covers the ascending `columns`."""
    return slice(int(columns[0]), int(columns[-1]) + 1)


def temperature_unit(path: Path, config: DataFile, marked: str | None, default: str = "K") -> str:
    """Return K or mK, from ``data.units`` and what the file has `marked`."""
    return agreed_unit(path, KELVIN, config.units, marked, "data.units") or default
