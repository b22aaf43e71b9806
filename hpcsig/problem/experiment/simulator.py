"""A simulated instrument under its sky: at fixed pointings, or drifting at a site."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.config import experiment as keys
from hpcsig.config.needs import SITE
from hpcsig.errors import InputError, at_key
from hpcsig.instrument.antennas import Antenna, Wanted, dual_dipole
from hpcsig.instrument.pattern import mounting
from hpcsig.instrument.products import PRODUCTS, Readout
from hpcsig.instrument.scan import simulate, time_step
from hpcsig.instrument.simulation import Simulation
from hpcsig.instrument.site import Exposure, binned_exposures, exposures
from hpcsig.instrument.sky import tangent_axes
from hpcsig.instrument.stages import Measurement
from hpcsig.limits import check_count, check_data_size
from hpcsig.linear.observation import Observation
from hpcsig.problem.experiment.antenna import describe_gaussian, gaussian_beams, solver_antenna
from hpcsig.problem.experiment.channels import Channels
from hpcsig.problem.experiment.effects import build_effects, describe_effects
from hpcsig.problem.experiment.readout import scan_readout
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
from hpcsig.reuse import Memo
from hpcsig.streams import Purpose, stream

USUAL_CURVES = 1000
_RESPONSE_DRAWS, _RESPONSE_MODES = 512, 2  # one for the ionosphere, and one for loss and the ground
_KNOWN_RESPONSE = 3e-4  # a fractional error that is well under a mK of any signal


@dataclass(frozen=True)
class Kin:
    """A data set's `own` position among several, and the first that has its `sky` and `antenna`.

    The error of a shared sky is a series about one `centre`, in MHz.
    """

    own: int
    sky: int
    antenna: int
    centre: float | None = None

    def measure(self, simulation: Simulation, seed: int, count: int) -> Measurement:
        """Draw `count` skies and beams. For one `seed`, those that share either get the same."""
        sky, beam = (
            stream(seed, purpose, *[first] * bool(first))  # the first sees what it would alone
            for purpose, first in ((Purpose.SKY, self.sky), (Purpose.BEAM, self.antenna))
        )
        return simulation.measure(stream(seed, Purpose.DATA_SET, self.own, 0), count, sky, beam)


@dataclass(frozen=True)
class Simulator(TrainingSet):
    """Foregrounds, each with its own sky and beam. The observation's comes from `observed`.

    Pointings under a known power-law sky are not `streamed`: each is trained on whole, and all
    their beams come from one random stream. A file's own `response` (S, F) stands for the
    instrument's.
    """

    simulation: Simulation
    observed: Simulation
    schedule: Schedule | None
    seed: int
    streamed: bool = True
    count: int = USUAL_CURVES
    response: Array | None = None
    kin: Kin | None = None

    @property
    def layout(self) -> dict[str, Array]:
        """Whole numbers that name each spectrum, by what they count."""
        view, angle, stokes = self.simulation.labels.T
        first = {"group": 0 * view, "time": view} if self.schedule else {"group": view}
        kind = "product" if self.simulation.readout.kinds == PRODUCTS else "stokes"
        return first | {"angle": angle, kind: stokes}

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
        if self.response is not None:
            return replace(seen, response=self.response[None])
        is_total, each = self.simulation.is_total, len(self.simulation.readout.names)
        of_view = like.signal_weight[is_total.argmax() :: each].repeat(each)
        weight = np.where(is_total, like.signal_weight, of_view)
        return replace(seen, response=seen.response * weight[:, None])

    def response_errors(self, like: Observation) -> tuple[Array, ...]:
        """Return one sigma (S, F) of the main ways in which the stages change the response.

        A signal with sharp edges may be measured to 1%, which is how well its absorption is known.
        """
        own = self.simulation
        if self.response is not None or not own.contributions:
            return ()
        plain = replace(own, deviations=0 * own.deviations, polarised=None)
        seen = plain.measure(stream(self.seed, Purpose.RESPONSE), _RESPONSE_DRAWS)
        drawn, nominal = (self.weighted(each, like).response for each in (seen, plain.nominal()))
        changes = (drawn - nominal).reshape(len(drawn), -1)
        modes = np.linalg.eigh(changes @ changes.T)[1][:, : -_RESPONSE_MODES - 1 : -1].T @ changes
        modes = modes.reshape(-1, *like.data.shape) / np.sqrt(len(drawn))
        return tuple(
            packed(mode) for mode in modes if np.abs(mode).max() > _KNOWN_RESPONSE * nominal.max()
        )

    def observe(self) -> Measurement:
        """Draw the beam and the sky of the observation."""
        if self.kin:
            return self.kin.measure(self.observed, self.seed, 1)
        for_beam, for_sky = stream(self.seed, Purpose.BEAM), stream(self.seed, Purpose.SKY)
        return self.observed.measure(for_beam, 1, for_sky)


def build_simulator(
    setup: keys.Experiment,
    observed_fwhm: list[float] | None,
    channels: Channels,
    measured: Measured | None,
    divided_by: Array | None,
    seed: int,
    notes: Notes,
    kin: Kin | None = None,
    memo: Memo | None = None,
) -> Simulator:
    """Return what `setup` describes, which must match any `measured` data."""
    schedule, derived = None, dict[str, Any]()
    scan = measured.scan if measured else None
    if setup.site or (scan and scan.site):
        horizon = skyline(setup.site or keys.Site(), notes)
        schedule, derived, warnings = plan_schedule(setup, measured, horizon)
        notes.warnings += warnings
        readout, layout = scan_readout(setup, measured.products if measured else ())
        derived |= layout
        setup = setup.filled(derived)
    else:
        SITE.refuse(setup, "experiment")
        if name := "ionosphere" if setup.ionosphere else "ground" * bool(setup.ground):
            raise InputError(f"experiment.{name} needs a site. Set experiment.site, or remove it.")
        readout = Readout(tuple(setup.stokes), setup.rotation_angles)
    views = len(schedule.times if schedule else setup.pointings)
    remedy = "Use wider bins of time: for data.file, set data.bin: {times: 24}."
    check_count("experiment", "times or pointings", views, remedy)
    spectra = views * readout.angles * len(readout.names)
    check_data_size("experiment", spectra, len(channels.frequencies))
    if measured:
        _check_layout(readout.is_total(views), measured.observation, schedule is not None)
    sky, warnings = sky_model(setup.sky, channels.frequencies, schedule is not None, memo)
    notes.warnings += warnings
    sky = sky.centred_on(kin.centre if kin else None)

    effects = build_effects(setup, divided_by, notes)
    wanted = effects.wanted(readout)

    def through(antenna: Antenna) -> Simulation:
        site = schedule.site if schedule else None
        views = _views(setup, antenna, schedule, measured)
        with at_key("experiment"):
            return simulate(antenna, sky, channels.frequencies, views, site, readout, effects, memo)

    if setup.beam.file and schedule:
        if observed_fwhm is not None:
            raise InputError(
                "data.beam applies to the Gaussian beam. For a true Gaussian, set "
                "data.experiment.beam.fwhm_mean and fwhm_scatter instead."
            )
        antenna = solver_antenna(
            setup.beam, channels.frequencies, schedule.site.lowest, wanted, notes, memo
        )
        derived["beam"] = {"fwhm_mean": None, "fwhm_scatter": None}
    else:
        antenna = _dipole(setup, channels, None, schedule, wanted)
        notes.reading += [describe_gaussian(setup.beam, channels)] if schedule else []
    simulation = observed = through(antenna)
    describe_effects(simulation, notes)
    if observed_fwhm is not None:
        observed = through(_dipole(setup, channels, observed_fwhm, schedule, wanted))
    if schedule:
        shown = np.unique([0, len(channels.frequencies) // 2, len(channels.frequencies) - 1])
        pictures = np.array([antenna.picture(channel, ELEVATIONS, AZIMUTHS) for channel in shown])
        schedule = replace(schedule, beam_frequencies=channels.frequencies[shown], beam=pictures)
        names = setup.products or setup.stokes
        schedule = replace(schedule, products=tuple(names), contributions=simulation.contributions)
        derived["sky"] = {"cmb": sky.cmb, "uncertainty": list(sky.uncertainty)}
    derived["frequencies"] = dict(zip(("start", "stop"), channels.band, strict=True))
    notes.derived.append({"experiment": derived})
    is_streamed = bool(schedule) or not is_power_law(setup.sky) or effects.changes_spectra
    return Simulator(simulation, observed, schedule, seed, is_streamed, kin=kin)


def _check_layout(is_total: Array, measured: Observation, drifts: bool) -> None:
    """Refuse data whose spectra are not the simulated ones, of which some are total powers."""
    if not np.array_equal(is_total, measured.signal_weight != 0):
        remedy = "Give their times in experiment.lst" if drifts else "Describe them in experiment"
        raise InputError(
            f"data.file has {len(measured.data)} spectra, which are not the {len(is_total)} of the "
            f"simulated experiment, so it cannot supply their foreground. {remedy}, or set "
            "foreground.basis or foreground.training.file."
        )


def _dipole(
    setup: keys.Experiment,
    channels: Channels,
    exact: list[float] | None,
    schedule: Schedule | None,
    wanted: Wanted,
) -> Antenna:
    beam = setup.beam
    axes = mounting(beam.rotation or 0.0, beam.tilt or (0.0, 0.0)) if schedule else np.eye(3)
    is_exact = not schedule and is_power_law(setup.sky)
    return dual_dipole(gaussian_beams(beam, channels, exact), wanted, axes, is_exact)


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
