"""The data that a config names: read, cut and binned."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hpcsig.config import schema
from hpcsig.config.experiment import Band, Experiment
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.products import TOTALS
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.readout import stated_products
from hpcsig.problem.experiment.schedule import choose_times
from hpcsig.problem.experiment.time_bins import bin_times, choose_bins
from hpcsig.problem.foreground.fixed_basis import foreground_modes
from hpcsig.problem.systematics.noise import NoiseLevel, unbinned_covariance
from hpcsig.readers.spectra.measured import Measured
from hpcsig.readers.spectra.roles import ExperimentGrid


def read_measured(config: schema.Config, level: NoiseLevel | None) -> Measured | None:
    """Read ``data.file``, with any fitted noise at its nominal level."""
    data = config.data
    if data.file is None:
        return None
    from hpcsig.readers.spectra.files import read_spectra

    if data.frequencies is None:
        data = data.filled({"frequencies": _grid(config.experiment.frequencies)})
    noise = level.nominal if level and data.noise else data.noise
    setup = config.experiment
    products = stated_products(setup)
    read = partial(
        read_spectra, data, noise, bool(data.covariance), products, setup.receiver_temperature
    )
    measured = read()
    correlation = None
    if measured.unbinned and data.covariance:
        # The flags say which rows of the covariance are needed, and its diagonal weighs the cells.
        with at_key("data.covariance"):
            variance, correlation = unbinned_covariance(Path(data.covariance), measured)
        measured = read(variance=variance)
    if measured.unbinned:
        scale = data.noise_scale if isinstance(data.noise_scale, float) else 1.0
        unbinned = replace(measured.unbinned, noise_scale=scale, correlation=correlation)
        measured = replace(measured, unbinned=unbinned)
    if products and not measured.products and (setup.site or setup.products):
        measured = _by_time(measured, products, setup)
        _refuse_unplaced(measured, setup.products or ())
    if data.bin and data.bin.times:
        return _in_time_bins(config, measured, data.bin.times)
    return measured


def _by_time(measured: Measured, products: tuple[str, ...], setup: Experiment) -> Measured:
    """Take the spectra of a file that does not name them to be the `products` of each time."""
    per_time = len(products)
    seen = measured.observation
    scan = measured.scan
    rows = measured.spectra
    is_turned = "rotation_angles" in setup.model_fields_set and setup.rotation_angles > 1
    if is_turned or measured.spectrum_count % per_time or len(rows) % per_time:
        return measured
    if (
        rows != (rows[::per_time, None] // per_time * per_time + np.arange(per_time)).ravel()
    ).any():
        return measured
    if scan and scan.times and len(scan.times) == measured.spectrum_count:
        ranges = scan.times.ranges
        if (ranges != ranges[::per_time].repeat(per_time, axis=0)).any():
            return measured
        scan = replace(scan, times=replace(scan.times, ranges=ranges[::per_time]))
    if (seen.signal_weight == 1).all():
        is_total = np.tile([name in TOTALS for name in products], len(rows) // per_time)
        response = seen.response if measured.has_response else None
        seen = Observation(
            seen.frequencies, seen.data, seen.error, is_total, seen.group, None, response
        )
    return replace(measured, observation=seen, scan=scan, per_time=per_time)


def _refuse_unplaced(measured: Measured, products: Sequence[str]) -> None:
    """A cross product that was taken for a total power would be given the whole signal."""
    if not {*products} <= {*TOTALS} and (measured.observation.signal_weight == 1).all():
        raise InputError(
            f"the {len(measured.spectra)} spectra that are taken from data.file are not "
            f"{', '.join(products)} at each time in turn. List the file's own in "
            "experiment.products, and keep all of a time's in any data.spectra."
        )


def _grid(band: Band) -> ExperimentGrid | None:
    if band.start is None or band.stop is None:
        return None
    return ExperimentGrid(start=band.start, stop=band.stop, step=band.step)


def _in_time_bins(config: schema.Config, measured: Measured, count: int) -> Measured:
    times, clock, warnings = choose_times(config.experiment, measured)
    spectra = len(measured.times)
    if times is not None and len(times) != spectra:
        raise InputError(
            f"data.bin.times needs one time for each spectrum, but experiment.{clock} gives "
            f"{len(times)}, and data.file has {measured.spectrum_count} spectra. Give the times "
            "that they have before they are binned."
        )
    if config.foreground.training.file:
        warnings.append(
            "data.bin.times weighs each channel's times by their flags and errors. The curves in "
            "foreground.training.file must be averaged alike, as `hpcsig simulate` does."
        )
    data = config.data
    modes = foreground_modes(config.foreground, measured.observation.frequencies)
    return bin_times(
        replace(measured, warnings=measured.warnings + warnings),
        choose_bins(times, clock, spectra, count),
        modes.added[:, 0] if modes else None,
        keep_fit=bool(data.correlation or data.covariance or data.true_correlation),
    )
