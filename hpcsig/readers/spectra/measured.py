"""What every format of measured spectra gives, and the part of a file that is wanted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import DataFile
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.times import Times
from hpcsig.linear.observation import Observation
from hpcsig.readers.formats.units import KELVIN, agreed_unit
from hpcsig.readers.spectra.channel_bins import ChannelBins

_ROUNDING = 1e-12  # relative; a channel at the very end of a band lies in it


@dataclass(frozen=True)
class Scan:
    """When each of a file's spectra was taken, and where if the file says.

    Attributes
    ----------
    times, doubt
        The times are None if they cannot be trusted, and `doubt` then says why. That stops only a
        fit that needs them.
    site
        The geodetic latitude and longitude, in degrees. With it comes the `date` of the times.
    corrections
        The steps in the file's history that corrected it for the beam or for loss.
    """

    clock: str
    times: Times | None
    doubt: str = ""
    site: tuple[float, float] | None = None
    date: float | None = None
    corrections: tuple[str, ...] = ()


@dataclass(frozen=True)
class Unbinned:
    """The C channels of a file that went into bins, and all that the bins' noise follows from.

    Attributes
    ----------
    frequencies, columns, ranks, in_band
        (C,), ascending: each one's MHz, and where it is in the file, among the file's sorted
        channels, and among those that the band keeps.
    channel_bins
        Of the channels that the band keeps. None if only the times are binned.
    read_noise
        Reads the file again, which may be too large to hold. It yields the variance and the weight
        of a few chosen spectra at a time, (spectra, channels that the band keeps).
    noise_scale
        A stated factor on the errors.
    correlation
        (C, C) or (chosen spectra, C, C): that of any ``data.covariance``.
    basis, basis_inverses
        If the times were averaged about a fit: its orthonormal modes (F, K), and the inverse of
        each bin's precision (bins, F, F). They are kept only if the noise is correlated.
    """

    frequencies: Array
    columns: Array
    ranks: Array
    in_band: Array
    channel_bins: ChannelBins | None
    read_noise: Callable[[], Iterator[tuple[Array, Array]]]
    noise_scale: float = 1.0
    correlation: Array | None = None
    basis: Array | None = None
    basis_inverses: Array | None = None


@dataclass(frozen=True)
class Measured:
    """An observation on ascending channels, less those that are left out or all flagged.

    Attributes
    ----------
    extent, channel_count, spectrum_count
        The range in MHz, and the numbers, of all the file's channels and spectra.
    sky
        If hpcsig simulated it.
    columns, ranks
        (F,): where each channel, or a bin's first, is in the file and among its sorted channels.
    spectra
        (T,): where each of the chosen spectra is in the file.
    weight
        (T, F): of each of their cells in a mean over times.
    time_bins
        Which of the chosen spectra went into each spectrum of `observation`, if they were binned.
    products, per_time
        The names of the spectra at each time, if the file gives them, and how many those are.
    has_response
        Whether the file states the signal's response in each cell.
    reading
        What each column or dataset was taken for.
    unbinned
        What went into the bins, if channels or times are binned.
    """

    observation: Observation
    extent: tuple[float, float]
    sky: str | None
    warnings: list[str]
    columns: Array
    ranks: Array
    channel_count: int
    spectra: Array
    spectrum_count: int
    weight: Array
    scan: Scan | None
    reading: list[str]
    time_bins: list[Array] | None = None
    products: tuple[str, ...] = ()
    per_time: int = 1
    channels_a_bin: int = 1
    has_response: bool = False
    unbinned: Unbinned | None = None

    @property
    def times(self) -> Array:
        """Where each of the chosen times is among the file's."""
        return self.spectra[:: self.per_time] // self.per_time


@dataclass(frozen=True)
class RawSpectra:
    """Some spectra in K as a file has them. All but `data` may have one row, for all."""

    data: Array
    error: Array | None = None
    weight: Array | None = None
    flag: Array | None = None
    response: Array | None = None


@dataclass(frozen=True)
class Spectra:
    """An open file of `count` spectra, of whose `frequencies` the `columns` are wanted.

    Attributes
    ----------
    read
        Returns those columns of a run of the spectra.
    is_radiometric
        Whether the errors come from the noisy data themselves. Each `weight` is then a time.
    products
        The names of the spectra at each time, if the file gives them.
    """

    frequencies: Array
    columns: Array
    count: int
    read: Callable[[slice], RawSpectra]
    is_radiometric: bool = False
    signal_weight: Array | float = 1.0
    group: Array | int = 0
    sky: str | None = None
    scan: Scan | None = None
    reading: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    products: tuple[str, ...] = ()


def in_band(frequencies: Array, config: DataFile) -> Array:
    """Tell which channels ``data.band`` and ``data.exclude`` keep."""

    def within(low: float, high: float) -> Array:
        return (frequencies >= low * (1 - _ROUNDING)) & (frequencies <= high * (1 + _ROUNDING))

    band = config.band or (0, np.inf)
    kept = within(*band)
    for low, high in config.exclude or ():
        kept &= ~within(low, high)
    if kept.sum() < 3:
        outside = " and outside data.exclude" if config.exclude else ""
        raise InputError(
            f"{kept.sum()} channels lie in data.band {list(band)}{outside}, too few for a fit. The "
            f"channels run from {frequencies.min():g} to {frequencies.max():g} MHz."
        )
    return kept


def wanted_columns(path: Path, frequencies: Array, config: DataFile) -> Array:
    """Return the file's channels that are in the band."""
    with at_key(str(path)):
        return np.flatnonzero(in_band(frequencies, config))


def span(columns: Array) -> slice:
    """Return the slice that covers the ascending `columns`."""
    return slice(int(columns[0]), int(columns[-1]) + 1)


def temperature_unit(path: Path, config: DataFile, marked: str | None, default: str = "K") -> str:
    """Return K or mK, from ``data.units`` and what the file has `marked`."""
    return agreed_unit(path, KELVIN, config.units, marked, "data.units") or default
