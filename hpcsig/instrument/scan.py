"""Setting up a simulation: from the sky, through each stage in turn, to the receiver."""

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
from hpcsig.instrument.emission import SkyModel
from hpcsig.instrument.ground import Blocked, Ground
from hpcsig.instrument.ionosphere import Ionosphere, Layers
from hpcsig.instrument.loss import Loss, Lossy
from hpcsig.instrument.polarization import PolarisedShares, Polarization, polarised_shares
from hpcsig.instrument.products import Readout, product_names
from hpcsig.instrument.shares import Shares, region_shares
from hpcsig.instrument.simulation import Simulation
from hpcsig.instrument.site import Exposure, Site, exposures
from hpcsig.instrument.times import Times
from hpcsig.reuse import Memo, remembered

_KEPT = 6  # sums over the sky, while a job goes through its designs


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
        stages = self.polarization, self.ionosphere, self.ground, self.loss, self.divided_by
        return any(stage is not None for stage in stages)

    def wanted(self, readout: Readout) -> Wanted:
        """Return what the antenna's tables must hold."""
        shortfall = bool(self.ground and self.ground.shortfall)
        return Wanted(readout.summed, bool(self.polarization), bool(self.ground), shortfall)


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
    is_total = readout.is_total(len(views))
    layers = Layers.of(effects.ionosphere, frequencies) if effects.ionosphere else None
    loss = Lossy.of(effects.loss, frequencies, is_total) if effects.loss else None
    divisor = _divisor(effects.divided_by, (len(is_total), len(frequencies)))

    shares = _shares(antenna, sky, frequencies, views, site, layers, memo)
    if memo and effects.ground:
        shares = copy.deepcopy(shares)  # the ground scales them in place
    is_ideal = not (layers or effects.ground or (site and not is_total.all()))
    found = Simulation(
        *(frequencies, shares.by_region, sky.cmb, is_ideal, sky.deviations(frequencies)),
        *(antenna.blend, readout, layers, shares.changes, shares.clear),
        receiver_temperature=effects.receiver_temperature,
        memo=memo,
    )
    if not effects.changes_spectra:
        return found

    steps: dict[str, Array] = {}
    if layers:
        steps["sky"] = (readout.mixing @ shares.bare.transpose(1, 2, 0)).reshape(len(is_total), -1)

    def record(name: str) -> None:
        polarised = found.polarised and found.polarised.example()
        steps[name] = replace(found, polarised=polarised).spectra()

    record("ionosphere" if layers else "sky")
    if polarization := effects.polarization:
        parts = polarised_shares(polarization, antenna, sky, frequencies, views, site, layers)
        flat = parts.reshape(len(frequencies), -1, 2 * parts.shape[-1])
        found = replace(found, polarised=PolarisedShares.of(polarization, flat, frequencies))
        record("polarization")
    if effects.ground and site:
        found = _over(found, Blocked.of(effects.ground, antenna, site))
        record("ground")
    if loss:
        found = replace(found, loss=loss)
        record("loss")
    if divisor is not None:
        found = replace(found, divided_by=divisor)
        record("divided_by")
    added = {name: after - before for (_, before), (name, after) in pairwise(steps.items())}
    return replace(found, contributions={"sky": steps["sky"]} | added)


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


def _over(found: Simulation, blocked: Blocked) -> Simulation:
    """Scale the shares, in place, by the part of each beam that sees the sky."""
    nominal = (blocked.open.mT @ found.blend.nominal())[..., 0]
    found.shares[:] *= blocked.open[:, :, None, :, None]
    found.changes[:] *= nominal[:, None, None, :, None]
    found.clear[:] *= blocked.open[:, :, None]
    if found.polarised:
        found.polarised.shares[:] *= np.tile(nominal, found.shares.shape[2])[..., None]
    return replace(found, blocked=blocked)


def _divisor(stated: Array | None, shape: tuple[int, int]) -> Array | None:
    if stated is None:
        return None
    factor = np.atleast_2d(stated)
    if factor.shape not in (shape, (1, shape[1])) or not (np.isfinite(factor) & (factor > 0)).all():
        raise InputError(
            f"divided_by must hold numbers above 0: one for each of {shape[1]} channels, or those "
            f"for each of {shape[0]} spectra. Its shape is {np.shape(stated)}."
        )
    return packed(factor)


def time_step(antenna: Antenna) -> float:
    """Return the degrees that the sky may turn between samples, for the antenna's beam."""
    return float(np.clip(antenna.width / 12, 0.5, 4.0))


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
    if not (receiver := in_unit(receiver_temperature, "K")) >= 0:
        raise InputError("the receiver's temperature must be 0 K or more.")
    for doubt in dict.fromkeys(text for each in (beam, *variants) for text in each.doubts()):
        warnings.warn(doubt, stacklevel=2)
    divisor = None if divided_by is None else packed(divided_by)
    effects = Effects(polarization, ionosphere, ground, loss, divisor, receiver)
    readout = Readout()
    if products is not None or polarization:
        readout = Readout(product_names(["xx"] if products is None else products), of_feeds=True)
    mounted = variants, errors or BeamErrors(), in_unit(tilt, "deg")
    antenna = tabulated(beam, channels, site.lowest, *mounted, effects.wanted(readout))
    if antenna.floor > site.lowest:
        warnings.warn(HALF_SKY.format(site.lowest), stacklevel=2)
    views = exposures(site, times, time_step(antenna))
    return simulate(antenna, sky, channels, views, site, readout, effects)
