"""Groups of spectra with different numbers of modes, trained or fixed, each in its own band."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from reference import dense_criterion, dense_modes, dense_signal
from scipy.stats import ks_2samp

from hpcsig.inference import Marginalizer
from hpcsig.inference.likelihood.orthogonal_modes import DiagonalModes
from hpcsig.inference.linear_with_priors import ModelWithPriors
from hpcsig.linear import Component, LinearModel, Observation, fixed_basis, train_signal
from hpcsig.linear.components import train_component
from hpcsig.linear.fit import CRITERIA

CHANNELS = 24
# Each group's kind of basis, and its number of modes.
MIXTURES = {
    "trained": [("trained", 2), ("trained", 5), ("trained", 3)],
    "fixed": [("flat", 2), ("normal", 4), ("flat", 3)],
    "mixed": [("flat", 6), ("trained", 4), ("trained", 2)],
    "normal_last": [("trained", 3), ("flat", 1), ("normal", 4)],
}


def basis_for(observation, spectra, kind, terms, rng):
    curves = rng.normal(1, 3, (30, len(spectra), CHANNELS))
    if kind == "trained":
        return train_component(observation, spectra, curves, terms)
    basis = fixed_basis(curves[:terms].reshape(terms, -1), observation.error[spectra].ravel())
    if kind == "normal":
        basis = replace(basis, prior_mean=rng.normal(size=terms), prior_std=rng.random(terms) * 3)
    return Component(spectra, basis)


@pytest.fixture(params=MIXTURES)
def case(request):
    rng = np.random.default_rng(5)
    error = rng.uniform(0.5, 2, (5, CHANNELS))
    error[[0, 3], 16:] = np.inf
    error[1, :6] = np.inf
    data = rng.normal(0, 3, error.shape)
    observation = Observation(np.arange(CHANNELS) + 50, data, error, group=[0, 1, 2, 0, 2])
    foreground = [
        basis_for(observation, spectra, kind, terms, rng)
        for spectra, (kind, terms) in zip(observation.groups, MIXTURES[request.param], strict=True)
    ]
    extras = [basis_for(observation, np.array([0, 1]), "normal", 2, rng)]
    signal = train_signal(observation, rng.normal(size=(30, CHANNELS)), 3)
    return SimpleNamespace(
        observation=observation,
        foreground=foreground,
        extras=extras,
        signal=signal,
        rng=rng,
        whitened=observation.whiten(data)[observation.live],
        curves=signal.modes / observation.signal_precision,
    )


def priors_of(components):
    mean = np.concatenate([component.basis.prior_mean for component in components])
    return mean, np.concatenate([component.basis.prior_std for component in components])


@pytest.mark.parametrize("criterion", CRITERIA)
def test_every_cell_of_the_grid_equals_a_dense_solve(case, criterion):
    observation, data = case.observation, case.whitened
    model = LinearModel(observation, case.signal, case.foreground, case.extras)
    fit = model.fit(criterion=criterion)
    trained = [c.basis.terms for c in case.foreground if c.basis.rms.size]
    counts = list(range(1, max(trained) + 1)) if trained else [4]
    assert model.foreground_counts.tolist() == counts

    for signal_terms, count in itertools.product([1, 2, 3], counts):
        used = [c.truncated(count) if c.basis.rms.size else c for c in case.foreground]
        signal = dense_signal(observation, case.curves[:signal_terms])
        design = np.hstack([signal, dense_modes(observation, case.extras + used)])
        solver, terms = np.linalg.pinv(design), design.shape[1]
        residual = data - design @ solver @ data
        expected = dense_criterion(criterion, design, solver, residual)
        cell = fit.criterion[signal_terms - 1, counts.index(count)]
        assert cell == pytest.approx(expected, rel=1e-9)
        if (signal_terms, count) != (fit.signal_terms, fit.foreground_terms):
            continue
        assert fit.dof == len(data) - terms
        gain = case.curves[:signal_terms].T @ solver[:signal_terms]
        np.testing.assert_allclose(fit.signal_mean, gain @ data, atol=1e-8)
        np.testing.assert_allclose(fit.signal_error, np.linalg.norm(gain, axis=1), rtol=1e-8)
        np.testing.assert_allclose(model.residual(fit)[observation.live], residual, atol=1e-8)
        others = slice(signal_terms + 2)
        foreground = data - design[:, others] @ solver[others] @ data
        mean, std = priors_of(case.foreground)
        offsets = foreground @ dense_modes(observation, case.foreground) - mean
        assert fit.foreground_distance == pytest.approx(np.mean(offsets**2 / (1 + std**2)))


def test_noise_along_the_fits_axes_acts_as_noise_in_every_channel(case):
    count, observation, rng = 3000, case.observation, case.rng
    model = LinearModel(observation, case.signal, case.foreground, case.extras)
    clean = np.repeat(0.3 * observation.whiten(observation.data)[None], count, axis=0)
    noisy = clean + rng.normal(size=clean.shape) * observation.live
    assert model.can_add_noise("DIC")
    slow = model.fit_whitened(noisy, "DIC")
    quick = model.fit_with_noise(model.coordinates(clean), np.ones(count), rng, "DIC")
    for name in ("chi2", "foreground_terms", "foreground_distance"):
        assert ks_2samp(getattr(slow, name), getattr(quick, name)).pvalue > 1e-3, name


@pytest.mark.parametrize("has_extras", [False, True])
def test_the_marginal_likelihood_equals_the_dense_gaussian(case, has_extras):
    observation = case.observation
    extras = case.extras if has_extras else []
    modes = dense_modes(observation, case.foreground + extras)
    mean, std = priors_of(case.foreground + extras)
    is_flat = np.isinf(std)
    flat, spread = modes[:, is_flat], modes[:, ~is_flat] * std[~is_flat]
    covariance = np.eye(len(modes)) + spread @ spread.T
    precision = np.linalg.inv(covariance)
    information = flat.T @ precision @ flat
    precision -= precision @ flat @ np.linalg.solve(information, flat.T @ precision)
    residuals = case.whitened - modes @ mean - dense_signal(observation, case.curves).T
    chi2 = np.einsum("ni,ij,nj->n", residuals, precision, residuals)
    constant = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    constant += (len(modes) - is_flat.sum()) * np.log(2 * np.pi) + 2 * observation.log_normaliser

    marginalizer = Marginalizer(observation, case.foreground, extras)
    np.testing.assert_allclose(marginalizer.reduce()(case.curves), -(chi2 + constant) / 2)
    assert marginalizer.flat_terms == is_flat.sum()
    assert marginalizer.prior_terms == (~is_flat).sum()
    assert len(modes) - marginalizer.effective_terms == pytest.approx(np.trace(precision))

    diagonal = DiagonalModes(observation, case.foreground, extras)
    assert len(diagonal.std) == len(std)
    inside, outside = diagonal.split(observation.whiten(observation.data))
    about_mean = case.whitened - modes @ mean
    ours = (outside**2).sum() + (inside**2 / (1 + diagonal.std**2)).sum()
    assert ours == pytest.approx(about_mean @ precision @ about_mean)

    model = ModelWithPriors(observation, case.signal, case.foreground, extras, np.ones(1))
    matrix, target = model.coefficient_space(model.fit(observation.data, "DIC"))
    ours = ((case.curves @ matrix.T - target) ** 2).sum(axis=1)
    np.testing.assert_allclose(np.diff(ours), np.diff(chi2), rtol=1e-7)
