"""Measured spectra, from a table, arrays or GSData. They are read, cut and binned in pieces."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array, blocks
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
from hpcsig.readers.spectra.measured import Cells, Measured, Spectra
from hpcsig.readers.spectra.tables import spectra_of_table

_PIECE = 2**19  # cells at a time
_MOST_FLAGGED = 4  # Flagged channels do not count, so a file is read up to this times the limit.
_LEVEL_TERMS = 4  # of the polynomial in ln frequency that smooths the radiometer's level


@dataclass(frozen=True)
class _Piece:
    """Some spectra, (S, F). A flagged cell is 0 in the first three."""

    data: Array
    variance: Array
    weight: Array
    response: Array | None


def read_spectra(
    config: DataFile,
    noise: float | None = None,
    flags_only: bool = False,
    products: Sequence[str] = (),
    receiver: float | None = None,
) -> Measured:
    """Read ``data.file``, and bin its channels. `noise`, in K, stands for errors that it lacks.

    With `flags_only`, the noise is known from elsewhere, and every usable cell has an error of 1.
    Of a file that names several polarisations, the `products` are taken, or by default all.
    The radiometer equation takes the `receiver`'s temperature, unless `config` has its own.
    """
    path, size = Path(str(config.file)), (config.bin or Bin()).channels or 1
    with (
        _opened(path, config, noise is not None or flags_only, products, receiver) as file,
        at_key(str(path)),
    ):
        each, channels = len(file.products) or 1, file.frequencies[file.columns]
        rows = (
            each * _chosen_spectra(config, file.count // each)[:, None] + np.arange(each)
        ).ravel()
        members = bin_members(channels, min(size, len(channels)))
        if len(rows) * len(members) > _MOST_FLAGGED * LIMITS["data points"]:
            _check_size(config, len(rows), len(members))
        warnings = list(file.warnings)

        def pieces() -> Iterator[_Piece]:
            for cells in _in_pieces(file, rows):
                if flags_only and (cells.error is not None or _is_graded(cells.weight)):
                    warnings.append(
                        f"The errors or weights in {path.name} only flag channels; "
                        "data.covariance gives the noise."
                    )
                yield _weighed(cells, channels, noise, flags_only, file.is_radiometric)

        if size > 1:
            weight = np.sum([piece.weight.sum(axis=0) for piece in pieces()], axis=0)
            _check_channels(weight[members] * (members >= 0), size)
            bins = ChannelBins.of(channels, members, weight)
            whole = _joined([_binned(piece, bins) for piece in pieces()])
            frequencies, firsts = bins.frequencies, bins.members[:, 0]
            kept = np.arange(len(frequencies))
            warnings += bins.warnings
        else:
            whole = _joined(list(pieces()))
            order = members[:, 0]
            kept = firsts = order[whole.weight.sum(axis=0)[order] > 0]
            frequencies = channels[kept]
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
    warnings += brightness_note(path, frequencies, observation.data, "data.units")
    return Measured(
        observation,
        extent=(float(file.frequencies.min()), float(file.frequencies.max())),
        sky=file.sky,
        warnings=list(dict.fromkeys(warnings)),
        columns=file.columns[firsts],
        ranks=np.searchsorted(np.sort(file.frequencies), channels[firsts]),
        channel_count=len(file.frequencies),
        spectra=rows,
        spectrum_count=file.count,
        weight=whole.weight[:, kept],
        scan=file.scan,
        reading=file.reading + _describe_cuts(file, len(rows), size),
        products=file.products,
        per_time=each,
        channels_a_bin=size,
        has_response=whole.response is not None,
    )


@contextmanager
def _opened(
    path: Path,
    config: DataFile,
    is_noise_stated: bool,
    products: Sequence[str],
    receiver: float | None,
) -> Iterator[Spectra]:
    kind, has_columns = file_kind(path), config.columns != Columns()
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
    found = []
    for name in ("signal_weight", "group"):
        stated = getattr(config, name)
        if stated is not None and len(stated) != file.count:
            raise InputError(f"data.{name} must give a number for each of {file.count} spectra.")
        values = getattr(file, name) if stated is None else stated
        found.append(np.broadcast_to(values, file.count)[rows])
    return found


def _check_size(config: DataFile, spectra: int, channels: int) -> None:
    """Spectra that are yet to be binned in time may be many more than a fit could take."""
    bins = (config.bin or Bin()).times
    check_data_size("its size", min(spectra, bins or spectra), channels)
    cells, remedy = spectra * channels, "Raise data.bin.channels, or choose data.spectra."
    check_size("its size", "cells to bin in time", cells, 100.0 * cells, remedy)


def _check_channels(weight: Array, size: int) -> None:
    """Check the bins, whose members have that `weight`, before any work is done on them."""
    if (count := weight.any(axis=1).sum()) < 3:
        raise InputError(
            f"bins of {size} channels leave {count} unflagged, too few for a fit. Lower "
            "data.bin.channels, which is the number of channels in each bin."
        )
    check_data_size("its size", 1, count)


def _in_pieces(file: Spectra, rows: Array) -> Iterator[Cells]:
    for block in blocks(file.count, max(_PIECE // len(file.columns), 1)):
        if len(wanted := rows[slice(*np.searchsorted(rows, [block.start, block.stop]))]):
            cells = file.read(slice(int(wanted[0]), int(wanted[-1]) + 1))
            if len(wanted) < len(cells.data):
                parts = {name: x for name, x in vars(cells).items() if x is not None and len(x) > 1}
                cells = replace(cells, **{n: x[wanted - wanted[0]] for n, x in parts.items()})
            yield cells


def _is_graded(weight: Array | None) -> bool:
    return weight is not None and len(np.unique(weight[weight > 0])) > 1


def _weighed(
    cells: Cells, channels: Array, noise: float | None, flags_only: bool, is_radiometric: bool
) -> _Piece:
    """Settle which cells are flagged, the noise of the others, and their weight in a mean."""
    error = _error(cells, 1.0 if flags_only and cells.error is None else noise)
    live = np.isfinite(cells.data) & np.isfinite(error)
    error = np.where(live, 1.0 if flags_only else error, np.inf)
    if (error <= 0).any():
        channel = np.argwhere(error <= 0)[0, 1]
        raise InputError(
            f"an error at {channels[channel]:g} MHz is {error[:, channel].min():g}. Errors must be "
            "above zero; flag a channel with NaN."
        )
    variance = np.where(live, error * error, 0.0)
    weight = 1 / error**2
    if is_radiometric and cells.weight is not None:
        weight = _steady_weight(variance, np.where(live, cells.weight, 0.0), channels)
    response = None if cells.response is None else np.broadcast_to(cells.response, live.shape)
    return _Piece(np.where(live, cells.data, 0.0), variance, weight, response)


def _error(cells: Cells, noise: float | None) -> Array:
    """Return the noise of each cell, or NaN where it has no weight."""
    weight = np.ones(1) if cells.weight is None else cells.weight
    if (weight < 0).any() or np.isinf(weight).any():
        raise InputError("a weight is negative or infinite. Use 0 to flag a channel.")
    is_usable = (weight > 0) & (True if cells.flag is None else cells.flag == 0)
    if cells.error is not None and noise is not None:
        raise InputError(
            "the file has errors, and data.noise is set too. Remove data.noise, or list the errors "
            "in data.columns.skip."
        )
    if cells.error is not None:
        return np.where(is_usable, cells.error, np.nan)
    if noise is None:
        raise InputError("no errors were found. Set data.noise in K, or data.columns.error.")
    return noise / np.sqrt(np.where(is_usable, weight, np.nan))


def _steady_weight(variance: Array, seconds: Array, channels: Array) -> Array:
    """Return 1 / `variance`, with the temperature in it smoothed along each spectrum.

    Otherwise a cell whose noise happens to be negative would weigh more, and bias every mean.
    """
    live, x = seconds > 0, np.log(channels)
    basis = np.polynomial.legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, _LEVEL_TERMS - 1)
    products = (basis[:, :, None] * basis[:, None]).reshape(len(x), -1)
    normal = (live @ products).reshape(-1, _LEVEL_TERMS, _LEVEL_TERMS)
    level = np.log(np.where(live, variance * seconds, 1.0))
    smooth = (np.linalg.pinv(normal, hermitian=True) @ (level @ basis)[..., None])[..., 0] @ basis.T
    return seconds * np.exp(-smooth * live)


def _binned(piece: _Piece, bins: ChannelBins) -> _Piece:
    response = None if piece.response is None else bins.mean(piece.response, piece.weight)
    return _Piece(*bins.reduce(piece.data, piece.variance, piece.weight), response)


def _joined(pieces: list[_Piece]) -> _Piece:
    parts = zip(*(vars(piece).values() for piece in pieces), strict=True)
    return _Piece(*(None if part[0] is None else np.concatenate(part) for part in parts))  # type: ignore[arg-type]


def _describe_cuts(file: Spectra, spectra: int, size: int) -> list[str]:
    cuts = [f"{spectra:,} of {file.count:,} spectra"] * (spectra < file.count)
    if len(file.columns) < len(file.frequencies) or size > 1:
        cuts.append(f"{len(file.columns):,} of {len(file.frequencies):,} channels")
    return [f"kept {' and '.join(cuts)}" + f", {size} to a bin" * (size > 1)] if cuts else []
