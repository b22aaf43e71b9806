"""The data that a config names: read, cut and binned."""

from dataclasses import replace

from hpcsig.config import schema
from hpcsig.config.experiment import Band
from hpcsig.errors import InputError
from hpcsig.problem.experiment.schedule import choose_times
from hpcsig.problem.experiment.time_bins import bin_times, choose_bins
from hpcsig.problem.foreground.fixed_basis import foreground_modes
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.readers.spectra.files import read_spectra
from hpcsig.readers.spectra.measured import Measured
from hpcsig.readers.spectra.roles import ExperimentGrid


def read_measured(config: schema.Config, level: NoiseLevel | None) -> Measured | None:
    """Read ``data.file``, with any fitted noise at its nominal level."""
    data = config.data
    if data.file is None:
        return None
    _refuse_correlated_bins(data)
    if data.frequencies is None:
        data = data.filled({"frequencies": _grid(config.experiment.frequencies)})
    noise = level.nominal if level and data.noise else data.noise
    measured = read_spectra(data, noise, flags_only=bool(data.covariance))
    return (
        _in_time_bins(config, measured, data.bin.times) if data.bin and data.bin.times else measured
    )


def _grid(band: Band) -> ExperimentGrid | None:
    if band.start is None or band.stop is None:
        return None
    return ExperimentGrid(start=band.start, stop=band.stop, step=band.step)


def _refuse_correlated_bins(data: schema.Data) -> None:
    for key in ("covariance", "correlation", "true_correlation"):
        if data.bin and ((data.bin.channels or 1) > 1 or data.bin.times) and getattr(data, key):
            raise InputError(
                f"data.bin takes the noise of the file's cells to be independent, so it cannot go "
                f"with data.{key}. Remove one. Bins that are much wider than the correlation are "
                "nearly independent, and a fitted data.noise_scale allows for its effect on them."
            )


def _in_time_bins(config: schema.Config, measured: Measured, count: int) -> Measured:
    times, clock, warnings = choose_times(config.experiment, measured)
    spectra = len(measured.spectra)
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
    modes = foreground_modes(config.foreground, measured.observation.frequencies)
    return bin_times(
        replace(measured, warnings=measured.warnings + warnings),
        choose_bins(times, clock, spectra, count),
        modes.modes if modes else None,
    )
