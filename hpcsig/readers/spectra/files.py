"""Measured spectra, from a table, named arrays or GSData."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import DataFile
from hpcsig.config.needs import GSDATA
from hpcsig.errors import InputError, at_key
from hpcsig.limits import check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.readers.formats.containers import file_kind, open_container
from hpcsig.readers.formats.records import read_records
from hpcsig.readers.formats.table import read_table
from hpcsig.readers.formats.units import brightness_note
from hpcsig.readers.spectra.gsdata import is_gsdata, read_gsdata
from hpcsig.readers.spectra.measured import Measured, Spectra
from hpcsig.readers.spectra.roles import spectra_of_arrays, spectra_of_table


def read_spectra(
    config: DataFile, noise: float | None = None, flags_only: bool = False
) -> Measured:
    """Read ``data.file``. `noise`, in K, stands for errors that the file lacks.

    With `flags_only`, the noise is known from elsewhere, and every usable cell has an error of 1.
    """
    path = Path(str(config.file))
    raw = _read(path, config, noise is not None or flags_only)
    _refuse_idle_keys(raw, config)
    if raw.response is not None and config.signal_weight is not None:
        raise InputError(f"{path} has a signal_response. Skip it, or remove data.signal_weight.")
    for name in ("signal_weight", "group"):
        if (given := getattr(config, name)) is not None:
            if len(given) != len(raw.data):
                raise InputError(
                    f"data.{name} must give a number for each of {len(raw.data)} spectra."
                )
            raw = replace(raw, **{name: np.array(given)})  # type: ignore[arg-type]
    with at_key(str(path)):
        error = _error(raw, 1.0 if flags_only and raw.error is None else noise)
        if flags_only:
            error = np.where(np.isfinite(error), 1.0, np.nan)
        whole = Observation(
            raw.frequencies[raw.columns],
            raw.data,
            error,
            raw.signal_weight,
            raw.group,
            None,
            raw.response,
        )
    warnings = list(raw.warnings)
    if flags_only and (raw.error is not None or _is_graded(raw.weight)):
        warnings.append(
            f"The errors or weights in {path.name} only flag channels; data.covariance gives the "
            "noise."
        )
    order = np.argsort(whole.frequencies)
    kept = order[whole.live.any(axis=0)[order]]
    check_data_size(str(path), len(whole.data), len(kept))
    frequencies, data = whole.frequencies[kept], whole.data[:, kept]
    observation = Observation(
        frequencies, data, whole.error[:, kept], whole.signal_weight, whole.group
    )
    return Measured(
        observation.with_response(whole.response[:, kept]),
        extent=(float(raw.frequencies.min()), float(raw.frequencies.max())),
        sky=raw.sky,
        warnings=warnings + brightness_note(path, frequencies, data, "data.units"),
        columns=raw.columns[kept],
        ranks=np.searchsorted(np.sort(raw.frequencies), frequencies),
        channel_count=len(raw.frequencies),
        scan=raw.scan,
        reading=raw.reading,
    )


def _read(path: Path, config: DataFile, is_noise_given: bool) -> Spectra:
    kind = file_kind(path)
    table = read_table(path) if kind == "text" else read_records(path, kind, plain=True)
    if table:
        return spectra_of_table(table, config)
    with open_container(path, kind) as file:
        if is_gsdata(file):
            return read_gsdata(file, config, is_noise_given)
        return spectra_of_arrays(file, config)


def _refuse_idle_keys(raw: Spectra, config: DataFile) -> None:
    if raw.scan is None:
        GSDATA.refuse(config, "data")
    for name in ("channel_width", "receiver_temperature"):
        if getattr(config, name) is not None and raw.error is None:
            raise InputError(f"data.{name} has no effect where the noise is given. Remove one.")


def _is_graded(weight: Array | None) -> bool:
    return weight is not None and len(np.unique(weight[weight > 0])) > 1


def _error(raw: Spectra, noise: float | None) -> Array:
    """Return the noise of each channel, or NaN where it has no weight."""
    weight = np.ones(1) if raw.weight is None else raw.weight
    for name, values in (("error", raw.error), ("weight", raw.weight), ("flag", raw.flag)):
        if values is not None and values.ndim == 2 and len(values) not in (1, len(raw.data)):
            raise InputError(
                f"'{name}' is given for {len(values)} spectra, but there are {len(raw.data)}. Give "
                "it once, or once for each."
            )
    if (weight < 0).any() or np.isinf(weight).any():
        raise InputError("a weight is negative or infinite. Use 0 to flag a channel.")
    usable = np.where((weight > 0) & (True if raw.flag is None else raw.flag == 0), weight, np.nan)
    if raw.error is not None and noise is not None:
        raise InputError(
            "the file has errors, and data.noise is set too. Remove data.noise, or list the errors "
            "in data.columns.skip."
        )
    if raw.error is not None:
        return raw.error * np.sign(usable)
    if noise is None:
        raise InputError("no errors were found. Set data.noise in K, or data.columns.error.")
    return noise / np.sqrt(usable)
