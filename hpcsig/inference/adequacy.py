"""Whether a fit should be believed."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.linear.fit import LinearFit
from hpcsig.signals.priors import Prior

_RARE = 0.002  # each test's chance of a false alarm; together they stay near one per cent
_LEAST_ENSEMBLE = 100


@dataclass(frozen=True)
class Verdict:
    """Statistics of the residual, and the reasons against the fit: none if it is adequate."""

    reduced_chi2: float
    psi2: float
    residual_rms: float  # K
    reasons: list[str]


def psi_squared(residual: Array) -> float:
    """Return the mean over lags l of (sum of r_i r_(i+l))^2 / (N - l).

    For white noise of unit variance it is 1, with a deviation of sqrt(14 / N).
    """
    count = len(residual)
    size = 1 << (2 * count - 1).bit_length()
    sums = np.fft.irfft(np.abs(np.fft.rfft(residual, size)) ** 2, size)[1:count]
    return float(np.mean(sums**2 / np.arange(count - 1, 0, -1)))


def judge_residual(residual: Array, error: Array, dof: float) -> Verdict:
    """Test the size and the whiteness of `residual`, which is in units of `error`."""
    live = np.isfinite(error)
    values = residual[live]
    chi2, psi2, dof = float(values @ values), psi_squared(values), max(dof, 1.0)
    reasons = []
    if _chance_above(chi2, dof) < _RARE / 2:
        reasons.append(f"reduced chi2 is {chi2 / dof:.4g}, too high for the stated noise")
    elif _chance_above(chi2, dof) > 1 - _RARE / 2:
        reasons.append(f"reduced chi2 is {chi2 / dof:.4g}, too low: the noise is overstated")
    # Take the size out, which chi2 has tested. The logarithm tames the tail for few channels.
    if psi2 > (chi2 / len(values)) ** 2 * math.exp(3.5 * math.sqrt(14 / len(values))):
        reasons.append(f"psi2 is {psi2:.3g}: the residual has structure")
    rms = float(np.sqrt(np.mean((values * error[live]) ** 2)))
    return Verdict(chi2 / dof, psi2, rms, reasons)


def judge_signal(misfit: float, rank: int) -> list[str]:
    """Test the model against a free-form signal. Among F channels, less can hide than among N."""
    if _chance_above(misfit, max(rank, 1)) < _RARE:
        return [
            f"a free-form signal fits better than the model, by {misfit:.0f} in chi2 for {rank} "
            "channels"
        ]
    return []


def judge_priors(penalty: float, modes: int) -> list[str]:
    """Test the chi2 of the linear weights about their priors, at the best sample.

    The weights of high modes are far from Gaussian, so only a gross excess counts.
    """
    if penalty > 6 * modes + 100:
        return [
            f"the foreground lies outside its training set: chi2 is {penalty:.0f} for {modes} "
            "weights"
        ]
    return []


def judge_training(fit: LinearFit, ensemble: Array | None) -> list[str]:
    """Place the linear fit among those of the calibration `ensemble`."""
    if ensemble is None or len(ensemble) < _LEAST_ENSEMBLE:
        return []
    tests = {
        "signal_terms": "it needs {:.0f} signal terms",
        "foreground_terms": "it needs {:.0f} foreground terms",
        "foreground_distance": "its foreground weights have a reduced chi2 of {:.3g}",
    }
    found = [
        text.format(getattr(fit, name))
        for name, text in tests.items()
        if np.mean(ensemble[name] >= getattr(fit, name)) < _RARE
    ]
    if found:
        return [
            f"the data lie outside the training sets: {' and '.join(found)}, as almost no "
            "calibration realisation does"
        ]
    return []


def pressed_edges(samples: Array, prior: Prior, units: list[str]) -> list[str]:
    """Name the limits of the prior at which the posterior `samples` (n, d) still have density."""
    names = prior.names
    margins = {}
    for i, name in enumerate(names):
        for end, edge, side in (("lower", prior.low[i], 1), ("upper", prior.high[i], -1)):
            margins[f"{name} ({end}, {f'{edge:g} {units[i]}'.strip()})"] = samples[:, i], edge, side
    for i, j in prior.pairs:
        margins[f"{names[j]} - {names[i]} (gap, {prior.gap:g})"] = (
            samples[:, j] - samples[:, i],
            prior.gap,
            1,
        )
    return [
        label
        for label, (values, edge, side) in margins.items()
        if np.mean(side * (values - edge) < 0.1 * values.std()) > 0.005
    ]


def _chance_above(chi2: float, dof: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, chi2))
