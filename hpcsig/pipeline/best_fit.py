"""The data at the best fit, split into the foreground, the signal, each component and the rest."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer
from hpcsig.linear.components import Component, expand, stacked_priors
from hpcsig.pipeline.fit import Findings
from hpcsig.pipeline.reduced import ReducedPart

_REPEATED = 1e-13  # of a mode's squared length: with less outside the others, it repeats them


@dataclass(frozen=True)
class Split:
    """Spectra (S, F) in K that add up to the data. The `signal` is as the instrument sees it."""

    foreground: Array
    signal: Array
    components: dict[str, Array]
    residual: Array


def split_data(findings: Findings) -> Split:
    """Split all the data, with NaN in the cells that are flagged."""
    datasets = findings.problem.datasets
    blank = np.where(datasets.observation.live, 0.0, np.nan)
    foreground = blank.copy()
    signal = blank.copy()
    residual = blank.copy()
    components = {}
    for part, columns in findings.reduced.each_part():
        cells = datasets.cells(part.trained.part)
        split = _split_part(part, findings.best.output[columns])
        foreground += cells.put(split.foreground)
        signal += cells.put(split.signal)
        residual += cells.put(split.residual)
        for name, spectra in split.components.items():
            components[part.trained.systematics.prefix + name] = blank + cells.put(spectra)
    return Split(foreground, signal, components, residual)


def _split_part(part: ReducedPart, output: Array) -> Split:
    """Hold the parameters at the model's `output`, and give all else its likeliest value."""
    trained = part.trained
    curve = output[: part.channels]
    held = part.held_at(output)
    data = held.taken_from(part.data)
    observation = trained.observation.with_noise_scaled(held.scale)
    foreground_bases, bases = trained.marginalized_at(held.scale)
    bases += [modes.placed(observation) for _, modes in held.modes]
    owners = [*trained.components, *(owner for owner, _ in held.modes)]

    if bases or np.any(held.scale != 1):
        of_foreground = Marginalizer(observation, foreground_bases)
    else:
        of_foreground = trained.marginalizer
    fitted = _likeliest_curves(of_foreground, bases, curve, data)
    residual = observation.unwhiten(of_foreground.residual(curve, data - sum(fitted)))

    signal = observation.response * curve
    components = {name: np.zeros(data.shape) for name in trained.systematics.named_components}
    for owner, spectra in [*held.known, *zip(owners, fitted, strict=True)]:
        if owner in components:
            components[owner] += spectra
        else:  # it changes the signal's response
            signal = signal + spectra
    foreground = part.data - signal - sum(components.values()) - residual
    return Split(foreground, signal, components, residual)


def _likeliest_curves(
    of_foreground: Marginalizer, bases: list[Component], curve: Array, data: Array
) -> list[Array]:
    """Return what each of the `bases` adds to `data` (S, F) in K, beside the signal `curve`.

    Let E hold their modes, with coefficients c of prior mean m and standard deviation s, and let Q
    be the inverse covariance of the noise and the foreground. For y the data less the signal,

        (E^T Q E + 1 / s^2) (c - m) = E^T Q (y - E m).

    Flat modes that repeat the foreground's, or one another, get the smallest such coefficients.
    """
    if not bases:
        return []
    observation = of_foreground.observation
    modes = observation.unwhiten(expand(bases, data.shape))
    mean, std = stacked_priors(bases)

    weighed = of_foreground.inverse_covariance(np.arange(len(data))).times(modes)
    gram = np.tensordot(modes, weighed, ([1, 2], [1, 2]))
    left = of_foreground.residual(curve, data - np.tensordot(mean, modes, 1))
    projections = np.tensordot(modes, observation.weigh(left), 2)

    # In units of min(s, 1) no element is above 2, whether s is zero or infinite.
    unit = np.minimum(std, 1.0)
    precision = np.outer(unit, unit) * gram + np.diag(np.maximum(std, 1.0) ** -2)
    values, axes = np.linalg.eigh(precision)
    along = axes.T @ (unit * projections) / np.where(values > _REPEATED, values, np.inf)
    coefficients = mean + unit * (axes @ along)

    ends = np.cumsum([each.basis.terms for each in bases])[:-1]
    pairs = zip(np.split(coefficients, ends), np.split(modes, ends), strict=True)
    return [np.tensordot(its_coefficients, its_modes, 1) for its_coefficients, its_modes in pairs]
