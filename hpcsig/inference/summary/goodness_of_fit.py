"""Whether a fit should be believed."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.linear_with_priors import FitWithPriors
from hpcsig.linear.fit import LinearFit

_RARE = 0.002  # each test's chance of a false alarm; together they stay near one per cent
_UNUSUAL = 0.01  # a test that passes with less puts the fit in doubt
_LEAST_ENSEMBLE = 100
# A gross outlier lies beyond an ensemble's largest value by this many times the distance from the
# median to it. Under a log-normal law of width 1, that is rarer than _RARE for 100 fits.
_FAR_BEYOND = 2
# psi2 fails only this many standard deviations out, as its formula ignores the fitted modes.
_FAR_PSI2 = 3.5
# The coefficients of high modes are far from Gaussian, so their chi2 about the priors fails only
# when it is gross: over this many for each, plus a margin that spares a fit with few.
_GROSS_EACH = 6
_GROSS_MARGIN = 100
_AMONG_FITS = {
    "signal_terms": "they need {:.0f} signal terms",
    "foreground_terms": "they need {:.0f} foreground terms",
    "foreground_distance": "the foreground's coefficients have a reduced chi2 of {:.3g}",
    "signal_distance": "the signal's coefficients have a chi2 of {:.3g}",
}


@dataclass(frozen=True)
class Test:
    """The `probability` that a right model does as badly, and the `finding` in words."""

    name: str
    probability: float
    fails: bool
    finding: str

    @property
    def is_doubtful(self) -> bool:
        """Whether it passes, but as few right models would."""
        return not self.fails and self.probability < _UNUSUAL and self.name != "priors"


def psi_squared(residual: Array) -> Array:
    """Return the mean over lags l of (sum of r_i r_(i+l))^2 / (N - l), along the last axis.

    For white noise of unit variance it is 1, with a standard deviation of sqrt(14 / N).
    """
    count = residual.shape[-1]
    unit = 1 << max((2 * count).bit_length() - 3, 0)
    size = unit * math.ceil(2 * count / unit)  # 4 to 8 units, which is a quick length for the FFT
    modes = np.fft.rfft(residual, size)
    sums = np.fft.irfft(modes.real**2 + modes.imag**2, size)[..., 1:count]
    return np.mean(sums**2 / np.arange(count - 1, 0, -1), axis=-1)


def judge_size(chi2: float, dof: float, is_fitted: bool) -> list[Test]:
    """Test chi2. If the noise `is_fitted`, passing shows nothing, so only a failure is returned."""
    above = _chance_above(chi2, dof)
    reduced = f"reduced chi2 is {chi2 / dof:.4g}"
    if is_fitted:
        finding = f"{reduced}: the prior of the noise does not reach the residual's size"
    elif above < 0.5:
        finding = f"{reduced}, too high for the stated noise"
    else:
        finding = f"{reduced}, too low: the noise is overstated"
    probability = 2 * min(above, 1 - above)
    fails = probability < _RARE
    return [Test("chi2", probability, fails, finding)] if fails or not is_fitted else []


def judge_whiteness(values: Array, noise_residuals: Array | None) -> Test:
    """Test psi2 of `values` (N,), with their size taken out.

    Its probability comes from what the fit leaves of pure noise, `noise_residuals` (n, N).
    With few of them its logarithm is taken as normal, as it is for large N; with none, the noise
    is taken as white, for which the variance is 5 / N.
    """

    def excess(residual: Array) -> Array:
        level = np.maximum(np.mean(residual**2, -1) ** 2, 1e-300)
        return np.log(psi_squared(residual) / level + 1e-300)

    observed = float(excess(values))
    count = len(values)
    null = np.empty(0) if noise_residuals is None else excess(noise_residuals)
    if len(null) >= 1 / _RARE:
        probability = float((null >= observed).sum() + 1) / (len(null) + 1)
    else:
        mean, variance = (null.mean(), null.var(ddof=1)) if len(null) else (0.0, 5 / count)
        probability = math.erfc((observed - mean) / math.sqrt(2 * variance)) / 2
    fails = observed > _FAR_PSI2 * math.sqrt(14 / count) and probability < _RARE
    finding = f"psi2 is {psi_squared(values):.3g}: the residual has structure"
    return Test("psi2", probability, fails, finding)


def judge_signal(misfit: float, rank: int) -> Test:
    """Test the model against a free-form signal. Among F channels, less can hide than among N."""
    probability = _chance_above(misfit, max(rank, 1))
    finding = (
        f"a free-form signal fits better than the model, by {misfit:.0f} in chi2 for {rank} "
        "channels"
    )
    return Test("free_form", probability, probability < _RARE, finding)


def judge_structure(log_odds: float, kind: str, probability: float) -> Test:
    """Put in words the odds for unmodelled structure, and the `probability` of such odds."""
    what = {"ripple": "a ripple", "smooth": "a broad feature"}
    odds = f"{math.exp(log_odds):.2g}" if log_odds < 4 else f"10^{log_odds / math.log(10):.0f}"
    finding = (
        f"the odds are {odds} to 1 for structure that the model lacks, most likely "
        f"{what.get(kind, kind)}; robust: true allows for it"
    )
    return Test("structure", probability, probability < _RARE, finding)


def judge_tension(chi2: float, dof: int, probability: float) -> Test:
    """Put in words what several data sets gain from having parameters of their own."""
    finding = (
        f"the data sets disagree on the signal, by {chi2:.1f} in chi2 for {dof} degrees of freedom"
    )
    return Test("tension", probability, probability < _RARE, finding)


def worst_of(tests: list[Test]) -> Test:
    """Return the worst of one test on independent data, with the chance that any is as bad."""
    if len(tests) == 1:
        return tests[0]
    worst = min(tests, key=lambda test: (not test.fails, test.probability))
    probability = -math.expm1(len(tests) * math.log1p(-min(worst.probability, 1 - 1e-16)))
    return Test(worst.name, probability, worst.fails and probability < _RARE, worst.finding)


def judge_priors(penalty: float, modes: int, is_trained: bool) -> Test:
    """Test the chi2 of the linear coefficients about their priors, at the best sample."""
    where = "its training set" if is_trained else "its priors"
    finding = f"the foreground lies outside {where}: chi2 is {penalty:.0f} for {modes} coefficients"
    fails = penalty > _GROSS_EACH * modes + _GROSS_MARGIN
    return Test("priors", _chance_above(max(penalty, 0), modes), fails, finding)


def judge_training(fit: LinearFit | None, ensemble: Array | None) -> list[Test]:
    """Place the linear fit among those of the calibration `ensemble`."""
    if fit is None:
        return []
    counts = [] if isinstance(fit, FitWithPriors) else ["signal_terms", "foreground_terms"]
    return _ranked([*counts, "foreground_distance"], fit, ensemble)


def judge_signal_size(fit: LinearFit, ensemble: Array | None) -> list[Test]:
    """Test whether the signal obeys the priors that the linear fit gave it, if it gave any."""
    return _ranked(["signal_distance"], fit, ensemble) if isinstance(fit, FitWithPriors) else []


def _ranked(names: list[str], fit: LinearFit, ensemble: Array | None) -> list[Test]:
    """A good fit is the highest of n + 1 once in n + 1 times, so a few cannot fail it by rank."""
    if ensemble is None or len(ensemble) < _LEAST_ENSEMBLE:
        return []
    tests = []
    for name in names:
        observed = getattr(fit, name)
        others = ensemble[name]
        probability = float((others >= observed).sum() + 1) / (len(others) + 1)
        step = np.issubdtype(others.dtype, np.integer)  # counts may all be the same
        spread = max(others.max() - np.median(others), step)
        fails = probability < _RARE or bool(observed > others.max() + _FAR_BEYOND * spread)
        finding = (
            f"the data lie outside the training sets: {_AMONG_FITS[name].format(observed)}, as "
            "almost no calibration realisation does"
        )
        tests.append(Test(name, probability, fails, finding))
    return tests


def _chance_above(chi2: float, dof: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(dof, chi2))
