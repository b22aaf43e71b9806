"""A beam as a table, which is looked up in the directions of the sky's pixels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.instrument.dipole import dipole_factors
from hpcsig.instrument.site import Site
from hpcsig.instrument.sky import unit_vectors

_AZIMUTHS, _ELEVATIONS = 720, 48  # of the quadrature over each part of the sphere


@dataclass(frozen=True)
class Pattern:
    """J beams that share one table of gains and one mounting.

    Attributes
    ----------
    table
        (zenith angle, azimuth, P x C), in even steps: from 0 to `reach` degrees, and clockwise
        from 0 to 360 inclusive. C counts the tabulated frequencies, or a Gaussian's widths.
    mixing
        (J, F, C): the weights that make each beam in each channel.
    axes
        (3, 3): the antenna's x, y and z in terms of south, east and up.
    summed
        The names of the P quantities whose response to an unpolarised sky it gives.
    is_dipole
        If so, the table is (zenith angle, 2, C), and each quantity is that times its own factor.
    isotropic
        (P, C): what a gain of 1 would be in the table, if what the beam lacks of it is ground.
    """

    table: Array
    reach: float
    mixing: Array
    axes: Array
    summed: tuple[str, ...] = ("I",)
    is_dipole: bool = False
    isotropic: Array | None = None

    def gain(self, weights: Array, elevation: Array, azimuth: Array) -> Array:
        """Return the nearest gain for `weights` (C,), by elevation and compass azimuth."""
        local = unit_vectors(180 - azimuth, elevation[:, None])
        rows, columns, factors = self._look_up(local.reshape(-1, 3).T)
        nearest = self.table[rows.round().astype(int), columns.round().astype(int), : len(weights)]
        return (nearest @ weights * factors[0]).reshape(local.shape[:2])

    def _look_up(self, local: Array) -> tuple[Array, Array, Array]:
        """Return positions in the table, and the factors (P or 1, n) that multiply its gain."""
        in_antenna_frame = self.axes @ local
        if self.is_dipole:
            rows = self._rows(in_antenna_frame, len(self.table))
            factors = dipole_factors(in_antenna_frame, self.summed)
            return rows, np.zeros(len(rows)), factors
        return *self.positions(in_antenna_frame, self.table.shape), np.ones(
            (1, in_antenna_frame.shape[1])
        )

    def positions(self, own: Array, shape: Sequence[int]) -> tuple[Array, Array]:
        """Return where directions (3, n) on the antenna's `own` axes are in a table of `shape`."""
        columns = (np.arctan2(own[1], -own[0]) + math.pi) * ((shape[1] - 1) / (2 * math.pi))
        return self._rows(own, shape[0]), columns

    def _rows(self, own: Array, count: int) -> Array:
        angle = np.arccos(np.clip(own[2], -1, 1))
        return np.minimum(angle * ((count - 1) / math.radians(self.reach)), count - 1)

    def new_sums(self, regions: int, weights: int, maps: int) -> Array:
        """Return zeros to :meth:`add` to."""
        factors = len(self.summed) if self.is_dipole else 1
        return np.zeros((regions, weights * factors, maps, self.table.shape[2]))

    def add(
        self, sums: Array, local: Array, weights: Array, pixels: Array, maps: Array, regions: Array
    ) -> None:
        """Add `pixels` of `maps`, seen in directions `local` (3, n), under `weights` (W, n)."""
        from hpcsig.instrument.kernels import add_pixels

        rows, columns, factors = self._look_up(local)
        weights = (factors * weights[:, None]).reshape(-1, len(rows))
        scratch = sums[0, 0, 0].copy()
        add_pixels(sums, self.table, rows, columns, weights, pixels, maps, regions, scratch)

    def arranged(self, sums: Array) -> Array:
        """Return `sums` as (regions, W, P, maps, C)."""
        (regions, _, maps, _) = sums.shape
        shape = (len(self.summed), self.mixing.shape[2])
        if self.is_dipole:
            return sums.reshape(regions, -1, shape[0], maps, shape[1])
        return sums.reshape(regions, -1, maps, *shape).swapaxes(2, 3)

    def integrals(self, site: Site | None) -> Array:
        """Integrate the table over the open sky, the ground, and what rises above the ground.

        The shape is (3, P, C). The ground ends at elevation 0, or where the skyline dips below it.
        """
        azimuth = (np.arange(_AZIMUTHS) + 0.5) * 360 / _AZIMUTHS
        top = site.skyline(azimuth) if site else np.full(_AZIMUTHS, -90.0)
        level = np.minimum(top, 0)
        bottom = np.full(_AZIMUTHS, 90 - self.reach)
        low, high = np.array([[top, bottom, level], [0 * top + 90, level, top]])[..., None]
        nodes, weights = np.polynomial.legendre.leggauss(_ELEVATIONS)
        span = (high - low).clip(0)
        elevation = low + span * (nodes + 1) / 2
        area = weights * np.radians(span) * np.cos(np.radians(elevation)) * math.pi / _AZIMUTHS
        local = unit_vectors(180 - azimuth[:, None], elevation).reshape(-1, 3).T
        parts = np.repeat(np.arange(3), area[0].size)
        sums = self.new_sums(3, 1, 1)
        self.add(sums, local, area.reshape(1, -1), parts, np.ones((3, 1)), np.arange(3))
        return packed(self.arranged(sums)[:, 0, :, 0])


def sharpened(patterns: Sequence[Pattern]) -> list[Pattern]:
    """Take from each table the mean error of interpolating it linearly in zenith angle."""
    tables = {id(pattern.table): pattern.table for pattern in patterns}
    for name, table in tables.items():
        tables[name] = table.copy()
        tables[name][1:-1] -= np.diff(table, 2, axis=0) / 12
    return [replace(pattern, table=tables[id(pattern.table)]) for pattern in patterns]


# From weights (F, C) to the response to Q and U: (zenith angle, azimuth, P, 2, F), like a table.
Leakage = Callable[[Array], Array]


def mounting(rotation: float, tilt: Sequence[float] = (0.0, 0.0)) -> Array:
    """Return the axes of an antenna with x at a compass azimuth, leaning to the north and east."""
    return (_rotation(-tilt[1], -tilt[0], 0.0) @ _rotation(0.0, 0.0, 180.0 - rotation)).T


def _rotation(*degrees: float) -> Array:
    """Return the matrix that turns about a vector, by its length (Rodrigues' formula)."""
    vector = np.radians(degrees)
    cross = np.cross(np.eye(3), vector)
    turns = np.linalg.norm(vector) / math.pi
    return np.eye(3) + np.sinc(turns) * cross + np.sinc(turns / 2) ** 2 / 2 * cross @ cross
