"""Each region's share of the spectra, from which any sky and beam that is drawn follows cheaply.

The spectrum of a beam B is the mean of B T over the open sky. The sky is cut into regions, within
each of which its error is one factor, and a drawn beam is a weighted sum of J fixed ones. So

    share[f, j, region] = (sum of B_j (T - CMB) over the region) / (sum of B_j over the open sky)
    spectrum[f] = CMB + sum over j and regions of weight[j] factor[f, region] share[f, j, region]

There is one such spectrum for each exposure, and each of P quantities such as I, Q and U. The
regions are the 768 nested HEALPix pixels at nside 8. Strictly the CMB is multiplied by the share of
a uniform sky, which is 1 for I alone.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcsig.arrays import Array
from hpcsig.doing import doing
from hpcsig.instrument.antennas import Antenna
from hpcsig.instrument.emission import SkyModel
from hpcsig.instrument.ionosphere import Layers
from hpcsig.instrument.pattern import Pattern, sharpened
from hpcsig.instrument.site import Exposure, Site
from hpcsig.instrument.sky_sums import SkySums
from hpcsig.limits import check_size

MERGED = 4  # regions in a HEALPix cell at nside 4
_SIZED_BY = (
    "the times (experiment.lst, or data.bin: {times: N} for a file), the channels "
    "(experiment.frequencies, or data.bin: {channels: N}), and the variants and uncertainties in "
    "experiment.beam"
)


@dataclass(frozen=True)
class Shares:
    """The shares in K, under any nominal ionosphere.

    Attributes
    ----------
    by_region
        (F, J, exposures, P, regions + 1). The last region is the whole of a uniform sky of 1 K.
    changes
        (F, D, exposures, P, cells + 1): the D terms by which a drawn ionosphere changes the nominal
        beam's. They are small, so the sky's error in them is taken on cells of `MERGED` regions.
    clear
        (F, J, exposures, P): the uniform sky's, if the ionosphere absorbed nothing.
    bare
        (F, exposures, P): the nominal spectra with no ionosphere. Like `clear`, it is left at 0 if
        there is none.
    """

    by_region: Array
    changes: Array
    clear: Array
    bare: Array

    @property
    def arrays(self) -> tuple[Array, ...]:
        """All four, each of which has the channels first."""
        return self.by_region, self.changes, self.clear, self.bare

    def at(self, exposure: int) -> "Shares":
        """Return views of one exposure's, which lack that axis."""
        return Shares(
            self.by_region[:, :, exposure],
            self.changes[:, :, exposure],
            self.clear[:, :, exposure],
            self.bare[:, exposure],
        )


Fill = Callable[[Exposure, Shares], None]  # writes the shares of one exposure


def merged(values: Array) -> Array:
    """Add up `values` (..., regions) in each cell. A sky that is one region is one cell."""
    if values.shape[-1] == 1:
        return values
    return sum((values[..., first::MERGED] for first in range(1, MERGED)), values[..., ::MERGED])


def region_shares(
    antenna: Antenna,
    sky: SkyModel,
    frequencies: Array,
    exposures: Sequence[Exposure],
    site: Site | None,
    layers: Layers | None,
) -> Shares:
    """Sum the sky under each of the antenna's fixed beams, in each exposure."""
    sums = SkySums(sky, frequencies, site, layers)
    shares = _zeros(antenna, len(frequencies), len(exposures), sums.regions, layers)
    fill: Fill = partial(_fill_in_vacuum, sums, antenna.patterns)
    if layers:
        fill = _UnderIonosphere(sums, antenna, layers, sky.cmb).fill
    instants = sum(len(exposure.axes) for exposure in exposures)
    with doing("summing the sky at each instant or pointing", _SIZED_BY, instants) as step:
        for index, exposure in enumerate(exposures):
            out = shares.at(index)
            if exposure.weights.ndim == 1:
                fill(exposure, out)
                step.done += len(exposure.axes)
                continue
            # Flags give each channel its own mean over time, so the instants are summed one by one.
            instant = Shares(*map(np.zeros_like, out.arrays))
            for axes, by_channel in zip(exposure.axes, exposure.weights, strict=True):
                fill(Exposure(axes[None], np.ones(1)), instant)
                for total, part in zip(out.arrays, instant.arrays, strict=True):
                    np.add(total.T, by_channel * part.T, out=total.T)
                step.done += 1
    return shares


def _zeros(
    antenna: Antenna, channels: int, exposures: int, regions: int, layers: Layers | None
) -> Shares:
    beams = sum(len(pattern.mixing) for pattern in antenna.patterns)
    quantities = len(antenna.patterns[0].summed)
    shape = channels, beams, exposures, quantities, regions + 1
    size = math.prod(shape)
    remedy = "Use fewer times, channels or variants of the beam."
    check_size("experiment", "values in the instrument's response", size, 8.0 * size, remedy)
    terms = len(layers.changes) if layers else 0
    cells = math.ceil(regions / MERGED)
    return Shares(
        by_region=np.zeros(shape),
        changes=np.zeros((channels, terms, exposures, quantities, cells + 1)),
        clear=np.zeros((channels, beams, exposures, quantities)),
        bare=np.zeros((channels, exposures, quantities)),
    )


def _fill_in_vacuum(
    sums: SkySums, patterns: Sequence[Pattern], exposure: Exposure, out: Shares
) -> None:
    totals = sums.under(patterns, exposure, None)
    for beam, shares in enumerate(sums.of_fixed_beams(patterns, totals)):
        out.by_region[:, beam] = shares[:, 0]


class _UnderIonosphere:
    """The shares under an ionosphere, whose bending and optical depth differ in each channel.

    The *nodes* are a few fixed strengths of the bending, between which we interpolate.
    Let V[n, k] be the nominal beam's shares at node n of the bending, with each pixel weighted by
    the power k of its path through the absorber. Node 0 is no bending, and power 0 no absorption.
    A polynomial through the nodes, and the series of exp(-depth x path), then give Taylor's terms
    about each channel's nominal ionosphere, of order a in the depth and b in the bending:

        term[a, b] = sum over n, k of nodes_b[f, n] moments_a[f, k] V[n, k]

    The weights are `Layers.of_nodes` and `Layers.of_moments`. All the terms but term[0, 0] are the
    `changes`. The shares of fixed beam j are

        plain + (term[0, 0] - V[0, 0]) + sum over k of moments_0[f, k] (V_j[t, k] - V[t, k])

    The first part is the nominal beam's with no ionosphere. The second is the ionosphere's effect
    on that. It acts most where the gain is low and curved, so V is found with sharpened tables.
    The third is how beam j differs from the nominal one, taken at the band's typical node t alone.
    """

    def __init__(self, sums: SkySums, antenna: Antenna, layers: Layers, cmb: float) -> None:
        self._sums = sums
        self._cmb = cmb
        self._plain = antenna.patterns[0]
        self._sharpened = sharpened(antenna.patterns)
        self._nominal_mixing = antenna.nominal_mixing
        self._rays = layers.rays()
        self._typical = layers.typical
        self._absorption = layers.of_moments()[:, None]  # moments_0, (F, 1, powers)
        weights = []
        for in_depth, in_bending in [(0, 0), *layers.changes.tolist()]:
            of_nodes = layers.of_nodes(layers.bending, in_bending)  # (F, nodes)
            of_moments = layers.of_moments(in_depth)  # (F, powers)
            weights.append(of_nodes[:, :, None] * of_moments[:, None, :])
        by_term = np.stack(weights, axis=1)  # (F, 1 + D, nodes, powers)
        self._term_weights = by_term.reshape(*by_term.shape[:2], -1)

    def fill(self, exposure: Exposure, out: Shares) -> None:
        """Write the shares of one `exposure`."""
        at_nodes = []  # V, each (F, powers, P, regions + 1)
        for node, rays in enumerate(self._rays):
            is_typical = node == self._typical
            patterns = self._sharpened if is_typical else self._sharpened[:1]
            totals = self._sums.under(patterns, exposure, rays)
            at_nodes.append(self._of_nominal_beam(totals))
            if is_typical:
                self._fill_differences(totals, at_nodes[node], out)

        terms = _weighted_sums(self._term_weights, np.stack(at_nodes, axis=1))
        plain = self._of_nominal_beam(self._sums.under([self._plain], exposure, None))[:, 0]
        undisturbed = at_nodes[0][:, 0]
        nominal = terms[:, 0] + plain - undisturbed  # (F, P, regions + 1), like those two
        out.by_region[:] += nominal[:, None]  # on top of the differences

        changes = terms[:, 1:]  # (F, D, P, regions + 1)
        out.changes[..., :-1] = merged(changes[..., :-1])
        out.changes[..., -1] = changes[..., -1]
        out.bare[:] = plain[..., :-1].sum(axis=2) + self._cmb * plain[..., -1]

    def _of_nominal_beam(self, totals: list[Array]) -> Array:
        return self._sums.of_beam(totals[0], self._nominal_mixing, self._plain.summed)

    def _fill_differences(self, totals: list[Array], nominal: Array, out: Shares) -> None:
        """Write how each fixed beam differs from the `nominal` one, at the typical node."""
        for beam, shares in enumerate(self._sums.of_fixed_beams(self._sharpened, totals)):
            out.by_region[:, beam] = _weighted_sums(self._absorption, shares - nominal)[:, 0]
            out.clear[:, beam] = shares[:, 0, :, -1]


def _weighted_sums(weights: Array, shares: Array) -> Array:
    """Apply `weights` (F, sums, n) to `shares` (F, ..., P, regions + 1).

    The axes in the middle of `shares` have n elements in all. The result is
    (F, sums, P, regions + 1).
    """
    channels, sums, count = weights.shape
    flat = weights @ shares.reshape(channels, count, -1)
    return flat.reshape(channels, sums, *shares.shape[-2:])
