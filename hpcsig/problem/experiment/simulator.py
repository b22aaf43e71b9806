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
_RESPONSE_DRAWS = 512  # which fix the size of a mode to about 3%
_RESPONSE_MODES = 2  # one for the ionosphere, and one for loss and the ground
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
        for_sky = _shared_stream(seed, Purpose.SKY, self.sky)
        for_beam = _shared_stream(seed, Purpose.BEAM, self.antenna)
        for_the_rest = stream(seed, Purpose.DATA_SET, self.own, 0)
        return simulation.measure(for_the_rest, count, for_sky, for_beam)


def _shared_stream(seed: int, purpose: Purpose, first: int) -> np.random.Generator:
    """What the data set at position 0 has is drawn as it would be for that data set alone."""
    return stream(seed, purpose, first) if first else stream(seed, purpose)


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
            part.blend.draw(rng, rows.start)  # to pass over the beams of the rows before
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
        is_total = self.simulation.is_total
        per_view = len(self.simulation.readout.names)
        of_view = like.signal_weight[is_total.argmax() :: per_view].repeat(per_view)
        weight = np.where(is_total, like.signal_weight, of_view)
        return replace(seen, response=seen.response * weight[:, None])

    def response_errors(self, like: Observation) -> tuple[Array, ...]:
        """Return one sigma (S, F) of the main ways in which the stages change the response.

        A signal with sharp edges may be measured to 1%, which is how well its absorption is known.
        """
        simulation = self.simulation
        if self.response is not None or not simulation.contributions:
            return ()
        # The sky does not change the response, so it need not be drawn.
        known_sky = replace(simulation, deviations=0 * simulation.deviations, polarised=None)
        seen = known_sky.measure(stream(self.seed, Purpose.RESPONSE), _RESPONSE_DRAWS)
        drawn = self.weighted(seen, like).response
        nominal = self.weighted(known_sky.nominal(), like).response
        changes = (drawn - nominal).reshape(len(drawn), -1)
        vectors = np.linalg.eigh(changes @ changes.T).eigenvectors  # the largest is last
        modes = vectors[:, : -_RESPONSE_MODES - 1 : -1].T @ changes
        modes = modes.reshape(-1, *like.data.shape) / np.sqrt(len(drawn))
        least = _KNOWN_RESPONSE * nominal.max()
        return tuple(packed(mode) for mode in modes if np.abs(mode).max() > least)

    def observe(self) -> Measurement:
        """Draw the beam and the sky of the observation."""
        if self.kin:
            return self.kin.measure(self.observed, self.seed, 1)
        for_beam = stream(self.seed, Purpose.BEAM)
        for_sky = stream(self.seed, Purpose.SKY)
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
    frequencies = channels.frequencies
    schedule, readout, derived = _plan_spectra(setup, measured, notes)
    if schedule:
        setup = setup.filled(derived)
    view_count = len(schedule.times if schedule else setup.pointings)
    remedy = "Use wider bins of time: for data.file, set data.bin: {times: 24}."
    check_count("experiment", "times or pointings", view_count, remedy)
    spectra = view_count * readout.angles * len(readout.names)
    check_data_size("experiment", spectra, len(frequencies))
    if measured:
        _check_layout(readout.is_total(view_count), measured.observation, schedule is not None)

    sky, warnings = sky_model(setup.sky, frequencies, schedule is not None, memo)
    notes.warnings += warnings
    sky = sky.centred_on(kin.centre if kin else None)
    effects = build_effects(setup, divided_by, notes)
    wanted = effects.wanted(readout)

    def through(antenna: Antenna) -> Simulation:
        site = schedule.site if schedule else None
        views = _views(setup, antenna, schedule, measured)
        with at_key("experiment"):
            return simulate(antenna, sky, frequencies, views, site, readout, effects, memo)

    if setup.beam.file and schedule:
        if observed_fwhm is not None:
            raise InputError(
                "data.beam applies to the Gaussian beam. For a true Gaussian, set "
                "data.experiment.beam.fwhm_mean and fwhm_scatter instead."
            )
        antenna = solver_antenna(setup.beam, frequencies, schedule.site.lowest, wanted, notes, memo)
        derived["beam"] = {"fwhm_mean": None, "fwhm_scatter": None}
    else:
        antenna = _dipole(setup, channels, None, schedule, wanted)
        if schedule:
            notes.reading.append(describe_gaussian(setup.beam, channels))
    simulation = observed = through(antenna)
    describe_effects(simulation, notes)
    if observed_fwhm is not None:
        observed = through(_dipole(setup, channels, observed_fwhm, schedule, wanted))

    if schedule:
        schedule = _illustrated(schedule, setup, antenna, simulation)
        derived["sky"] = {"cmb": sky.cmb, "uncertainty": list(sky.uncertainty)}
    derived["frequencies"] = dict(zip(("start", "stop"), channels.band, strict=True))
    notes.derived.append({"experiment": derived})
    is_streamed = bool(schedule) or not is_power_law(setup.sky) or effects.changes_spectra
    return Simulator(simulation, observed, schedule, seed, is_streamed, kin=kin)


def _plan_spectra(
    setup: keys.Experiment, measured: Measured | None, notes: Notes
) -> tuple[Schedule | None, Readout, dict[str, Any]]:
    """Return any drift scan's times, what is recorded at each, and the keys that this settles."""
    scan = measured.scan if measured else None
    if setup.site or (scan and scan.site):
        horizon = skyline(setup.site or keys.Site(), notes)
        schedule, of_times, warnings = plan_schedule(setup, measured, horizon)
        notes.warnings += warnings
        readout, of_products = scan_readout(setup, measured.products if measured else ())
        return schedule, readout, of_times | of_products
    SITE.refuse(setup, "experiment")
    for name in ("ionosphere", "ground"):
        if getattr(setup, name):
            raise InputError(f"experiment.{name} needs a site. Set experiment.site, or remove it.")
    return None, Readout(tuple(setup.stokes), setup.rotation_angles), {}


def _illustrated(
    schedule: Schedule, setup: keys.Experiment, antenna: Antenna, simulation: Simulation
) -> Schedule:
    """Add what a report shows: the beam at the band's ends and middle, and each effect's size."""
    count = len(simulation.frequencies)
    shown = np.unique([0, count // 2, count - 1])
    return replace(
        schedule,
        beam_frequencies=simulation.frequencies[shown],
        beam=np.array([antenna.picture(channel, ELEVATIONS, AZIMUTHS) for channel in shown]),
        products=tuple(setup.products or setup.stokes),
        contributions=simulation.contributions,
    )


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
    site = schedule.site
    step = time_step(antenna)
    with at_key(schedule.origin):
        if measured and measured.time_bins and schedule.unbinned:
            shares = time_shares(measured)
            return binned_exposures(site, schedule.unbinned, step, measured.time_bins, shares)
        return exposures(site, schedule.times, step)
