"""Setting up a simulation: from the sky, through each effect in turn, to the receiver."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from hpcsig.arrays import Array, in_unit, packed
from hpcsig.errors import InputError
from hpcsig.instrument.antennas import HALF_SKY, Antenna, BeamErrors, Wanted, tabulated
from hpcsig.instrument.beam import Beam
from hpcsig.instrument.division import checked_factor
from hpcsig.instrument.emission import SkyModel
from hpcsig.instrument.ground import Blocked, Ground
from hpcsig.instrument.ionosphere import Ionosphere, Layers
from hpcsig.instrument.loss import Loss, Lossy
from hpcsig.instrument.polarization import PolarisedShares, Polarization, polarised_shares
from hpcsig.instrument.products import Readout, product_names
from hpcsig.instrument.shares import Shares, region_shares
from hpcsig.instrument.simulation import Simulation
from hpcsig.instrument.site import Exposure, Site, exposures
from hpcsig.instrument.stages import Measurement, nominally
from hpcsig.instrument.times import Times
from hpcsig.reuse import Memo, remembered

_KEPT = 6  # sums over the sky, while a job goes through its variants
_STEPS_A_WIDTH = 12  # samples while the sky turns by the beam's width, over which a spectrum varies
_STEP_RANGE = 0.5, 4.0  # degrees: from half a pixel, to what still follows the Galaxy as it rises


@dataclass(frozen=True)
class Effects:
    """All that an unpolarised sky and a beam leave out, in the order in which it acts."""

    polarization: Polarization | None = None
    ionosphere: Ionosphere | None = None
    ground: Ground | None = None
    loss: Loss | None = None
    divided_by: Array | None = None
    receiver_temperature: float = 0.0

    @property
    def changes_spectra(self) -> bool:
        """Whether there is any but the receiver's noise."""
        effects = self.polarization, self.ionosphere, self.ground, self.loss, self.divided_by
        return any(effect is not None for effect in effects)

    def wanted(self, readout: Readout) -> Wanted:
        """Return what the antenna's tables must hold."""
        return Wanted(
            readout.summed,
            leakage=bool(self.polarization),
            whole_sphere=bool(self.ground),
            shortfall=bool(self.ground and self.ground.shortfall),
        )


def simulate(
    antenna: Antenna,
    sky: SkyModel,
    frequencies: Array,
    views: Sequence[Exposure],
    site: Site | None,
    readout: Readout,
    effects: Effects,
    memo: Memo | None = None,
) -> Simulation:
    """Sum the sky, for spectra in the order (view, angle, Stokes parameter or product)."""
    site = site and site.above(antenna.floor)
    if effects.ionosphere and not (site and site.body == "earth"):
        raise InputError("the ionosphere is the Earth's, and the site is on the Moon. Remove it.")
    # These three check their input, so they come before the long sum.
    is_total = readout.is_total(len(views))
    layers = Layers.of(effects.ionosphere, frequencies) if effects.ionosphere else None
    loss = Lossy.of(effects.loss, frequencies, is_total) if effects.loss else None
    divisor = effects.divided_by
    if divisor is not None:
        divisor = checked_factor(divisor, len(is_total), len(frequencies))

    shares = _shares(antenna, sky, frequencies, views, site, layers, memo)
    if memo and effects.ground:
        shares = copy.deepcopy(shares)  # the ground scales them in place
    has_leakage = site and not is_total.all()  # a horizon makes even a uniform sky look polarised
    simulation = Simulation(
        frequencies=frequencies,
        shares=shares.by_region,
        cmb=sky.cmb,
        is_ideal=not (layers or effects.ground or has_leakage),
        deviations=sky.deviations(frequencies),
        blend=antenna.blend,
        readout=readout,
        layers=layers,
        changes=shares.changes,
        clear=shares.clear,
        receiver_temperature=effects.receiver_temperature,
        memo=memo,
    )
    if not effects.changes_spectra:
        return simulation

    # The effects join one at a time, so that each one's contribution is the change that it makes.
    spectra_after = {"sky": _example(simulation)}
    if layers:
        bare = readout.mixing @ shares.bare.transpose(1, 2, 0)  # (views, spectra of a view, F)
        spectra_after = {"sky": bare.reshape(len(is_total), -1), "ionosphere": spectra_after["sky"]}
    if effects.polarization:
        parts = polarised_shares(
            effects.polarization, antenna, sky, frequencies, views, site, layers
        )
        flat = parts.reshape(len(frequencies), -1, 2 * parts.shape[-1])
        polarised = PolarisedShares.of(effects.polarization, flat, frequencies)
        simulation = replace(simulation, polarised=polarised)
        spectra_after["polarization"] = _example(simulation)
    if effects.ground and site:
        simulation = _over_ground(simulation, Blocked.of(effects.ground, antenna, site))
        spectra_after["ground"] = _example(simulation)

    simulation = replace(simulation, loss=loss, divided_by=divisor)
    spectra = [*spectra_after.values()][-1][None]
    seen = Measurement(spectra, np.ones((1, 1, 1)), spectra)
    for stage in simulation.stages:
        seen = nominally([stage], seen)
        spectra_after[stage.name] = seen.foreground[0]

    contributions = {"sky": spectra_after["sky"]}
    for earlier, name in pairwise(spectra_after):
        contributions[name] = spectra_after[name] - spectra_after[earlier]
    return replace(simulation, contributions=contributions)


def _example(simulation: Simulation) -> Array:
    """Return the nominal spectra (S, F), with one draw of any random polarisation."""
    polarised = simulation.polarised and simulation.polarised.example()
    return replace(simulation, polarised=polarised).spectra()


def _shares(
    antenna: Antenna,
    sky: SkyModel,
    frequencies: Array,
    views: Sequence[Exposure],
    site: Site | None,
    layers: Layers | None,
    memo: Memo | None,
) -> Shares:
    """Sum the sky once for all the variants that differ only in what comes after.

    The sum depends on whether the sky is uncertain, and not on how much. A known sky is never
    added up from the regions of an uncertain one: that rounds otherwise, so a variant's bits would
    depend on which were built before it.
    """
    nominal_sky = replace(sky, uncertainty=()).centred_on(None)
    is_uncertain = any(sky.uncertainty)
    inputs = antenna, nominal_sky, is_uncertain, frequencies, views, site, layers
    sum_sky = partial(region_shares, antenna, sky, frequencies, views, site, layers)
    return remembered(memo, "shares", inputs, sum_sky, _KEPT)


def _over_ground(simulation: Simulation, blocked: Blocked) -> Simulation:
    """Scale the shares, in place, by the part of each beam that sees the sky.

    They were over the beam's integral across the open sky, and become over that across the sphere.
    """
    of_fixed_beams = blocked.open  # (F, J, P)
    simulation.shares[:] *= of_fixed_beams[:, :, None, :, None]
    simulation.clear[:] *= of_fixed_beams[:, :, None]
    of_nominal_beam = (of_fixed_beams.mT @ simulation.blend.nominal())[..., 0]  # (F, P)
    simulation.changes[:] *= of_nominal_beam[:, None, None, :, None]
    if simulation.polarised:
        views = simulation.shares.shape[2]
        simulation.polarised.shares[:] *= np.tile(of_nominal_beam, views)[..., None]
    return replace(simulation, blocked=blocked)


def time_step(antenna: Antenna) -> float:
    """Return the degrees that the sky may turn between samples, for the antenna's beam."""
    return float(np.clip(antenna.width / _STEPS_A_WIDTH, *_STEP_RANGE))


def drift_scan(
    beam: Beam,
    sky: SkyModel,
    site: Site,
    times: Times,
    frequencies: ArrayLike,
    variants: Sequence[Beam] = (),
    errors: BeamErrors | None = None,
    tilt: Sequence[float] = (0.0, 0.0),
    *,
    products: Sequence[str] | None = None,
    polarization: Polarization | None = None,
    ionosphere: Ionosphere | None = None,
    ground: Ground | None = None,
    loss: Loss | None = None,
    divided_by: ArrayLike | None = None,
    receiver_temperature: float = 0.0,
) -> Simulation:
    """Return the total power that `beam` sees at each of `times`, in `frequencies` (F,) in MHz.

    `variants` are other simulations of the antenna. They and the stated `errors` make the beam
    uncertain. The antenna leans by `tilt` degrees to the north and to the east.

    A beam with fields may give `products` at each time: any of ``xx``, ``yy``, ``re_xy`` and
    ``im_xy``, or of the pseudo-Stokes ``IQUV``. `divided_by`, (F,) or (S, F), is a correction that
    the data have been through. `receiver_temperature`, in K, adds to the noise alone.
    """
    channels = np.atleast_1d(packed(frequencies, "MHz"))
    if channels.ndim != 1 or not channels.size or not (channels > 0).all():
        raise InputError("the frequencies must be one list of positive numbers, in MHz.")
    receiver = in_unit(receiver_temperature, "K")
    if not receiver >= 0:
        raise InputError("the receiver's temperature must be 0 K or more.")
    doubts = [doubt for variant in (beam, *variants) for doubt in variant.doubts()]
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, stacklevel=2)
    divisor = None if divided_by is None else packed(divided_by)
    effects = Effects(polarization, ionosphere, ground, loss, divisor, receiver)
    readout = Readout()
    if products is not None or polarization:
        readout = Readout(product_names(["xx"] if products is None else products), of_feeds=True)
    errors = errors or BeamErrors()
    tilt = in_unit(tilt, "deg")
    antenna = tabulated(
        beam, channels, site.lowest, variants, errors, tilt, effects.wanted(readout)
    )
    if antenna.floor > site.lowest:
        warnings.warn(HALF_SKY.format(site.lowest), stacklevel=2)
    views = exposures(site, times, time_step(antenna))
    return simulate(antenna, sky, channels, views, site, readout, effects)
