"""``data.divided_by``: a correction that the data have been through, and so the model must be."""

from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.interpolation import at_channels
from hpcsig.readers.curves.factors import read_factors
from hpcsig.readers.formats.units import match_channels
from hpcsig.readers.spectra.measured import Measured


def read_correction(path: str | None, channels: Array, measured: Measured | None) -> Array | None:
    """Return the factors (S or 1, F). Between a file's own frequencies, they are a cubic spline."""
    if path is None:
        return None
    with at_key("data.divided_by"):
        frequencies, values = read_factors(Path(path))
        if frequencies is None:
            values = _by_position(path, values, len(channels), measured)
        elif not (matched := match_channels(frequencies, channels))[1].any():
            values = values[:, matched[0]]
        else:
            is_usable = (values > 0).all(axis=0)  # a flagged channel may hold 0 or NaN
            values = at_channels(frequencies[is_usable], values[:, is_usable], channels, path)
        if measured and len(values) > 1:
            values = _of_spectra(path, values, measured)
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError(f"{path} must be above 0 in every channel that is used. Correct it.")
    return values


def _by_position(path: str, values: Array, count: int, measured: Measured | None) -> Array:
    if values.shape[1] != (measured.channel_count if measured else count) or (
        measured and measured.channels_a_bin > 1
    ):
        raise InputError(
            f"{path} has {values.shape[1]} values and no frequencies, which takes one for each "
            "channel of the data, and no data.bin.channels. Add a first column of frequencies."
        )
    return values[:, measured.columns] if measured else values


def _of_spectra(path: str, values: Array, measured: Measured) -> Array:
    if measured.time_bins:
        raise InputError(
            "a factor for each spectrum cannot go with data.bin.times. Multiply the data by it "
            "again, or give one factor for all."
        )
    if len(values) != measured.spectrum_count:
        raise InputError(
            f"{path} has {len(values)} factors at each frequency. Give one, or one for each of the "
            f"{measured.spectrum_count} spectra of data.file."
        )
    return values[measured.spectra]
