"""The channels of a simulated experiment."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.experiment import Band
from hpcsig.config.file_keys import DataFile
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_data_size
from hpcsig.readers.spectra.measured import Measured, in_band


@dataclass(frozen=True)
class Channels:
    """The `frequencies` in use, the whole `band` that they lie in, and their `width`, in MHz."""

    frequencies: Array
    band: tuple[float, float]
    width: float


def choose_channels(
    grid: Band,
    usual: tuple[float, float],
    wanted: DataFile,
    measured: Measured | None,
) -> Channels:
    """Take those of any `measured` data, or else the `wanted` part of the `grid`."""
    first, last = measured.extent if measured else usual
    start = grid.start or float(first)
    stop = grid.stop or float(last)
    if stop <= start:
        raise InputError(
            f"experiment.frequencies runs from {start:g} to {stop:g}. Make stop the greater."
        )
    if measured:
        return Channels(measured.observation.frequencies, (start, stop), grid.step)
    count = np.floor((stop - start) / grid.step + 1e-9) + 1
    check_data_size("experiment", 1, count)
    frequencies = start + grid.step * np.arange(count)
    with at_key("experiment.frequencies"):
        return Channels(frequencies[in_band(frequencies, wanted)], (start, stop), grid.step)
