"""GSData files (``.gsh5``), read as plain HDF5. What pygsdata pickled in them is never loaded."""

import math
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import Columns, DataFile
from hpcsig.errors import InputError, suggest
from hpcsig.readers.formats.containers import Container
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.units import KELVIN
from hpcsig.readers.spectra.measured import Scan, Spectra, span, wanted_columns

_AXES = ("load", "pol", "time", "freq")
_INSTANT = 1 / 60  # hours; unless told otherwise, pygsdata makes a range of one integration
_EARTH = (6.3e6, 6.4e6)  # metres from the centre

_Cell = tuple[int, int, slice, slice]  # an index into the four axes


def is_gsdata(file: Container) -> bool:
    """Tell whether `file` is GSData, by its layout or its name."""
    has_layout = "data/data" in file.items and "metadata/freqs" in file.items
    return has_layout or file.path.suffix.lower() == ".gsh5"


def read_gsdata(file: Container, config: DataFile, is_noise_given: bool) -> Spectra:
    """Read a spectrum for each time. Errors are the radiometer equation's, unless given."""
    path = file.path
    if not (version := file.note("version") or "1").startswith("2."):
        raise InputError(f"{path} is not in GSData's format 2, but {version}. Save it in that.")
    if config.columns != Columns():
        raise InputError(f"data.columns does not apply to GSData, which {path} is. Remove it.")
    shape, unit = file.lazy("data/data").shape, _unit(file, config)
    frequencies = file.frequencies(config.frequency_units, "data.frequency_units", "metadata/freqs")
    if len(shape) != 4 or shape[3] != len(frequencies):
        raise InputError(
            f"{path}: the data have shape {shape}, and not (load, polarisation, time, "
            f"{len(frequencies)} frequencies). Save the file again."
        )
    load, pol, warnings = _choose(file, config)
    columns = wanted_columns(path, frequencies, shape[2], config)
    cell = load, pol, slice(None), span(columns)

    def read(name: str, axes: tuple[str, ...] = _AXES) -> Array:
        values = _spread(file, name, axes, shape, cell)
        return values[:, columns - columns[0]]

    data, samples = read("data/data") * KELVIN[unit], read("data/nsamples")
    sets = _flag_sets(file)
    flag = np.zeros(data.shape, dtype=bool)
    for name in sets:
        flag |= read(f"data/flags/{name}/data/flags", _flag_axes(file, name)) != 0
    reading = [f"data/data: {shape[2]} spectra in {unit}", f"flags: {listed(sets) or 'none'}"]
    error = None
    if is_noise_given:
        reading.append("data/nsamples: weight")
    else:
        name = "metadata/effective_integration_time"
        seconds = read(name, _AXES[: len(file.lazy(name).shape)]) * samples
        width = config.channel_width or _spacing(file, frequencies)
        receiver = config.receiver_temperature or 0.0
        flag |= ~(seconds > 0)
        error = (data + receiver) / np.sqrt(1e6 * width * np.where(flag, np.nan, seconds))
        if (error <= 0).any():
            raise InputError(
                f"{path}: an unflagged temperature is {data[error <= 0][0]:g} K, so the radiometer "
                "equation gives it no error. Flag it; or, if these are residuals, set data.noise."
            )
        reading.append(
            f"errors: the radiometer equation, for channels of {width:g} MHz and a receiver at "
            f"{receiver:g} K"
        )
    scan = _scan(file, load, shape[2])
    kind = "instants" if scan.lst.ndim == 1 else "ranges"
    reading.append(f"{kind} of LST at latitude {scan.latitude:.4f}, longitude {scan.longitude:.4f}")
    # Writers leave this at its default, so it cannot stand for the beam's rotation.
    if turn := file.note("x_orientation", "metadata/telescope"):
        reading.append(f"x_orientation ({turn}): unused; experiment.beam.rotation turns the beam")
    return Spectra(
        *(frequencies, columns, data, error, samples, flag),
        scan=scan,
        reading=reading,
        warnings=warnings,
    )


def _unit(file: Container, config: DataFile) -> str:
    kind = file.note("data_unit", "metadata")
    if kind != "temperature" and not config.units:
        raise InputError(
            f"{file.path} holds '{kind}', and not calibrated temperatures. Calibrate it; or, if "
            "the values are kelvins all the same, set data.units to K."
        )
    return config.units or "K"


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _choose(file: Container, config: DataFile) -> tuple[int, int, list[str]]:
    """Return the antenna's load and the wanted polarisation, and a warning of all the rest."""
    shape = file.lazy("data/data").shape
    loads, pols = (
        [_text(label) for label in np.ravel(file.items.get(name, range(count)))]
        for name, count in (("metadata/loads", shape[0]), ("metadata/telescope/pols", shape[1]))
    )
    if len(loads) > 1 and "ant" not in loads:
        raise InputError(f"{file.path}: none of the loads {loads} is 'ant'. Save the antenna's.")
    load = loads.index("ant") if len(loads) > 1 else 0
    wanted = config.polarization or (pols[0] if shape[1] == 1 else "")
    lowered = [name.lower() for name in pols[: shape[1]]]
    if wanted.lower() not in lowered:
        raise InputError(f"{file.path}: set data.polarization. {suggest(wanted, pols[: shape[1]])}")
    pol = lowered.index(wanted.lower())
    unused = [f"the load {name}" for name in loads if name != loads[load]]
    unused += [f"the polarisation {name}" for name in pols[: shape[1]] if name != pols[pol]]
    unused += [
        f"{group}/{name}"
        for group in ("data", "auxiliary_measurements")
        for name in (file.items[group] if hasattr(file.items.get(group), "keys") else ())
        if name not in ("data", "nsamples", "flags")
    ]
    note = f"{file.path.name} holds {listed(unused)}, which the fit does not use."
    return load, pol, [note] if unused else []


def _spread(
    file: Container, name: str, axes: tuple[str, ...], shape: tuple[int, ...], cell: _Cell
) -> Array:
    """Return the `cell` of a dataset that has only some `axes`, with shape (time, freq)."""
    places = [_AXES.index(axis) for axis in axes if axis in _AXES]
    found = file.lazy(name).shape
    if places != sorted(places) or found != tuple(shape[place] for place in places):
        raise InputError(
            f"{file.path}: '{name}' has shape {found} on the axes {axes}, which does not fit data "
            f"of shape {shape}. Save the file again."
        )
    values = file.read(name, tuple(cell[place] for place in places))
    sizes = shape[2], cell[3].stop - cell[3].start
    own = [size if axis in axes else 1 for axis, size in zip(_AXES[2:], sizes, strict=True)]
    return np.broadcast_to(values.reshape(own), sizes)


def _flag_sets(file: Container) -> list[str]:
    group = file.items.get("data/flags", {})
    if not hasattr(group, "keys"):
        raise InputError(f"{file.path}: data/flags is not a group of flag sets. Save it again.")
    return list(group)


def _flag_axes(file: Container, name: str) -> tuple[str, ...]:
    """Each name is stored as an array of single bytes."""
    group = file.items.get(f"data/flags/{name}/data/axes", {})
    items = [group[f"data{index}"][()] for index in range(len(group)) if f"data{index}" in group]
    return tuple(_text(b"".join(np.ravel(item))) for item in items)


def _spacing(file: Container, frequencies: Array) -> float:
    """Return the step of an even grid, from which channels may be missing."""
    steps = np.diff(np.sort(frequencies))
    multiples = np.round(steps / steps.min())
    width = float(steps.sum() / multiples.sum())
    if not np.allclose(steps / width, multiples, rtol=0, atol=0.02):
        raise InputError(
            f"{file.path}: the channels are unevenly spaced, so their width is unknown. Set "
            "data.channel_width in MHz, or data.noise."
        )
    return width


def _scan(file: Container, load: int, times: int) -> Scan:
    from astropy.coordinates import EarthLocation

    def read(name: str, *more: int) -> Array:
        values = file.read(f"metadata/{name}")
        expected = (times, file.lazy("data/data").shape[0], *more)
        if values.shape != expected or not np.isfinite(values).all():
            raise InputError(f"{file.path}: metadata/{name} must hold {expected} numbers.")
        return values[:, load]

    lst = read("lsts") % 24
    if "metadata/lst_ranges" in file.items:
        ranges = read("lst_ranges", 2)
        lengths = np.diff(ranges)[:, 0]
        # Ends that wrap to the same angle are a whole day apart, if their times are.
        is_day = np.abs(np.abs(lengths) - 24) < 1e-6
        if "metadata/time_ranges" in file.items:
            is_long = np.diff(read("time_ranges", 2))[:, 0] > 0.5
            is_day = (is_day | (np.abs(lengths) < 1e-6)) & (is_long | (lengths > 12))
        if (np.where(is_day, 24, lengths % 24) > _INSTANT).any():
            lst = np.where(is_day[:, None], [0.0, 24.0], ranges % 24)
    position = file.read("metadata/telescope/location").ravel()
    if len(position) != 3 or not _EARTH[0] < math.hypot(*position) < _EARTH[1]:
        raise InputError(
            f"{file.path}: the telescope's location, {position}, is not on the Earth in "
            "geocentric metres. Correct it."
        )
    site = EarthLocation.from_geocentric(*position, unit="m")
    return Scan(lst, read("times"), float(site.lat.deg), float(site.lon.deg))
