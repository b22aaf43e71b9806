"""Measured spectra, from a table, arrays or GSData. They are read, cut and binned in pieces."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import Bin, Columns, DataFile
from hpcsig.config.needs import GSDATA
from hpcsig.errors import InputError, at_key
from hpcsig.limits import LIMITS, check_data_size, check_size
from hpcsig.linear.observation import Observation
from hpcsig.readers.formats.containers import file_kind, open_container
from hpcsig.readers.formats.records import read_records
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import brightness_note
from hpcsig.readers.spectra.arrays import spectra_of_arrays
from hpcsig.readers.spectra.channel_bins import ChannelBins, bin_members
from hpcsig.readers.spectra.gsdata import gsdata_in, read_gsdata
from hpcsig.readers.spectra.measured import Measured, Spectra, Unbinned
from hpcsig.readers.spectra.pieces import SpectraPiece, in_pieces, is_graded, weighed
from hpcsig.readers.spectra.tables import spectra_of_table

_MOST_FLAGGED = 4  # Flagged channels do not count, so a file is read up to this times the limit.


@dataclass(frozen=True)
class _Source:
    """The arguments of :func:`read_spectra`, with which the file can be read more than once."""

    config: DataFile
    noise: float | None
    flags_only: bool
    products: Sequence[str]
    receiver: float | None
    variance: Array | None

    @property
    def path(self) -> Path:
        return Path(str(self.config.file))

    def opened(self) -> AbstractContextManager[Spectra]:
        is_noise_stated = self.noise is not None or self.flags_only
        return _opened(self.path, self.config, is_noise_stated, self.products, self.receiver)

    def pieces(self, file: Spectra, rows: Array, warnings: list[str]) -> Iterator[SpectraPiece]:
        """Yield the spectra at `rows` of the open `file`, and add to `warnings`."""
        channels = file.frequencies[file.columns]
        first = 0
        for cells in in_pieces(file, rows):
            if self.flags_only and (cells.error is not None or is_graded(cells.weight)):
                warnings.append(
                    f"The errors or weights in {self.path.name} only flag channels; "
                    "data.covariance gives the noise."
                )
            piece = weighed(cells, channels, self.noise, self.flags_only, file.is_radiometric)
            if self.variance is not None:
                variance = self.variance[first : first + len(piece.data), file.columns]
                piece = piece.with_variance(variance, channels)
            first += len(piece.data)
            yield piece

    def read_noise(self, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Open the file, and yield the variance and the weight of each piece."""
        with self.opened() as file:
            for piece in self.pieces(file, rows, []):
                yield piece.variance, piece.weight


def read_spectra(
    config: DataFile,
    noise: float | None = None,
    flags_only: bool = False,
    products: Sequence[str] = (),
    receiver: float | None = None,
    variance: Array | None = None,
) -> Measured:
    """Read ``data.file``, and bin its channels. `noise`, in K, stands for errors that it lacks.

    With `flags_only`, the noise is known from elsewhere. Every usable cell then has an error of 1,
    or else the `variance` (chosen spectra, all the file's channels), in K^2.
    Of a file that names several polarisations, the `products` are taken, or by default all.
    The radiometer equation takes the `receiver`'s temperature, unless `config` has its own.
    """
    size = (config.bin or Bin()).channels or 1
    source = _Source(config, noise, flags_only, products, receiver, variance)
    path = source.path
    with source.opened() as file, at_key(str(path)):
        per_time = len(file.products) or 1
        channels = file.frequencies[file.columns]
        times = _chosen_spectra(config, file.count // per_time)
        rows = (per_time * times[:, None] + np.arange(per_time)).ravel()
        members = bin_members(channels, min(size, len(channels)))
        if len(rows) * len(members) > _MOST_FLAGGED * LIMITS["data points"]:
            _check_size(config, len(rows), len(members))
        warnings = list(file.warnings)
        pieces = partial(source.pieces, file, rows, warnings)

        ascending = members[members >= 0]
        bins = None
        if size > 1:
            weight = np.sum([piece.weight.sum(axis=0) for piece in pieces()], axis=0)
            _check_channels(weight[members] * (members >= 0), size)
            used = ascending[weight[ascending] > 0]
            bins = ChannelBins.of(channels, members, weight)
            whole = SpectraPiece.joined([piece.binned(bins) for piece in pieces()])
            frequencies = bins.frequencies
            firsts = bins.members[:, 0]
            kept = np.arange(len(frequencies))
            warnings += bins.warnings
        else:
            whole = SpectraPiece.joined(list(pieces()))
            used = ascending[whole.weight.sum(axis=0)[ascending] > 0]
            frequencies = channels[used]
            kept = firsts = used
        _check_size(config, len(rows), len(kept))
        signal_weight, group = _by_spectrum(file, config, rows, whole.response is not None)
        observation = Observation(
            frequencies,
            whole.data[:, kept],
            np.sqrt(np.where(whole.weight > 0, whole.variance, np.inf)[:, kept]),
            signal_weight,
            group,
            response=None if whole.response is None else whole.response[:, kept],
        )
    ranks = np.searchsorted(np.sort(file.frequencies), channels)
    unbinned = None
    if size > 1 or (config.bin and config.bin.times):
        read_noise = partial(source.read_noise, rows)
        unbinned = Unbinned(channels[used], file.columns[used], ranks[used], used, bins, read_noise)
    warnings += brightness_note(path, frequencies, observation.data, "data.units")
    return Measured(
        observation,
        extent=(float(file.frequencies.min()), float(file.frequencies.max())),
        sky=file.sky,
        warnings=list(dict.fromkeys(warnings)),
        columns=file.columns[firsts],
        ranks=ranks[firsts],
        channel_count=len(file.frequencies),
        spectra=rows,
        spectrum_count=file.count,
        weight=whole.weight[:, kept],
        scan=file.scan,
        reading=file.reading + _describe_cuts(file, len(rows), size),
        products=file.products,
        per_time=per_time,
        channels_a_bin=size,
        has_response=whole.response is not None,
        unbinned=unbinned,
    )


@contextmanager
def _opened(
    path: Path,
    config: DataFile,
    is_noise_stated: bool,
    products: Sequence[str],
    receiver: float | None,
) -> Iterator[Spectra]:
    kind = file_kind(path)
    has_columns = config.columns != Columns()
    table = read_table(path) if kind == "text" else read_records(path, kind, plain=has_columns)
    if table:
        GSDATA.refuse(config, "data")
        if kind == "npy" and not table.names:
            _refuse_row_as_axis(path, config.columns, table.values.shape)
        yield spectra_of_table(table, config)
        return
    with open_container(path, kind) as file:
        if gsdata := gsdata_in(file, config):
            if config.receiver_temperature is None and not is_noise_stated:
                config = config.filled({"receiver_temperature": receiver})
            yield read_gsdata(gsdata, config, is_noise_stated, products)
        else:
            GSDATA.refuse(config, "data")
            yield spectra_of_arrays(file, config, is_bare=kind == "npy")


def _refuse_row_as_axis(path: Path, columns: Columns, shape: tuple[int, ...]) -> None:
    """An array with more columns than rows is unlikely to have a row for each channel."""
    if shape[1] > shape[0] and int in (type(columns.frequency), type(columns.redshift)):
        raise InputError(
            f"{path} has shape {shape}. With a column of frequencies, it must have a row for each "
            "channel. Transpose it; or, if they are its first row, set data.columns.frequency to "
            "header."
        )


def _chosen_spectra(config: DataFile, count: int) -> Array:
    """Return the file's spectra that ``data.spectra`` keeps, in the file's order."""
    is_chosen = np.full(count, config.spectra is None)
    for item in config.spectra or ():
        first, last = (item, item) if isinstance(item, int) else item
        if last >= count:
            raise InputError(
                f"data.spectra asks for spectrum {last}, but there are {count}, counted from 0."
            )
        is_chosen[first : last + 1] = True
    return np.flatnonzero(is_chosen)


def _by_spectrum(file: Spectra, config: DataFile, rows: Array, has_response: bool) -> list[Array]:
    """Return the signal's weight and the group of the spectra in `rows`."""
    if has_response and config.signal_weight is not None:
        raise InputError("it has a signal_response. Skip that, or remove data.signal_weight.")
    columns = []
    for name in ("signal_weight", "group"):
        stated = getattr(config, name)
        if stated is not None and len(stated) != file.count:
            raise InputError(f"data.{name} must give a number for each of {file.count} spectra.")
        values = getattr(file, name) if stated is None else stated
        columns.append(np.broadcast_to(values, file.count)[rows])
    return columns


def _check_size(config: DataFile, spectra: int, channels: int) -> None:
    """Spectra that are yet to be binned in time may be many more than a fit could take."""
    bins = (config.bin or Bin()).times
    check_data_size("its size", min(spectra, bins or spectra), channels)
    cells = spectra * channels
    remedy = "Raise data.bin.channels, or choose data.spectra."
    check_size("its size", "cells to bin in time", cells, 100.0 * cells, remedy)


def _check_channels(weight: Array, size: int) -> None:
    """Check the bins, whose members have that `weight`, before any work is done on them."""
    if (count := weight.any(axis=1).sum()) < 3:
        raise InputError(
            f"bins of {size} channels leave {count} unflagged, too few for a fit. Lower "
            "data.bin.channels, which is the number of channels in each bin."
        )
    check_data_size("its size", 1, count)


def _describe_cuts(file: Spectra, spectra: int, size: int) -> list[str]:
    cuts = []
    if spectra < file.count:
        cuts.append(f"{spectra:,} of {file.count:,} spectra")
    if len(file.columns) < len(file.frequencies) or size > 1:
        cuts.append(f"{len(file.columns):,} of {len(file.frequencies):,} channels")
    binning = f", {size} to a bin" if size > 1 else ""
    return [f"kept {' and '.join(cuts)}{binning}"] if cuts else []
