"""A simulated instrument under its sky: at fixed pointings, or drifting at a site."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.config.needs import SITE
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.antennas import Antenna, dual_dipole
from hpcsig.instrument.dipole import spectrum_labels
from hpcsig.instrument.shares import mounting
from hpcsig.instrument.simulation import Simulation, time_step
from hpcsig.instrument.site import Exposure, binned_exposures, exposures
from hpcsig.instrument.sky import tangent_axes
from hpcsig.instrument.stages import Measurement
from hpcsig.limits import check_count, check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.antenna import describe_gaussian, gaussian_beams, solver_antenna
from hpcsig.problem.experiment.channels import Channels
from hpcsig.problem.experiment.schedule import (
    AZIMUTHS,
    ELEVATIONS,
    Schedule,
    plan_schedule,
)
from hpcsig.problem.experiment.sky import is_power_law, sky_model, skyline
from hpcsig.problem.experiment.time_bins import time_shares
from hpcsig.problem.notes import Notes
from hpcsig.problem.training_sets import TrainingSet
from hpcsig.readers.spectra.measured import Measured
from hpcsig.streams import Purpose, stream

USUAL_CURVES = 1000


@dataclass(frozen=True)
class Simulator(TrainingSet):
    """Foregrounds, each with its own sky and beam. The observation's comes from `observed`.

    Pointings under a known power-law sky are not `streamed`: each is trained on whole, and all
    their beams come from one random stream.
    """

    simulation: Simulation
    observed: Simulation
    schedule: Schedule | None
    seed: int
    streamed: bool = True
    count: int = USUAL_CURVES

    @property
    def layout(self) -> dict[str, Array]:
        """Whole numbers that name each spectrum, by what they count."""
        view, angle, stokes = self.simulation.labels.T
        first = {"group": 0 * view, "time": view} if self.schedule else {"group": view}
        return first | {"angle": angle, "stokes": stokes}

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        views = self.simulation.labels[:, 0]
        spectra = np.arange(len(views)) if spectra is None else spectra
        if self.streamed:
            curves = self.simulation.training(rows, self.seed)
        else:
            part = self.simulation.of_views(slice(views[spectra[0]], views[spectra[-1]] + 1))
            rng = stream(self.seed, Purpose.FOREGROUND_TRAINING)
            part.blend.draw(rng, rows.start)
            curves = part.draw(rng, len(rows))
            spectra = spectra - np.searchsorted(views, views[spectra[0]])
        return curves if len(spectra) == curves.shape[1] else curves[:, spectra]

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return self.simulation.draw(rng, count)

    def measure(self, rng: np.random.Generator, count: int, like: Observation) -> Measurement:
        return self.weighted(self.simulation.measure(rng, count), like)

    def weighted(self, seen: Measurement, like: Observation) -> Measurement:
        """Scale the response by the `signal_weight` of the total power, which a file may set."""
        each = len(self.simulation.stokes)
        weight = like.signal_weight[::each, None].repeat(each, 0)
        return replace(seen, response=seen.response * weight)

    def observe(self) -> Measurement:
        """Draw the beam and the sky of the observation."""
        for_beam, for_sky = stream(self.seed, Purpose.BEAM), stream(self.seed, Purpose.SKY)
        return self.observed.measure(for_beam, 1, for_sky)


def build_simulator(
    setup: keys.Experiment,
    observed_fwhm: list[float] | None,
    channels: Channels,
    measured: Measured | None,
    seed: int,
    notes: Notes,
) -> Simulator:
    """Return what `setup` describes, which must match any `measured` data."""
    schedule, derived = None, dict[str, Any]()
    scan = measured.scan if measured else None
    if setup.site or (scan and scan.site):
        horizon = skyline(setup.site or keys.Site(), notes)
        schedule, derived, warnings = plan_schedule(setup, measured, horizon)
        notes.warnings += warnings
        derived |= _scan_layout(setup)
        setup = setup.filled(derived)
    else:
        SITE.refuse(setup, "experiment")
    views = len(schedule.times if schedule else setup.pointings)
    remedy = "Use wider bins of time: for data.file, set data.bin: {times: 24}."
    check_count("experiment", "times or pointings", views, remedy)
    spectra = views * setup.rotation_angles * len(setup.stokes)
    check_data_size("experiment", spectra, len(channels.frequencies))
    if measured:
        _check_layout(setup, views, measured.observation, schedule is not None)
    sky, warnings = sky_model(setup.sky, channels.frequencies, schedule is not None)
    notes.warnings += warnings

    def simulate(antenna: Antenna) -> Simulation:
        site, layout = schedule.site if schedule else None, (setup.rotation_angles, setup.stokes)
        views = _views(setup, antenna, schedule, measured)
        return Simulation.of(antenna, sky, channels.frequencies, views, site, *layout)

    if setup.beam.file and schedule:
        if observed_fwhm is not None:
            raise InputError(
                "data.beam applies to the Gaussian beam. For a true Gaussian, set "
                "data.experiment.beam.fwhm_mean and fwhm_scatter instead."
            )
        antenna = solver_antenna(setup.beam, channels.frequencies, schedule.site.lowest, notes)
        derived["beam"] = {"fwhm_mean": None, "fwhm_scatter": None}
    else:
        antenna = _dipole(setup, channels, None, schedule)
        notes.reading += [describe_gaussian(setup.beam, channels)] if schedule else []
    simulation = observed = simulate(antenna)
    if observed_fwhm is not None:
        observed = simulate(_dipole(setup, channels, observed_fwhm, schedule))
    if schedule:
        shown = np.unique([0, len(channels.frequencies) // 2, len(channels.frequencies) - 1])
        pictures = np.array([antenna.picture(channel, ELEVATIONS, AZIMUTHS) for channel in shown])
        schedule = replace(schedule, beam_frequencies=channels.frequencies[shown], beam=pictures)
        derived["sky"] = {"cmb": sky.cmb, "uncertainty": list(sky.uncertainty)}
    derived["frequencies"] = dict(zip(("start", "stop"), channels.band, strict=True))
    notes.derived.append({"experiment": derived})
    return Simulator(
        simulation, observed, schedule, seed, bool(schedule) or not is_power_law(setup.sky)
    )


def _scan_layout(setup: keys.Experiment) -> dict[str, Any]:
    """A drift scan has no pointings, and by default one spectrum at each time."""
    if setup.pointings != keys.Experiment().pointings:
        raise InputError("experiment has both pointings and a site. Keep one.")
    plain = {"rotation_angles": 1, "stokes": "I"}
    layout = plain | setup.model_dump(include=set(plain), exclude_unset=True)
    if setup.beam.file and layout != plain:
        raise InputError(
            "a beam from a file gives Stokes I at one angle. Remove experiment.stokes and "
            "experiment.rotation_angles."
        )
    return layout | {"pointings": None}


def _check_layout(setup: keys.Experiment, views: int, measured: Observation, drifts: bool) -> None:
    """Refuse data whose spectra are not those of `views` pointings or times."""
    is_total = spectrum_labels(views, setup.rotation_angles, setup.stokes)[:, 2] == 0
    if not np.array_equal(is_total, measured.signal_weight != 0):
        remedy = "Give their times in experiment.lst" if drifts else "Describe them in experiment"
        raise InputError(
            f"data.file has {len(measured.data)} spectra, which are not the {len(is_total)} of the "
            f"simulated experiment, so it cannot supply their foreground. {remedy}, or set "
            "foreground.basis or foreground.training.file."
        )


def _dipole(
    setup: keys.Experiment, channels: Channels, exact: list[float] | None, schedule: Schedule | None
) -> Antenna:
    beam = setup.beam
    axes = mounting(beam.rotation or 0.0, beam.tilt or (0.0, 0.0)) if schedule else np.eye(3)
    is_exact = not schedule and is_power_law(setup.sky)
    return dual_dipole(gaussian_beams(beam, channels, exact), len(setup.stokes) > 1, axes, is_exact)


def _views(
    setup: keys.Experiment, antenna: Antenna, schedule: Schedule | None, measured: Measured | None
) -> list[Exposure]:
    if schedule is None:
        return [Exposure(tangent_axes([lon], lat), np.ones(1)) for lon, lat in setup.pointings]
    site, step = schedule.site, time_step(antenna)
    with at_key(schedule.origin):
        if measured and measured.time_bins and schedule.unbinned:
            shares = time_shares(measured)
            return binned_exposures(site, schedule.unbinned, step, measured.time_bins, shares)
        return exposures(site, schedule.times, step)
