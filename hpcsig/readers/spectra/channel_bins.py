"""Bins of channels, each of which holds the spectrum's value at one frequency.

A bin's mean is not that value. The sky's curvature raises it by a tenth of a kelvin, and a flag
moves it along the slope by kelvins. So each spectrum is fitted with a smooth model, and a bin holds
the model at its frequency plus the mean of the residuals. That frequency is the weighted centre of
the bin's cells in all the spectra, so a slope that the model misses cancels among them.

The model is a linear function of the data, whatever their noise, and its own error is in the bins'.
"""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array

_SKY_INDEX = -2.5  # every mode is multiplied by this power of frequency
_SKY_TERMS = 7  # powers of ln frequency
_SKY_PRIOR = 1e6  # on each, in noise levels: as good as flat, yet one unflagged bin has a solution
# Cosines follow the beam's structure and the signal. Their prior falls as a Gaussian in wavenumber,
# from _RIPPLE_PRIOR noise levels to one at the shortest period. A shorter period would follow
# sharper features, but would leave the slope beside a gap less well known.
_RIPPLE_PRIOR = 300.0
_SHORTEST_PERIOD = 7.0  # bins
_MOST_PERIODS = 16  # across the band, which bounds the cost
_WIDEST = 1.0  # MHz; wider bins blur the edges of a flattened Gaussian by several mK
_LEAST_PRIOR = 0.1  # in noise levels; a mode with less is dropped


@dataclass(frozen=True)
class BinWeights:
    """How S spectra x become B bins: (I + `shift` `solver`^T) m, where m = `shares` x is the means.

    Attributes
    ----------
    shares
        (S, B, n): of each member in its bin's mean.
    solver
        (S, B, K): turns the means into the smooth model's coefficients.
    shift
        (S, B, K): each mode at a bin's frequency, less its mean over the bin.
    noise, model_variance
        (S, B) in K^2: that of the mean if the cells were independent, and that of what the model
        may miss because the spectrum does not settle its coefficients.
    """

    shares: Array
    solver: Array
    shift: Array
    noise: Array
    model_variance: Array


@dataclass(frozen=True)
class _Fit:
    """The smooth model's least squares, to the means of S spectra.

    The means have the variance `noise` (S, B), and the modes' own means are `design` (S, B, K).
    `weighted` is `design` / `noise`. The precision of the coefficients is `normal` (S, K, K), of
    which `prior` is the part that is not from the data.
    """

    noise: Array
    design: Array
    weighted: Array
    prior: Array
    normal: Array


@dataclass(frozen=True)
class ChannelBins:
    """B bins of up to n channels.

    Attributes
    ----------
    members, is_member
        (B, n): the channels of each bin, and which of those places are filled.
    modes, modes_at_bins
        (B, n, K) and (B, K): the smooth model's.
    prior
        (K,): the standard deviation of each mode's coefficient, in noise levels.
    """

    frequencies: Array
    members: Array
    is_member: Array
    modes: Array
    modes_at_bins: Array
    prior: Array

    @classmethod
    def of(cls, channels: Array, members: Array, weight: Array) -> "ChannelBins":
        """Take what :func:`bin_members` gave, and each channel's `weight` in all spectra."""
        members = members[(weight[members] * (members >= 0)).any(axis=1)]
        is_member = members >= 0
        weights = weight[members] * is_member
        inner = channels[members]
        frequencies = (weights * inner).sum(axis=1) / weights.sum(axis=1)
        low = inner[is_member].min()
        high = inner[is_member].max()
        spacing = np.median(np.diff(frequencies))
        period = max(_SHORTEST_PERIOD * spacing, (high - low) / _MOST_PERIODS)
        curves = _curves(inner[is_member], low, high, period)
        _, prior, mixing = np.linalg.svd(curves / np.sqrt(len(curves)), full_matrices=False)
        prior = prior[prior > _LEAST_PRIOR / np.sqrt(len(frequencies))]
        mixing = mixing[: len(prior)].T / prior

        def modes(at: Array) -> Array:
            return _envelope(at)[..., None] * (_curves(at, low, high, period) @ mixing)

        return cls(frequencies, members, is_member, modes(inner), modes(frequencies), prior)

    @property
    def warnings(self) -> list[str]:
        """Of bins that may be too wide for the signal."""
        if (width := np.median(np.diff(self.frequencies))) <= 1.01 * _WIDEST:
            return []
        return [
            f"data.bin.channels makes bins of {width:.2g} MHz, which blur any structure of under "
            f"{_SHORTEST_PERIOD * width:.0f} MHz. The models are not blurred alike, so check that "
            "narrower bins give the same fit."
        ]

    def mean(self, values: Array, weight: Array) -> Array:
        """Return the plain means (S, B) of `values` (S, C), with 0 where there is no `weight`."""
        return (self._shares(weight)[0] * values[:, self.members]).sum(axis=2)

    def reduce(self, data: Array, variance: Array, weight: Array) -> tuple[Array, Array, Array]:
        """Turn the three from (S, C) to (S, B). All are 0 in a flagged cell."""
        shares, total = self._shares(weight)
        mean = (shares * data[:, self.members]).sum(axis=2)
        live = total > 0
        fit = self._fit(shares, variance, live)
        coefficients = np.linalg.solve(fit.normal, fit.weighted.mT @ mean[..., None])
        shift = self.modes_at_bins - fit.design
        value = mean + (shift @ coefficients)[..., 0]
        # The residual's variance is the mean's less the model's there; the model adds its own.
        total_variance = fit.noise + np.einsum(
            "sbk,sbk->sb", shift @ np.linalg.inv(fit.normal), self.modes_at_bins + fit.design
        )
        total_variance = np.where(live, np.maximum(total_variance, fit.noise), 0.0)
        return value * live, total_variance, total * fit.noise / np.where(live, total_variance, 1.0)

    def weights(self, variance: Array, weight: Array) -> BinWeights:
        """Return the linear map that :meth:`reduce` applies to data with these cells, (S, C)."""
        shares, total = self._shares(weight)
        live = total > 0
        fit = self._fit(shares, variance, live)
        inverse = np.linalg.inv(fit.normal)
        shift = (self.modes_at_bins - fit.design) * live[..., None]
        unsettled = shift @ inverse
        model_variance = ((unsettled @ fit.prior) * unsettled).sum(axis=2)
        return BinWeights(shares, fit.weighted @ inverse, shift, fit.noise, model_variance)

    def _fit(self, shares: Array, variance: Array, live: Array) -> _Fit:
        noise = (shares**2 * variance[:, self.members]).sum(axis=2)
        precision = live / np.where(live, noise, 1.0)
        # The prior is in noise levels, so it needs each spectrum's mean precision.
        level = (precision * _envelope(self.frequencies) ** 2).sum(axis=1)
        level /= live.sum(axis=1).clip(1)
        design = (shares.swapaxes(0, 1) @ self.modes).swapaxes(0, 1)
        weighted = design * precision[..., None]
        prior = np.diag(self.prior**-2.0) * np.where(level > 0, level, 1.0)[:, None, None]
        return _Fit(noise, design, weighted, prior, weighted.mT @ design + prior)

    def _shares(self, weight: Array) -> tuple[Array, Array]:
        weights = weight[:, self.members] * self.is_member
        total = weights.sum(axis=2)
        weights /= np.where(total > 0, total, 1.0)[..., None]
        return weights, total


def bin_members(channels: Array, size: int) -> Array:
    """Return (B, size) indices into `channels`, in ascending order, with -1 in empty places.

    A bin never reaches across a gap that is wider than itself.
    """
    order = np.argsort(channels)
    steps = np.pad(np.diff(channels[order]), 1, constant_values=np.inf)
    gaps = np.flatnonzero(steps[1:-1] > size * np.minimum(steps[:-2], steps[2:])) + 1
    runs = [np.pad(run, (0, -len(run) % size), constant_values=-1) for run in np.split(order, gaps)]
    return np.concatenate(runs).reshape(-1, size)


def _envelope(frequencies: Array) -> Array:
    return frequencies**_SKY_INDEX


def _curves(frequencies: Array, low: float, high: float, period: float) -> Array:
    """Return (..., n) curves that span the smooth model, each scaled by its prior."""
    sky = np.polynomial.legendre.legvander(
        2 * np.log(frequencies / low) / np.log(high / low) - 1, _SKY_TERMS - 1
    )
    length = 2 * (high - low)  # so that the band's ends are not tied to each other
    waves = np.arange(1, 1.2 * length / period + 1)
    phases = 2 * np.pi * (frequencies[..., None] - low) / length * waves
    prior = _RIPPLE_PRIOR ** (1 - (waves * period / length) ** 2) / np.sqrt(len(waves))
    return np.concatenate([_SKY_PRIOR * sky, prior * np.cos(phases), prior * np.sin(phases)], -1)
