"""What the receiver records of two feeds: their products, or Stokes parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.errors import InputError
from hpcsig.instrument.dipole import STOKES, spectrum_labels, stokes_mixing

PRODUCTS = ("xx", "yy", "re_xy", "im_xy")
TOTALS = ("xx", "yy", "I")  # those in which a uniform sky T gives T
_PSEUDO_STOKES = [(0.5, 0.5, 0, 0), (0.5, -0.5, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1)]
_SUMS = dict(zip((*PRODUCTS, *STOKES), np.vstack([np.eye(4), _PSEUDO_STOKES]), strict=True))


def product_names(stated: Sequence[str]) -> tuple[str, ...]:
    """Check a list of products, or of Stokes parameters, in any letter case."""
    stated = [stated] if isinstance(stated, str) and stated.lower() in PRODUCTS else stated
    known = {name.lower(): name for name in _SUMS}
    names = tuple(known.get(str(name).strip().lower(), "") for name in stated)
    is_one_kind = {*names} <= {*PRODUCTS} or {*names} <= {*STOKES}
    if not is_one_kind or len({*names}) < len(names) or not {*names} & {*TOTALS}:
        raise InputError(
            "the products are any of xx, yy, re_xy and im_xy, or else of I, Q, U and V. Give each "
            "once, with xx, yy or I among them, since those carry the signal."
        )
    return names


@dataclass(frozen=True)
class Readout:
    """The `names` of the spectra that are taken at each view, at each of the antenna's `angles`.

    Those `of_feeds` are made of the feeds' products, each feed being calibrated by itself. The
    others are a power beam's one spectrum, or the Stokes parameters of the paper's dual dipole.
    """

    names: tuple[str, ...] = ("I",)
    angles: int = 1
    of_feeds: bool = False

    @property
    def summed(self) -> tuple[str, ...]:
        """The P quantities that are summed over the sky, of which the spectra are made."""
        if not self.of_feeds:
            return ("I", "Q", "U") if len(self.names) > 1 else ("I",)
        is_used = np.any([_SUMS[name] for name in self.names], axis=0)
        is_used[:2] |= is_used[2:].any()  # a cross product is normalised by both feeds
        return tuple(name for name, used in zip(PRODUCTS, is_used, strict=True) if used)

    @property
    def mixing(self) -> Array:
        """Each spectrum's share of what is summed, (spectra of a view, P)."""
        if not self.of_feeds:
            return stokes_mixing(self.labels(1), self.angles)[:, : len(self.summed)]
        columns = [PRODUCTS.index(name) for name in self.summed]
        return np.array([_SUMS[name][columns] for name in self.names])

    @property
    def kinds(self) -> Sequence[str]:
        """The four names among which its own are."""
        return PRODUCTS if self.names[0] in PRODUCTS else STOKES

    def labels(self, views: int) -> Array:
        """Return each spectrum's view, angle, and position among the `kinds`, (S, 3)."""
        return spectrum_labels(views, self.angles, [self.kinds.index(name) for name in self.names])

    def is_total(self, views: int) -> Array:
        """Tell which spectra (S,) are total powers."""
        return np.tile([name in TOTALS for name in self.names], views * self.angles)

    def system(self, feeds: Array) -> Array:
        """Return the temperatures (views, names, F) that set the noise of the spectra.

        `feeds` (views, P, F) has the system temperatures of xx and yy, or of the one feed, first.
        """
        xx = feeds[:, 0]
        yy = feeds[:, min(1, feeds.shape[1] - 1)]
        variances = np.stack([xx * xx, yy * yy, xx * yy / 2, xx * yy / 2], axis=1)
        return np.sqrt(np.array([_SUMS[name] ** 2 for name in self.names]) @ variances)


def normalisers(uniform: Array, summed: Sequence[str]) -> Array:
    """Return what to divide each of `summed` by, from their sums (..., P) over a uniform sky."""
    powers = [uniform[..., i] for i, name in enumerate(summed) if name in TOTALS]
    if not all((power > 0).all() for power in powers):
        raise InputError("the beam has no gain above the horizon. Check its angles and the site.")
    cross = powers[0] if len(powers) == 1 else np.sqrt(powers[0] * powers[1])
    return np.stack(powers + [cross] * (len(summed) - len(powers)), axis=-1)


def responses(fields: Array, summed: Sequence[str], parameter: str) -> Array:
    """Return the response (P, ...) of each product to the sky's Stokes `parameter`, I, Q or U.

    `fields` (feeds, 2, ...) are E_theta and E_phi, to which directions Q and U refer. Of the pair
    in xy, y is conjugated.
    """
    found = []
    for name in summed:
        a, b = (fields["xy".index(feed)] for feed in name[-2:])
        b = {"I": b, "Q": (b[0], -b[1]), "U": b[::-1]}[parameter]
        product = a[0] * b[0].conj() + a[1] * b[1].conj()
        found.append(product.imag if name == "im_xy" else product.real)
    return np.array(found)
