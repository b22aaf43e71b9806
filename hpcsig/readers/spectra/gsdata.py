"""GSData files (``.gsh5``), read as plain HDF5. What pygsdata pickled in them is never loaded."""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.file_keys import Columns, DataFile
from hpcsig.errors import InputError
from hpcsig.instrument.dipole import STOKES
from hpcsig.instrument.products import PRODUCTS, TOTALS, Readout
from hpcsig.readers.formats.containers import Container, as_text
from hpcsig.readers.formats.names import listed
from hpcsig.readers.formats.units import KELVIN
from hpcsig.readers.spectra.gsdata_products import all_polarisations, one_polarisation
from hpcsig.readers.spectra.gsdata_scan import history, read_scan
from hpcsig.readers.spectra.measured import RawSpectra, Spectra, span, wanted_columns
from hpcsig.readers.spectra.roles import refuse_second_axis

_AXES = ("load", "pol", "time", "freq")
_ORDER = (*PRODUCTS, *STOKES)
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


def read_gsdata(
    file: Container, config: DataFile, is_noise_stated: bool, wanted: Sequence[str]
) -> Spectra:
    """Find a spectrum for each time and product. Errors are the radiometer's, unless stated."""
    path = file.path
    if not (version := file.note("version") or "1").startswith("2."):
        raise InputError(f"{path} is not in GSData's format 2, but {version}. Save it in that.")
    if config.columns != Columns():
        raise InputError(f"data.columns does not apply to GSData, which {path} is. Remove it.")
    refuse_second_axis(path, config)
    shape = file.lazy("data/data").shape
    unit = _unit(file, config)
    frequencies = file.frequencies(config.frequency_units, "data.frequency_units", "metadata/freqs")
    if len(shape) != 4 or shape[3] != len(frequencies) or not all(shape):
        raise InputError(
            f"{path}: the data have shape {shape}, and not (load, polarisation, time, "
            f"{len(frequencies)} frequencies). Save the file again."
        )
    load, held, taken, warnings = _choose(file, config, wanted)
    products = taken if taken != ("",) else ()
    columns = wanted_columns(path, frequencies, config)
    sets = {name: _flag_axes(file, name) for name in _flag_sets(file)}
    reading = [f"data/data: {shape[2]:,} spectra in {unit}", f"flags: {listed([*sets]) or 'none'}"]
    if products:
        reading.append(f"at each time: {', '.join(products)}")
    width = config.channel_width or 0.0
    receiver = config.receiver_temperature or 0.0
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

    def read_one(rows: slice, product: str) -> tuple[Array, Array, Array]:
        """Return the data; their samples, or their seconds if errors are needed; and flags."""

        def cells(name: str, axes: tuple[str, ...] = _AXES) -> Array:
            values = _spread(file, name, axes, shape, (load, held[product], rows, span(columns)))
            return values if values.shape[1] == len(columns) else values[:, columns - columns[0]]

        data = cells("data/data") * KELVIN[unit]
        samples = cells("data/nsamples")
        flag = np.zeros(data.shape, dtype=bool)
        for name, axes in sets.items():
            flag |= cells(f"data/flags/{name}/data/flags", axes) != 0
        if is_noise_stated:
            return data, samples, flag
        seconds = cells(_SECONDS, _AXES[: len(file.lazy(_SECONDS).shape)]) * samples
        return data, seconds, flag | ~(seconds > 0)

    def read(rows: slice) -> RawSpectra:
        times = slice(rows.start // len(taken), -(-rows.stop // len(taken)))
        found = dict(zip(held, map(partial(read_one, times), held), strict=True))
        data, weight, flag = (
            np.stack(part, axis=1) for part in zip(*map(found.__getitem__, taken), strict=True)
        )
        error = None
        if not is_noise_stated:
            powers = {name: np.where(bad, np.nan, each) for name, (each, _, bad) in found.items()}
            system = _system(powers, taken, receiver)
            error = system / np.sqrt(1e6 * width * np.where(flag, np.nan, weight))
        own = slice(rows.start - times.start * len(taken), rows.stop - times.start * len(taken))
        parts = (data, error, weight, flag)
        return RawSpectra(*(None if x is None else x.reshape(-1, len(columns))[own] for x in parts))  # type: ignore[arg-type]

    # Writers leave this at its default, so it cannot stand for the beam's rotation.
    if turn := file.note("x_orientation", "metadata/telescope"):
        reading.append(f"x_orientation ({turn}): unused; experiment.beam.rotation turns the beam")
    return Spectra(
        *(frequencies, columns, shape[2] * len(taken), read),
        signal_weight=np.tile([name in (*TOTALS, "") for name in taken], shape[2]),
        products=products,
        is_radiometric=not is_noise_stated,
        scan=read_scan(file, load),
        reading=reading,
        warnings=warnings,
    )


def _system(powers: dict[str, Array], taken: tuple[str, ...], receiver: float) -> Array:
    """Return the temperatures (times, taken, F) that set the noise. They are NaN if unknown."""
    feeds = {name: powers[name] + receiver for name in ("", "xx", "yy") if name in powers}
    if "I" in powers:
        excess = np.nan_to_num(powers.get("Q", 0.0))
        feeds = {"xx": powers["I"] + excess + receiver, "yy": powers["I"] - excess + receiver}
    for system in feeds.values():
        if (system <= 0).any():
            raise InputError(
                f"an unflagged temperature is {system[system <= 0][0] - receiver:g} K, so the "
                "radiometer equation gives it no error. Flag it; or, if these are residuals, set "
                "data.noise."
            )
    if not {*taken} <= {*feeds} and len(feeds) < 2:
        raise InputError("the noise of a cross product needs both xx and yy. Set data.noise.")
    both = np.stack([*feeds.values()], axis=1)
    return np.stack(
        [feeds[n] if n in feeds else Readout((n,)).system(both)[:, 0] for n in taken], axis=1
    )


def _unit(file: Container, config: DataFile) -> str:
    kind = file.note("data_unit", "metadata")
    if kind != "temperature" and not config.units:
        raise InputError(
            f"{file.path} holds '{kind}', and not calibrated temperatures. Calibrate it; or, if "
            "the values are kelvins all the same, set data.units to K."
        )
    return config.units or "K"


def _choose(
    file: Container, config: DataFile, wanted: Sequence[str]
) -> tuple[int, dict[str, int], tuple[str, ...], list[str]]:
    """Return the antenna's load, where each product is, those to fit, and a warning of the rest.

    A polarisation that is fitted alone has no name.
    """
    shape = file.lazy("data/data").shape
    loads, names = (
        [as_text(label) for label in np.ravel(file.items.get(name, range(count)))]
        for name, count in (("metadata/loads", shape[0]), ("metadata/telescope/pols", shape[1]))
    )
    if len(loads) > 1 and "ant" not in loads:
        raise InputError(f"{file.path}: none of the loads {loads} is 'ant'. Save the antenna's.")
    load = loads.index("ant") if len(loads) > 1 else 0
    stated = config.polarization
    if isinstance(stated, list) or (stated is None and shape[1] > 1):
        held = all_polarisations(file.path, stated, names, shape[1], wanted)
        taken = tuple(wanted or sorted(held, key=_ORDER.index))
    else:
        held = {"": one_polarisation(file.path, stated, names, shape[1])}
        taken = ("",)
    pols = names if len(names) == shape[1] else [f"at position {i}" for i in range(shape[1])]
    unused = [f"the load {name}" for name in loads if name != loads[load]]
    unused += [
        f"the polarisation {name}" for i, name in enumerate(pols) if i not in map(held.get, taken)
    ]
    unused += [
        f"{group}/{name}"
        for group in ("data", "auxiliary_measurements")
        for name in (file.items[group] if hasattr(file.items.get(group), "keys") else ())
        if name not in ("data", "nsamples", "flags")
    ]
    note = f"{file.path.name} holds {listed(unused)}, which the fit does not use."
    return load, held, taken, [note] if unused else []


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
