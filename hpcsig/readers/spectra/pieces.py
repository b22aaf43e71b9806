"""A few of a file's spectra at a time, with the flags, noise and weight of each cell."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, blocks
from hpcsig.errors import InputError
from hpcsig.readers.spectra.channel_bins import ChannelBins
from hpcsig.readers.spectra.measured import RawSpectra, Spectra

_PIECE = 2**19  # cells at a time
_LEVEL_TERMS = 4  # of the polynomial in ln frequency that smooths the radiometer's level


@dataclass(frozen=True)
class SpectraPiece:
    """Some spectra, (S, F), in K. A flagged cell is 0 in the first three."""

    data: Array
    variance: Array
    weight: Array
    response: Array | None

    @classmethod
    def joined(cls, pieces: list["SpectraPiece"]) -> "SpectraPiece":
        """Return the spectra of all the `pieces`, in their order."""
        responses = [piece.response for piece in pieces if piece.response is not None]
        return cls(
            np.concatenate([piece.data for piece in pieces]),
            np.concatenate([piece.variance for piece in pieces]),
            np.concatenate([piece.weight for piece in pieces]),
            np.concatenate(responses) if responses else None,
        )

    def binned(self, bins: ChannelBins) -> "SpectraPiece":
        """Return it with a cell for each of the `bins`."""
        response = None if self.response is None else bins.mean(self.response, self.weight)
        return SpectraPiece(*bins.reduce(self.data, self.variance, self.weight), response)

    def with_variance(self, variance: Array, channels: Array) -> "SpectraPiece":
        """Keep the flags, and give the other cells the `variance` (S, F) of ``data.covariance``."""
        live = self.weight > 0
        is_unusable = live & ~(variance > 0)
        if is_unusable.any():
            raise InputError(
                "data.covariance is not positive definite: it has no variance at "
                f"{channels[is_unusable.any(axis=0)][0]:g} MHz. Flag that channel."
            )
        weight = 1 / np.where(live, variance, np.inf)
        return replace(self, variance=np.where(live, variance, 0.0), weight=weight)


def in_pieces(file: Spectra, rows: Array) -> Iterator[RawSpectra]:
    """Yield the spectra at the ascending `rows` of `file`, a few at a time."""
    for block in blocks(file.count, max(_PIECE // len(file.columns), 1)):
        if len(wanted := rows[slice(*np.searchsorted(rows, [block.start, block.stop]))]):
            cells = file.read(slice(int(wanted[0]), int(wanted[-1]) + 1))
            if len(wanted) < len(cells.data):
                parts = {name: x for name, x in vars(cells).items() if x is not None and len(x) > 1}
                cells = replace(cells, **{n: x[wanted - wanted[0]] for n, x in parts.items()})
            yield cells


def is_graded(weight: Array | None) -> bool:
    """Tell whether the weights do more than flag."""
    return weight is not None and len(np.unique(weight[weight > 0])) > 1


def weighed(
    cells: RawSpectra, channels: Array, noise: float | None, flags_only: bool, is_radiometric: bool
) -> SpectraPiece:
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
    return SpectraPiece(np.where(live, cells.data, 0.0), variance, weight, response)


def _error(cells: RawSpectra, noise: float | None) -> Array:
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
    live = seconds > 0
    x = np.log(channels)
    basis = np.polynomial.legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, _LEVEL_TERMS - 1)
    products = (basis[:, :, None] * basis[:, None]).reshape(len(x), -1)
    normal = (live @ products).reshape(-1, _LEVEL_TERMS, _LEVEL_TERMS)
    level = np.log(np.where(live, variance * seconds, 1.0))
    smooth = (np.linalg.pinv(normal, hermitian=True) @ (level @ basis)[..., None])[..., 0] @ basis.T
    return seconds * np.exp(-smooth * live)
