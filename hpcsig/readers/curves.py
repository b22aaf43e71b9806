"""Training sets in files, read a piece at a time and put on the data's channels."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.config import file_keys
from hpcsig.errors import InputError
from hpcsig.readers.containers import file_kind, open_container
from hpcsig.readers.names import role_of
from hpcsig.readers.table import read_table
from hpcsig.readers.units import KELVIN, MEGAHERTZ, agreed_unit, to_megahertz, unit_in_name

_SAME_CHANNEL = 1e-6  # relative; frequencies may have passed through single precision
_PIECE = 2**21  # values


class CurveFile:
    """Curves of shape (count, F) or (count, spectra, F), in K, on `frequencies`.

    Parameters
    ----------
    key
        Where `config` stands, for messages.
    interpolate
        Whether the file may have a grid of its own. Foregrounds may not: an error of one part
        in a million in them is as large as the signal.
    """

    def __init__(
        self, config: file_keys.CurveFile, key: str, frequencies: Array, interpolate: bool
    ) -> None:
        self.path, self._key, self._config = Path(str(config.file)), key, config
        self._kind = file_kind(self.path)
        self._held: Array | None = None  # formats that cannot be read in pieces
        grid, marked = self._read_text() if self._kind == "text" else self._read_header()
        self.unit = agreed_unit(self.path, KELVIN, config.units, marked, f"{key}.units")
        with self._open() as raw:
            self.shape: tuple[int, ...] = raw.shape
        if len(self.shape) not in (2, 3) or not all(self.shape):
            raise InputError(
                f"{self.path}: the curves have shape {self.shape}. Arrange them as (curves, "
                "frequencies) or (curves, spectra, frequencies)."
            )
        self._grid = self._checked_grid(grid)
        self._frequencies = frequencies
        self._columns = self._match(interpolate)

    def _read_header(self) -> tuple[Array | None, str | None]:
        config = self._config
        with open_container(self.path, self._kind) as file:
            raw = file.lazy(config.dataset)
            self._held = raw if self._kind == "npz" else None
            key = f"{self._key}.frequency_units"
            grid = file.frequencies(config.frequency_units, key) if file.axis_name else None
            return grid, file.unit(config.dataset, KELVIN)

    def _read_text(self) -> tuple[Array | None, str | None]:
        """A table has the axis in its first column and a curve in each other, or a curve a row."""
        table, key = read_table(self.path), f"{self._key}.frequency_units"
        values = table.matrix()
        names = table.names or [""] * table.width
        axes = [i for i, name in enumerate(names) if role_of(name) in ("frequency", "redshift")]
        if stated := self._config.frequencies or self._config.redshifts:
            edges = (values[0, [0, -1]], values[[0, -1], 0])
            if axes or any(
                np.allclose(edge, [stated.start, stated.stop], rtol=0.01) for edge in edges
            ):
                raise InputError(
                    f"{self.path} seems to hold its own frequencies, and {self._key} gives them "
                    "too. With a grid in the config, every row must be a curve."
                )
            self._held = values
            return None, None
        position = axes[0] if axes else 0
        grid = table.axis(position)
        if table.width < 2 or len(set(np.sign(np.diff(grid)))) != 1:
            raise InputError(
                f"{self.path}: one column must hold the frequencies, in order, and each other "
                f"column a curve. For a curve in each row, set {self._key}.frequencies."
            )
        self._held = packed(np.delete(values, position, axis=1).T)
        axis, others = names[position], names[:position] + names[position + 1 :]
        is_redshift = role_of(axis) == "redshift"
        marked = None if is_redshift else unit_in_name(axis)
        unit = agreed_unit(self.path, MEGAHERTZ, self._config.frequency_units, marked, key)
        units = {(unit_in_name(name) or "").lower() for name in others} - {""}
        if len(units) > 1:
            raise InputError(
                f"{self.path}: the curves are in different units. Convert them to one."
            )
        return to_megahertz(self.path, grid, is_redshift, unit, key), next(iter(units), None)

    def _checked_grid(self, grid: Array | None) -> Array:
        config, width = self._config, self.shape[-1]
        stated = config.frequencies or config.redshifts
        if sum(source is not None for source in (grid, config.frequencies, config.redshifts)) != 1:
            raise InputError(
                f"{self.path}: exactly one spectral axis is needed. If the file has none, set "
                f"{self._key}.frequencies or {self._key}.redshifts to {{start: FIRST, stop: LAST}}."
            )
        if stated:
            values = np.linspace(stated.start, stated.stop, width)
            if stated.step and not np.allclose(np.abs(np.diff(values)), abs(stated.step)):
                raise InputError(
                    f"{self.path} has {width} channels; the step in {self._key} does not fit."
                )
            key = f"{self._key}.frequency_units"
            return to_megahertz(
                self.path, values, not config.frequencies, config.frequency_units, key
            )
        assert grid is not None
        if len(grid) != width:
            raise InputError(
                f"{self.path}: the curves have shape {self.shape}, but there are {len(grid)} "
                "frequencies. Make frequency the last axis."
            )
        return grid

    def _match(self, interpolate: bool) -> Array | None:
        """Return the file's column for each channel, or None if it must be interpolated."""
        grid, wanted = self._grid, self._frequencies
        order = np.argsort(grid)
        nearest = order[np.searchsorted((grid[order][1:] + grid[order][:-1]) / 2, wanted)]
        missing = np.abs(grid[nearest] / wanted - 1) > _SAME_CHANNEL
        if not missing.any():
            return nearest
        if not interpolate:
            raise InputError(
                f"{self.path} has no channel at {wanted[missing][0]:g} MHz, where the data have "
                "one. Foregrounds are never interpolated: make them on the data's channels."
            )
        if (missing & ((wanted < grid.min()) | (wanted > grid.max()))).any():
            raise InputError(
                f"{self.path} covers {grid.min():g} to {grid.max():g} MHz, but the data cover "
                f"{wanted.min():g} to {wanted.max():g}. Curves are never extrapolated: narrow "
                "data.band, or extend the curves."
            )
        return None

    @contextmanager
    def _open(self) -> Iterator[Any]:
        if self._held is not None:
            yield self._held
        else:
            with open_container(self.path, self._kind) as file:
                yield file.lazy(self._config.dataset)

    def take(self, indices: Array, spectra: Array | None = None) -> Array:
        """Return the curves at `indices`; of a file with several spectra, only `spectra`."""
        part: tuple[slice, ...] = ()
        if spectra is not None:
            part = (slice(spectra.min(), spectra.max() + 1),)
        first, last = indices.min(), indices.max()
        with self._open() as raw:
            if last - first < 2 * len(indices):
                values = raw[first : last + 1, *part][indices - first]
            else:
                values = np.array([raw[index, *part] for index in indices])
        if spectra is not None and (np.diff(spectra) != 1).any():
            values = values[:, spectra - spectra.min()]
        return self._regrid(values) * KELVIN[self.unit or "K"]

    def _regrid(self, values: Array) -> Array:
        if self._columns is not None:
            return packed(values[..., self._columns])
        from scipy.interpolate import CubicSpline

        order = np.argsort(self._grid)
        # Stay near the band, so that gaps far outside it do no harm.
        low, high = np.searchsorted(self._grid[order], self._frequencies[[0, -1]])
        order = order[max(low - 8, 0) : high + 8]
        values = packed(values[..., order])
        is_whole = np.isfinite(values).all(axis=-1, keepdims=True)
        spline = CubicSpline(self._grid[order], np.where(is_whole, values, 0.0), axis=-1)
        return packed(np.where(is_whole, spline(self._frequencies), np.nan))

    def survey(self, count: int, live: Array) -> tuple[Array, float]:
        """Check the first `count` curves in the `live` channels.

        Return a label for each, which only its exact copies share, and the largest magnitude.
        """
        hashes, largest = [], 0.0
        for piece in blocks(count, max(1, _PIECE // int(np.prod(self.shape[1:])))):
            values = packed(self.take(np.array(piece))[:, live])
            if not (is_finite := np.isfinite(values).all(axis=1)).all():
                raise InputError(
                    f"{self.path}: curve {piece[is_finite.argmin()]} is not finite in a channel "
                    "that the data use. Remove the curve, or flag the channel."
                )
            odd = 2 * np.arange(values.shape[1], dtype=np.uint64) + 1
            hashes.append((values.view(np.uint64) * odd).sum(axis=1))
            largest = max(largest, float(np.abs(values).max()))
        _, first, inverse = np.unique(
            np.concatenate(hashes), return_index=True, return_inverse=True
        )
        return np.argsort(np.argsort(first))[inverse], largest
