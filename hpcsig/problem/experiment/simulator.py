"""Instruments that sum the sky by regions: drift scans, and pointings under an uncertain sky."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config import experiment as keys
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.antennas import Antenna, dual_dipole
from hpcsig.instrument.shares import mounting
from hpcsig.instrument.simulation import Simulation, scan_views
from hpcsig.instrument.site import Exposure
from hpcsig.instrument.sky import tangent_axes
from hpcsig.limits import check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.antenna import gaussian_beams, solver_antenna
from hpcsig.problem.experiment.channels import Channels
from hpcsig.problem.experiment.pointed import build_pointed, check_layout
from hpcsig.problem.experiment.schedule import (
    AZIMUTHS,
    ELEVATIONS,
    Survey,
    derived_keys,
    plan_survey,
)
from hpcsig.problem.experiment.sky import is_power_law, sky_model
from hpcsig.problem.training_sets import Instrument
from hpcsig.readers.spectra.measured import Measured
from hpcsig.streams import Purpose, stream

_NEED_SITE = ("date", "lst", "gha", "times", "beam.file", "beam.rotation", "beam.tilt")


@dataclass(frozen=True)
class Simulated:
    """Foregrounds, each with its own sky and beam. The observation's comes from `observed`."""

    simulation: Simulation
    observed: Simulation
    drifts: bool
    channel_width: float
    hours: float
    count: int
    seed: int

    streamed = True

    @property
    def labels(self) -> dict[str, Array]:
        view, angle, stokes = self.simulation.labels.T
        first = {"group": 0 * view, "time": view} if self.drifts else {"group": view}
        return first | {"angle": angle, "stokes": stokes}

    def resized(self, count: int) -> "Simulated":
        return replace(self, count=count)

    def training(self, rows: range, spectra: Array | None = None) -> Array:
        curves = self.simulation.training(rows, self.seed)
        return curves if spectra is None else curves[:, spectra]

    def fresh(self, rng: np.random.Generator, count: int) -> Array:
        return self.simulation.draw(rng, count)

    def observe(self, seed: int) -> Observation:
        source, labels = self.observed, self.labels
        (spectra,) = source.draw(stream(seed, Purpose.BEAM), 1, stream(seed, Purpose.SKY))
        noise = source.noise(spectra, self.channel_width, self.hours)
        if not (noise > 0).all():
            raise InputError(
                "the simulated sky is not above 0 K. Check experiment.sky: its units, and its cmb."
            )
        return Observation(
            source.frequencies, spectra, noise, labels["stokes"] == 0, labels["group"]
        )


@dataclass(frozen=True)
class Built:
    """An instrument, its survey if it drifts, and the keys of ``experiment`` that it settled."""

    instrument: Instrument
    survey: Survey | None
    warnings: list[str]
    derived: dict[str, Any]


def build_instrument(
    setup: keys.Experiment,
    observed_fwhm: list[float] | None,
    channels: Channels,
    measured: Measured | None,
    count: int,
    seed: int,
) -> Built:
    """Return what `setup` describes, with `count` training curves. It must match any data."""
    seen, scan = (measured.observation, measured.scan) if measured else (None, None)
    survey, notes, derived = None, list[str](), {}
    if setup.site or scan:
        survey, notes = plan_survey(setup, scan)
        derived = _scan_layout(setup) | ({} if scan else derived_keys(setup))
        setup, views = setup.filled(derived), len(survey.times)
    else:
        _refuse_scan_keys(setup)
        if is_power_law(setup.sky):
            instrument, notes = build_pointed(setup, observed_fwhm, channels, seen, count, seed)
            return Built(instrument, None, notes, {})
        views = len(setup.pointings)
    spectra = views * setup.rotation_angles * len(setup.stokes)
    check_data_size("experiment", spectra, len(channels.frequencies))
    if seen:
        check_layout(setup, views, seen, survey is not None)
    sky, more = sky_model(setup.sky, channels.frequencies, survey is not None)
    notes += more

    def simulate(antenna: Antenna) -> Simulation:
        site, layout = survey.site if survey else None, (setup.rotation_angles, setup.stokes)
        exposures = _exposures(setup, antenna, survey)
        return Simulation.of(antenna, sky, channels.frequencies, exposures, site, *layout)

    if setup.beam.file and survey:
        if observed_fwhm is not None:
            raise InputError("data.beam applies to the Gaussian beam. Use data.experiment.beam.")
        antenna, more = solver_antenna(setup.beam, channels.frequencies, survey.site.lowest)
        notes += more
        derived["beam"] = {"fwhm_mean": None, "fwhm_scatter": None}
    else:
        antenna = _dipole(setup, channels, None, survey)
    simulation = observed = simulate(antenna)
    if observed_fwhm is not None:
        observed = simulate(_dipole(setup, channels, observed_fwhm, survey))
    if survey:
        shown = np.unique([0, len(channels.frequencies) // 2, len(channels.frequencies) - 1])
        pictures = np.array([antenna.picture(channel, ELEVATIONS, AZIMUTHS) for channel in shown])
        survey = replace(survey, beam_frequencies=channels.frequencies[shown], beam=pictures)
        derived["sky"] = {"cmb": sky.cmb, "uncertainty": list(sky.uncertainty)}
    simulated = Simulated(
        simulation, observed, bool(survey), channels.width, setup.hours, count, seed
    )
    return Built(simulated, survey, notes, derived)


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


def _refuse_scan_keys(setup: keys.Experiment) -> None:
    for key in _NEED_SITE:
        section, _, name = key.rpartition(".")
        if getattr(setup.beam if section else setup, name) is not None:
            raise InputError(
                f"experiment.{key} applies to a drift scan. Set experiment.site, or remove it."
            )


def _dipole(
    setup: keys.Experiment, channels: Channels, exact: list[float] | None, survey: Survey | None
) -> Antenna:
    beam = setup.beam
    axes = mounting(beam.rotation or 0.0, beam.tilt or (0.0, 0.0)) if survey else np.eye(3)
    return dual_dipole(gaussian_beams(beam, channels, exact), len(setup.stokes) > 1, axes)


def _exposures(setup: keys.Experiment, antenna: Antenna, survey: Survey | None) -> list[Exposure]:
    if survey is None:
        return [Exposure(tangent_axes([lon], lat), np.ones(1)) for lon, lat in setup.pointings]
    with at_key(f"experiment.{survey.clock}"):
        return scan_views(antenna, survey.site, survey.times)
