"""GSData files (``.gsh5``), read as plain HDF5. What pygsdata pickled in them is never loaded."""

import re

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import Columns, DataFile
from hpcsig.errors import InputError, suggest
from hpcsig.readers.formats.containers import Container, as_text
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.units import KELVIN
from hpcsig.readers.spectra.gsdata_scan import history, read_scan
from hpcsig.readers.spectra.measured import Cells, Spectra, span, wanted_columns
from hpcsig.readers.spectra.roles import refuse_second_axis

_AXES = ("load", "pol", "time", "freq")
_SECONDS = "metadata/effective_integration_time"
# Steps of edges-analysis, under their past and present names, that add up channels' samples.
_SUMS_CHANNELS = re.compile(r"freq\w*bin|bin\w*freq|smooth")

_Cell = tuple[int, int, slice, slice]  # an index into the four axes


def gsdata_in(file: Container, config: DataFile) -> Container | None:
    """Return the GSData at the top of `file` or in a group of it, if it has any."""
    suffix = "data/data"
    groups = [name.removesuffix(suffix) for name in file.names if f"/{name}".endswith(f"/{suffix}")]
    groups = [group.strip("/") or "/" for group in groups if f"{group}metadata/freqs" in file.items]
    if not groups:
        return file if file.path.suffix.lower() == ".gsh5" else None
    wanted = groups[0] if len(groups) == 1 else "/"
    if config.dataset:
        wanted = config.dataset.strip("/") or "/"
    if wanted not in groups:
        raise InputError(
            f"{file.path} holds its GSData in {listed(groups)}. Name one in data.dataset."
        )
    return file if wanted == "/" else Container(file.path, file.items[wanted])


def read_gsdata(file: Container, config: DataFile, is_noise_stated: bool) -> Spectra:
    """Find a spectrum for each time. Errors are the radiometer equation's, unless stated."""
    path = file.path
    if not (version := file.note("version") or "1").startswith("2."):
        raise InputError(f"{path} is not in GSData's format 2, but {version}. Save it in that.")
    if config.columns != Columns():
        raise InputError(f"data.columns does not apply to GSData, which {path} is. Remove it.")
    refuse_second_axis(path, config)
    shape, unit = file.lazy("data/data").shape, _unit(file, config)
    frequencies = file.frequencies(config.frequency_units, "data.frequency_units", "metadata/freqs")
    if len(shape) != 4 or shape[3] != len(frequencies) or not all(shape):
        raise InputError(
            f"{path}: the data have shape {shape}, and not (load, polarisation, time, "
            f"{len(frequencies)} frequencies). Save the file again."
        )
    load, pol, warnings = _choose(file, config)
    columns = wanted_columns(path, frequencies, config)
    sets = {name: _flag_axes(file, name) for name in _flag_sets(file)}
    reading = [f"data/data: {shape[2]:,} spectra in {unit}", f"flags: {listed([*sets]) or 'none'}"]
    width, receiver = config.channel_width or 0.0, config.receiver_temperature or 0.0
    if is_noise_stated:
        for key in ("channel_width", "receiver_temperature"):
            if getattr(config, key) is not None:
                raise InputError(f"data.{key} has no effect where the noise is given. Remove one.")
        reading.append("data/nsamples: weight")
    else:
        width = width or _sample_width(file, frequencies, warnings)
        reading.append(
            f"errors: the radiometer equation, for channels of {width:g} MHz and a receiver at "
            f"{receiver:g} K"
        )

    def read(rows: slice) -> Cells:
        def cells(name: str, axes: tuple[str, ...] = _AXES) -> Array:
            values = _spread(file, name, axes, shape, (load, pol, rows, span(columns)))
            return values if values.shape[1] == len(columns) else values[:, columns - columns[0]]

        data, samples = cells("data/data") * KELVIN[unit], cells("data/nsamples")
        flag = np.zeros(data.shape, dtype=bool)
        for name, axes in sets.items():
            flag |= cells(f"data/flags/{name}/data/flags", axes) != 0
        if is_noise_stated:
            return Cells(data, None, samples, flag)
        seconds = cells(_SECONDS, _AXES[: len(file.lazy(_SECONDS).shape)]) * samples
        flag |= ~(seconds > 0)
        error = (data + receiver) / np.sqrt(1e6 * width * np.where(flag, np.nan, seconds))
        if (error <= 0).any():
            raise InputError(
                f"an unflagged temperature is {data[error <= 0][0]:g} K, so the radiometer "
                "equation gives it no error. Flag it; or, if these are residuals, set data.noise."
            )
        return Cells(data, error, seconds, flag)

    # Writers leave this at its default, so it cannot stand for the beam's rotation.
    if turn := file.note("x_orientation", "metadata/telescope"):
        reading.append(f"x_orientation ({turn}): unused; experiment.beam.rotation turns the beam")
    return Spectra(
        *(frequencies, columns, shape[2], read),
        is_radiometric=not is_noise_stated,
        scan=read_scan(file, load),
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


def _choose(file: Container, config: DataFile) -> tuple[int, int, list[str]]:
    """Return the antenna's load and the wanted polarisation, and a warning of all the rest."""
    shape = file.lazy("data/data").shape
    loads, names = (
        [as_text(label) for label in np.ravel(file.items.get(name, range(count)))]
        for name, count in (("metadata/loads", shape[0]), ("metadata/telescope/pols", shape[1]))
    )
    if len(loads) > 1 and "ant" not in loads:
        raise InputError(f"{file.path}: none of the loads {loads} is 'ant'. Save the antenna's.")
    load = loads.index("ant") if len(loads) > 1 else 0
    pol = _polarisation(file, config.polarization, names, shape[1])
    pols = names if len(names) == shape[1] else [f"at position {i}" for i in range(shape[1])]
    unused = [f"the load {name}" for name in loads if name != loads[load]]
    unused += [f"the polarisation {name}" for i, name in enumerate(pols) if i != pol]
    unused += [
        f"{group}/{name}"
        for group in ("data", "auxiliary_measurements")
        for name in (file.items[group] if hasattr(file.items.get(group), "keys") else ())
        if name not in ("data", "nsamples", "flags")
    ]
    note = f"{file.path.name} holds {listed(unused)}, which the fit does not use."
    return load, pol, [note] if unused else []


def _polarisation(file: Container, wanted: int | str | None, names: list[str], count: int) -> int:
    """pygsdata saves the telescope's `names`. They are the data's only if they are as many."""
    if isinstance(wanted, int) and wanted < count:
        return wanted
    lowered = [name.lower() for name in names]
    if count == 1 and (wanted is None or str(wanted).lower() in lowered):
        return 0
    if len(names) != count:
        raise InputError(
            f"{file.path} holds {count} polarisations, and their names were not saved: it lists "
            f"only the telescope's ({listed(names)}). Set data.polarization to a position, from 0 "
            f"to {count - 1}."
        )
    if str(wanted).lower() not in lowered:
        raise InputError(f"{file.path}: set data.polarization. {suggest(str(wanted or ''), names)}")
    return lowered.index(str(wanted).lower())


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
    sizes = tuple(part.stop - part.start for part in cell[2:])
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
    return tuple(as_text(b"".join(np.ravel(item))) for item in items)


def _sample_width(file: Container, frequencies: Array, warnings: list[str]) -> float:
    """Return the bandwidth of one sample: the channels' spacing before any were summed."""
    summed = 1
    for step, arguments in history(file):
        if not _SUMS_CHANNELS.search(step):
            continue
        bins = re.search(r"^    bins: (\d+)$", arguments, re.M)
        if step != "freq_bin" or not bins:
            raise InputError(
                f"{file.path} has been through {step}, which adds up the samples of several "
                "channels. Set data.channel_width to the width in MHz that they had before it."
            )
        summed *= int(bins[1])
    width = _spacing(file, frequencies) / summed
    if summed > 1:
        warnings.append(
            f"By its history, freq_bin added up the samples of {summed} channels of "
            f"{file.path.name}, so each is taken to be {width:g} MHz wide. Set data.channel_width "
            "to confirm or correct that."
        )
    return width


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
