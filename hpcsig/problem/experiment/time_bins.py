"""Bins of time, from spectra whose flags differ from channel to channel.

Each channel of a bin is then a mean over its own set of times, and so the bin is not smooth. A
simulated foreground is averaged with the very same weights, which is exact. A fixed basis cannot
be, so the data are averaged about each spectrum's own fit to it.
"""

from dataclasses import replace

import numpy as np

from hpcsig.arrays import Array, blocks
from hpcsig.errors import InputError
from hpcsig.instrument.times import Times
from hpcsig.limits import check_size
from hpcsig.linear.observation import Observation
from hpcsig.readers.spectra.measured import Measured

_EDGE = 1e-9  # of a bin: rounding does not move a time at a bin's start into the bin before
_MOST_CORRELATIONS = 13_000_000  # values, as in 12 bins of 1,024 channels
_HARMLESS = 1.02  # a factor on an error bar
_SMOOTH_TERMS = 30  # polynomials that stand for any signal, when that factor is judged
_SPECTRA_AT_ONCE = 64
LEAST_PRECISION = 1e-9  # added to eigenvalues of order 1, so that one of 0 has an inverse


def choose_bins(times: Times | None, clock: str, spectra: int, count: int) -> list[Array]:
    """Return the spectra in each of `count` equal bins of the time that they cover.

    Hours of all days fold together. Spectra without `times` are taken to be evenly spaced.
    """
    if count > spectra:
        raise InputError(
            f"data.bin.times asks for {count} bins, of {spectra} spectra. Ask for fewer."
        )
    middles = np.arange(spectra) if times is None else times.by(clock).mean(axis=1)
    is_day = False
    if times is not None and times.date is not None:
        middles = unwrapped(middles)
        is_day = bool(24 - np.ptp(middles) < 12 / count)  # no gap is as wide as half a bin
    if is_day:
        places = middles / 24
    else:
        steps = np.diff(np.unique(middles))
        step = np.median(steps) if len(steps) else 1.0
        places = (middles - middles.min() + step / 2) / (np.ptp(middles) + step)
    labels = np.floor(places * count + _EDGE) % count
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def unwrapped(hours: Array) -> Array:
    """Fold `hours` into the one day that begins after their widest gap."""
    ordered = np.sort(hours % 24)
    gaps = np.diff(ordered, prepend=ordered[-1] - 24)
    first = ordered[np.argmax(gaps > gaps.max() - 1e-6)]
    return hours % 24 + 24 * (hours % 24 < first)


def time_shares(measured: Measured) -> Array:
    """Return (T, F): the share of each cell in its bin's mean."""
    shares = measured.weight.copy()
    for members in measured.time_bins or ():
        total = shares[members].sum(axis=0)
        shares[members] /= np.where(total > 0, total, 1.0)
    return shares


def bin_times(
    measured: Measured, bins: list[Array], basis: Array | None, keep_fit: bool = False
) -> Measured:
    """Average the times in each of `bins`, about the foreground's `basis` (K, F), if any.

    The products of one time must be means over the same sky. So they share their flags, and the
    first one's weights. The errors are those of independent cells. To find those of correlated
    ones takes the fit to the basis, which `keep_fit` keeps.
    """
    seen = measured.observation
    per_time = measured.per_time
    channels = measured.weight.shape[1]
    weights, groups = (kind.reshape(-1, per_time) for kind in (seen.signal_weight, seen.group))
    if np.ptp(weights, axis=0).any() or np.ptp(groups, axis=0).any():
        raise InputError(
            "data.bin.times cannot average spectra that differ in signal_weight or group. Choose "
            "those of one kind with data.spectra."
        )
    if per_time > 1 and basis is not None:
        raise InputError(
            "data.bin.times averages several products only for a simulated foreground. With "
            "foreground.basis, choose one of them."
        )
    is_whole = seen.live.reshape(-1, per_time, channels).all(axis=1)
    bins = [members for members in bins if is_whole[members].any()]
    measured = replace(measured, time_bins=bins, weight=measured.weight[::per_time] * is_whole)
    shares = time_shares(measured).repeat(per_time, axis=0)

    def sums(values: Array) -> Array:
        by_time = values.reshape(-1, per_time, channels)
        return np.concatenate([by_time[members].sum(axis=0) for members in bins])

    def tiled(values: Array) -> Array:
        return np.concatenate([values[:per_time]] * len(bins))

    data = sums(shares * seen.data)
    live = sums(shares) > 0
    variance = sums((shares * np.where(seen.live, seen.error, 0.0)) ** 2)
    error = np.sqrt(np.where(live, variance, np.inf))
    response = tiled(seen.response)
    if np.ptp(seen.response.reshape(-1, per_time, channels), axis=0).any():
        response = np.where(live, sums(shares * seen.response), response)
    correlation = None
    warnings: list[str] = []
    if basis is not None:
        modes = orthonormal(basis.T / np.linalg.norm(basis, axis=1))
        if keep_fit:
            check_correlations(len(bins), channels)
        keep_inverses = keep_fit or len(bins) * channels**2 <= _MOST_CORRELATIONS
        inverses, excess = _about_basis(measured, modes, data, error, keep_inverses)
        if keep_fit and measured.unbinned:
            unbinned = replace(measured.unbinned, basis=modes, basis_inverses=inverses)
            measured = replace(measured, unbinned=unbinned)
        if excess >= _HARMLESS and inverses is None:
            warnings.append(_unallowed_correlation(excess, len(bins)))
        elif excess >= _HARMLESS and inverses is not None:
            deviations = np.sqrt(np.einsum("sii->si", inverses))
            error *= deviations
            correlation = inverses / deviations[:, None] / deviations[..., None]
    binned = Observation(
        seen.frequencies,
        data,
        error,
        tiled(seen.signal_weight),
        tiled(seen.group),
        correlation=correlation,
        response=response,
    )
    sizes = sorted({len(members) for members in bins})
    count = f"{sizes[0]:,} to {sizes[-1]:,}" if len(sizes) > 1 else f"{sizes[0]:,}"
    return replace(
        measured,
        observation=binned,
        warnings=measured.warnings + warnings,
        reading=[*measured.reading, f"made {len(bins)} bins of time, each of {count} spectra"],
    )


def check_correlations(spectra: int, channels: int) -> None:
    """Refuse binned spectra that are too large for each to have a matrix of its own."""
    values = spectra * channels**2
    remedy = "Raise data.bin.channels, or make fewer spectra with data.bin.times."
    check_size("the bins' correlations", "cells in a table", values, 32.0 * values, remedy)


def _about_basis(
    measured: Measured, modes: Array, data: Array, error: Array, keep_inverses: bool
) -> tuple[Array | None, float]:
    """Correct the plain means `data` (bins, F) in place, about the orthonormal `modes` (F, K).

    The spectra x_s of a bin are fitted at once, each with its own coefficients of the modes, and
    all with one free value in each channel. Those values y say all that the spectra do of the
    signal. Within the span of the modes, which the fit leaves open, they are the plain mean's:

        P r y = O O^T r mean + sum over s of (r_s / r) (I - Q_s Q_s^T) r_s x_s
        P = O O^T + I - sum over s of (r_s / r) Q_s Q_s^T (r_s / r)

    The diagonal r_s^2 holds the weights of spectrum s, and r^2 their sum. The orthonormal columns
    of Q_s span r_s `modes`, and those of O span r `modes`.

    Return P^-1 (bins, F, F), which is the covariance of r y for independent cells; and the greatest
    factor by which an error bar would be too small if P^-1 were taken for I.
    """
    from scipy.linalg import cho_factor, cho_solve

    count, channels = data.shape
    inverses = np.tile(np.eye(channels), (count, 1, 1)) if keep_inverses else None
    excess = 1.0
    frequencies = measured.observation.frequencies
    for index, members in enumerate(measured.time_bins or ()):
        live = np.isfinite(error[index])
        weight = measured.weight[np.ix_(members, live)]
        root = np.sqrt(weight.sum(axis=0))
        bin_modes = orthonormal(root[:, None] * modes[live])
        precision = bin_modes @ bin_modes.T
        precision[np.diag_indices(len(root))] += 1 + LEAST_PRECISION
        projected = bin_modes @ (bin_modes.T @ (root * data[index, live]))
        for part in blocks(len(members), _SPECTRA_AT_ONCE):
            roots = np.sqrt(weight[part])
            fitted = orthonormal(roots[..., None] * modes[live])
            values = (roots * measured.observation.data[np.ix_(members[part], live)])[..., None]
            residuals = (values - fitted @ (fitted.mT @ values))[..., 0]
            projected += (roots / root * residuals).sum(axis=0)
            absorbed = ((roots / root)[..., None] * fitted).mT.reshape(-1, len(root))
            precision -= absorbed.T @ absorbed
        factor = cho_factor(precision, overwrite_a=True)
        # P O = O, so the bright foreground need not go through the solve and its rounding.
        smooth = bin_modes @ (bin_modes.T @ projected)
        data[index, live] = (smooth + cho_solve(factor, projected - smooth)) / root

        x = np.interp(frequencies[live], frequencies[[0, -1]], [-1, 1])
        signals = orthonormal(np.polynomial.legendre.legvander(x, _SMOOTH_TERMS - 1))
        excess = max(excess, np.linalg.eigvalsh(signals.T @ cho_solve(factor, signals))[-1] ** 0.5)
        if inverses is not None:
            inverses[index][np.ix_(live, live)] = cho_solve(factor, np.eye(len(root)))
    return inverses, excess


def _unallowed_correlation(excess: float, bins: int) -> str:
    return (
        "Flags correlate the channels of a bin of time, and there are too many to allow for "
        f"that, so an error bar may be up to {excess:.3g} times too small. Raise "
        f"data.bin.channels, to leave at most {int((_MOST_CORRELATIONS / bins) ** 0.5):,} "
        "channels."
    )


def orthonormal(columns: Array) -> Array:
    """Return (..., F, K) that span `columns`. Those that add nothing become 0."""
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors * (sizes > 1e-13 * sizes[..., :1])[..., None, :]
