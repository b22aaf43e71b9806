"""Training sets in files, read a piece at a time and put on the data's channels."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.config import file_keys
from hpcsig.errors import InputError
from hpcsig.readers.curves.layout import CurveLocation, array_layout, spectral_axis
from hpcsig.readers.curves.table import table_layout
from hpcsig.readers.formats.axis import even_axis
from hpcsig.readers.formats.cache import recall
from hpcsig.readers.formats.containers import decoded, file_kind, open_container
from hpcsig.readers.formats.records import read_records
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import (
    BRIGHTEST_SIGNAL,
    KELVIN,
    agreed_unit,
    brightness_note,
    match_channels,
)

_PIECE = 2**21  # values
_SAMPLE = 100  # curves whose size is compared with what they stand for
_LOW_REDSHIFT = 30  # An axis of redshifts nearly always reaches below this.


class CurveFile:
    """Curves of shape (count, F) or (count, spectra, F), in K, on `frequencies`.

    It holds none of them, and so is cheap to keep and to send to other ranks.

    Parameters
    ----------
    key
        Where `config` stands, for messages.
    interpolate
        Whether the file may have a grid of its own. Foregrounds may not: an error of one part
        in a million in them is as large as the signal.

    Attributes
    ----------
    notes
        Warnings: what in the file is unused, guessed or unlikely.
    reading
        What its columns or datasets were taken for.
    """

    def __init__(
        self, config: file_keys.CurveFile, key: str, frequencies: Array, interpolate: bool
    ) -> None:
        self.path = Path(str(config.file))
        self._key = key
        self._config = config
        self._kind = file_kind(self.path)
        self._frequencies = frequencies
        layout = self._layout()
        self.shape = layout.shape
        self._dataset = layout.dataset
        self.unit = agreed_unit(self.path, KELVIN, config.units, layout.unit, f"{key}.units")
        if len(self.shape) not in (2, 3) or not all(self.shape):
            raise InputError(
                f"{self.path}: the curves have shape {self.shape}. Arrange them as (curves, "
                "frequencies) or (curves, spectra, frequencies)."
            )
        grid = spectral_axis(self.path, layout, config, key)
        hint = (
            f" Its axis has no name, and was taken as MHz. Say which it is, with {key}.columns: "
            f"{{frequency: {layout.guess}}} or {{redshift: {layout.guess}}}."
            if layout.guess and not config.frequency_units
            else ""
        )
        self._columns, self._nodes = self._match(grid, interpolate, hint)
        self.notes = layout.notes + self._size_notes()
        if hint and interpolate and (self._nodes is not None or grid.min() < _LOW_REDSHIFT):
            self.notes.append(f"{self.path.name} runs from {grid[0]:g} to {grid[-1]:g}.{hint}")
        even, doubts = even_axis(self.path, config, key, len(grid))
        self.notes += doubts
        self.reading = (
            f"{self.path.name}: {layout.reading}; {self.shape[0]:,} curves in {self.unit or 'K'}, "
            f"from {grid.min():g} to {grid.max():g} MHz{even}"
        )

    def _layout(self) -> CurveLocation:
        def read() -> CurveLocation:
            path = self.path
            kind = self._kind
            if table := read_table(path) if kind == "text" else read_records(path, kind):
                return table_layout(table, self._config, self._key)
            with open_container(path, kind) as file:
                return array_layout(file, self._config, self._key)

        keys = self._config.model_dump_json(include=set(file_keys.CurveFile.model_fields))
        return recall(self.path, (self._key, keys), read, lambda layout: layout.nbytes)

    def _match(self, grid: Array, interpolate: bool, hint: str) -> tuple[Array, Array | None]:
        """Return the file's columns that are needed, and their frequencies if they are nodes."""
        wanted = self._frequencies
        nearest, missing = match_channels(grid, wanted)
        if not missing.any():
            return nearest, None
        if not interpolate:
            raise InputError(
                f"{self.path} has no channel at {wanted[missing][0]:g} MHz, where the data have "
                f"one. Foregrounds are never interpolated: make them on the data's channels.{hint}"
            )
        if (missing & ((wanted < grid.min()) | (wanted > grid.max()))).any():
            raise InputError(
                f"{self.path} covers {grid.min():g} to {grid.max():g} MHz, but the data cover "
                f"{wanted.min():g} to {wanted.max():g}.{hint} Curves are never extrapolated: "
                f"{'if it is in MHz, ' if hint else ''}narrow data.band, or extend the curves."
            )
        order = np.argsort(grid)
        # Stay near the band, so that gaps far outside it do no harm.
        low, high = np.searchsorted(grid[order], wanted[[0, -1]])
        order = order[max(low - 8, 0) : high + 8]
        return order, grid[order]

    def _size_notes(self) -> list[str]:
        """Warn of a training set that its unit makes far too bright or too faint."""
        if self._key not in ("signal.training", "foreground.training"):
            return []
        count = min(self.shape[0], _SAMPLE, _PIECE // int(np.prod(self.shape[1:])) + 1)
        sample = np.nan_to_num(self.take(np.arange(count)))
        key = f"{self._key}.units"
        if self._key == "foreground.training":
            return brightness_note(self.path, self._frequencies, sample, key)
        peak = np.abs(sample).max()
        if (self.unit and peak > BRIGHTEST_SIGNAL) or (self.unit == "mK" and 0 < peak < 1e-3):
            return [
                f"Read in {self.unit}, the first signals in {self.path.name} reach {peak:.3g} K, "
                f"where 0.01 to 1 K is usual. Check the file's unit, and {key}."
            ]
        return []

    def take(self, indices: Array, spectra: Array | None = None) -> Array:
        """Return the curves at `indices`; of a file with several spectra, only `spectra`."""
        low = self._columns.min()
        high = self._columns.max()
        rows = slice(None) if spectra is None else slice(spectra.min(), spectra.max() + 1)
        part = (rows,) * (len(self.shape) - 2) + (slice(low, high + 1),)
        if self._dataset is None:
            values = _pick(self._layout().values, indices, part)
        else:
            with open_container(self.path, self._kind) as file:
                raw = file.lazy(self._dataset)
                source = self._leading(raw, indices.max() + 1)
                values = decoded(raw, _pick(source, indices, part))
        if spectra is not None and (np.diff(spectra) != 1).any():
            values = values[:, spectra - spectra.min()]
        return self._regrid(packed(values[..., self._columns - low])) * KELVIN[self.unit or "K"]

    def _leading(self, raw: Any, count: int) -> Any:
        """Return `raw`; or, if it can be read only from its start, at least `count` curves."""
        if not getattr(raw, "is_sequential", False):
            return raw
        return recall(
            self.path,
            self._dataset,
            lambda: raw[: 1 << int(count - 1).bit_length()],
            lambda held: held.nbytes,
            is_enough=lambda held: len(held) >= count,
        )

    def _regrid(self, values: Array) -> Array:
        if self._nodes is None:
            return values
        from scipy.interpolate import CubicSpline

        is_whole = np.isfinite(values).all(axis=-1, keepdims=True)
        spline = CubicSpline(self._nodes, np.where(is_whole, values, 0.0), axis=-1)
        return packed(np.where(is_whole, spline(self._frequencies), np.nan))

    def inspect(self, count: int, live: Array) -> tuple[Array, float]:
        """Check the first `count` curves in the `live` channels.

        Return a label for each, which only its exact copies share, and the largest magnitude.
        """
        hashes = []
        largest = 0.0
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


def describe_files(sections: Mapping[str, Any], frequencies: Array) -> tuple[list[str], list[str]]:
    """Return the warnings about the curve files among the config's `sections`, and the readings."""
    files = [
        CurveFile(section, key, frequencies, interpolate=not key.startswith("foreground."))
        for key, section in sections.items()
        if isinstance(section, file_keys.CurveFile) and section.file
    ]
    return [note for file in files for note in file.notes], [file.reading for file in files]


def _pick(source: Any, indices: Array, part: tuple[Any, ...]) -> Array:
    if isinstance(source, np.ndarray):
        return source[indices, *part]
    first = indices.min()
    last = indices.max()
    if last - first < 2 * len(indices):
        return source[first : last + 1, *part][indices - first]
    return np.array([source[index, *part] for index in indices])
