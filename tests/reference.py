"""The authors' test case, and random small problems with their dense matrices."""

from types import SimpleNamespace

import numpy as np
from support import outside

from hpcsig.instrument.sky import unit_vectors
from hpcsig.linear import (
    Component,
    Observation,
    fixed_basis,
    train_basis,
    train_foreground,
    train_signal,
)


def case_a():
    stored = dict(np.load(outside("pylinex/case_a.npz")))
    channels = len(stored["frequencies"])
    data, error = (stored[name].reshape(-1, channels) for name in ("data", "error"))
    weight = np.isin(np.arange(len(data)), stored["signal_channels"][:, 0] // channels)
    observation = Observation(stored["frequencies"], data, error, weight, np.repeat([0, 1], 8))
    curves = stored["foreground_training"].swapaxes(0, 1).reshape(-1, *data.shape)
    return SimpleNamespace(**stored, observation=observation, foreground_curves=curves)


def random_problem(seed):
    """Unequal and interleaved groups, flags, signal weights, and overlapping extras."""
    rng = np.random.default_rng(seed)
    spectra, channels = rng.integers(2, 6), rng.integers(14, 22)
    shape = spectra, channels
    error = rng.uniform(0.5, 2, shape)
    error[1:][rng.random((spectra - 1, channels)) < 0.1] = np.nan
    weight = np.append(1.0, rng.choice([0, 1, -0.5], spectra - 1))
    observation = Observation(
        np.arange(channels) + 50,
        rng.normal(0, 5, shape),
        error,
        weight,
        rng.integers(0, 3, spectra),
    )
    foreground = train_foreground(observation, rng.normal(1, 3, (30, *shape)), 3)
    signal = train_signal(observation, rng.normal(size=(30, channels)), 4)
    extras = []
    for is_flat in rng.random(rng.integers(0, 3)) < 0.5:
        rows = rng.permutation(spectra)[:2]
        curves, noise = rng.normal(0.5, 1, (10, 2 * channels)), observation.error[rows].ravel()
        extras.append(
            Component(
                rows, fixed_basis(curves[:2], noise) if is_flat else train_basis(curves, noise, 2)
            )
        )
    return SimpleNamespace(
        observation=observation, foreground=foreground, signal=signal, extras=extras, rng=rng
    )


def dense_criterion(criterion, design, solver, residual):
    """Return chi2 plus the `criterion`'s penalty, where `solver` is the design's pseudo-inverse."""
    terms = design.shape[1]
    penalty = {
        "BIC": terms * np.log(len(residual)),
        "BPIC": terms + 2 * np.diag(design @ solver) @ residual**2,
    }.get(criterion, 2 * terms)
    return residual @ residual + penalty


def dense_modes(observation, components):
    """Return the whitened modes as columns over the unflagged channels."""
    columns = [np.empty((observation.size, 0))]
    for component in components:
        for mode in component.basis.modes:
            full = np.zeros(observation.data.shape)
            full[component.spectra] = mode.reshape(len(component.spectra), -1)
            columns.append(full[observation.live][:, None])
    return np.hstack(columns)


def dense_signal(observation, curves):
    """Return whitened signals as columns over the unflagged channels."""
    return (observation.signal_weight[:, None] * curves[:, None] / observation.error)[
        :, observation.live
    ].T


def dipole_integral(sky, pointings, widths):
    """The paper's I, Q and U (pointing, width, 3) at rotation angle 0, summed pixel by pixel."""
    found = []
    for longitude, latitude in pointings:
        boresight, east = unit_vectors(longitude, latitude), unit_vectors(longitude + 90, 0)
        theta = np.arccos(np.clip(sky.directions @ boresight, -1, 1))
        phi = np.arctan2(sky.directions @ east, sky.directions @ np.cross(east, boresight))
        gain = sky.area * np.exp(-4 * np.log(2) * (np.degrees(theta) / np.c_[widths]) ** 2)
        total, linear = 1 + np.cos(theta) ** 2, -(np.sin(theta) ** 2) * np.exp(2j * phi)
        factors = np.array([total, linear.real, linear.imag])
        found.append(gain @ (sky.temperature * factors).T / np.c_[gain @ total])
    return np.array(found)
