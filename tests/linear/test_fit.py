import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import case_a, dense_criterion, dense_modes, dense_signal, random_problem
from scipy.stats import ks_2samp

from hpcsig.inference.summary.goodness_of_fit import psi_squared
from hpcsig.linear import LinearModel, bias_statistic, train_foreground, train_signal
from hpcsig.linear.fit import CRITERIA
from hpcsig.linear.shortcut import Shortcut


@pytest.fixture(scope="module")
def authors():
    case = case_a()
    signal = train_signal(case.observation, case.signal_training, 28)
    return case, LinearModel(
        case.observation, signal, train_foreground(case.observation, case.foreground_curves, 16)
    )


@pytest.mark.parametrize("criterion", CRITERIA)
def test_grids_and_choices_match_the_authors(authors, criterion):
    case, model = authors
    fit = model.fit(criterion=criterion)
    np.testing.assert_allclose(fit.criterion, getattr(case, f"grid_{criterion}"), rtol=2e-5)
    assert [fit.signal_terms, fit.foreground_terms] == list(getattr(case, f"chosen_{criterion}"))


def test_band_matches_the_authors(authors):
    case, model = authors
    fit = model.fit()
    assert np.abs((fit.signal_mean - case.signal_mean) / case.signal_error).max() < 1e-3
    np.testing.assert_allclose(fit.signal_error, case.signal_error, rtol=1e-6)
    assert fit.rms == pytest.approx(case.signal_rms, rel=1e-6)
    assert fit.chi2 / fit.dof == pytest.approx(case.reduced_chi2, rel=2e-5)
    assert psi_squared(model.residual(fit).ravel()) == pytest.approx(case.psi2, rel=1e-3)
    epsilon = bias_statistic(case.true_signal, fit.signal_mean, fit.signal_error)
    assert epsilon**2 == pytest.approx(case.signal_bias_statistic_squared, rel=1e-3)


@given(st.integers(0, 10**6), st.sampled_from(CRITERIA))
def test_every_cell_equals_a_dense_solve(seed, criterion):
    problem = random_problem(seed)
    observation = problem.observation
    model = LinearModel(observation, problem.signal, problem.foreground, problem.extras)
    fit, data = (
        model.fit(criterion=criterion),
        observation.whiten(observation.data)[observation.live],
    )
    curves = problem.signal.modes / observation.signal_precision
    for i, j in itertools.product(range(1, 5), range(1, 4)):
        others = [component.truncated(j) for component in problem.foreground] + problem.extras
        design = np.hstack(
            [dense_signal(observation, curves[:i]), dense_modes(observation, others)]
        )
        solver = np.linalg.pinv(design)
        residual = data - design @ solver @ data
        expected = dense_criterion(criterion, design, solver, residual)
        assert fit.criterion[i - 1, j - 1] == pytest.approx(expected, rel=1e-9)
        if (i, j) == (fit.signal_terms, fit.foreground_terms):
            response = curves[:i].T @ solver[:i]
            np.testing.assert_allclose(fit.signal_mean, response @ data, atol=1e-8)
            np.testing.assert_allclose(
                fit.signal_error, np.linalg.norm(response, axis=1), rtol=1e-8
            )
            np.testing.assert_allclose(model.residual(fit)[observation.live], residual, atol=1e-8)
            matrix, target = model.coefficient_space(fit)
            offset = problem.rng.normal(size=i)
            distance = offset @ np.linalg.solve(solver[:i] @ solver[:i].T, offset)
            moved = fit.signal_mean + offset @ curves[:i]
            assert ((matrix @ moved - target) ** 2).sum() == pytest.approx(distance, rel=1e-7)
    assert fit.criterion[fit.signal_terms - 1, fit.foreground_terms - 1] == fit.criterion.min()


def test_a_bright_signal_costs_no_precision():
    problem = random_problem(1)
    observation = problem.observation
    model = LinearModel(observation, problem.signal, problem.foreground)
    bright = (
        1e9
        * observation.signal_weight[:, None]
        * problem.signal.modes[0]
        / observation.signal_precision
    )
    np.testing.assert_allclose(
        model.fit(observation.data + bright).criterion, model.fit().criterion, rtol=1e-6
    )


def test_a_component_that_repeats_the_foreground_changes_nothing():
    problem = random_problem(2)
    parts = problem.observation, problem.signal, problem.foreground
    plain, repeated = LinearModel(*parts), LinearModel(*parts, [problem.foreground[0].truncated(1)])
    first, second = plain.fit(), repeated.fit()
    assert np.abs((second.signal_mean - first.signal_mean) / first.signal_error).max() < 1e-3
    np.testing.assert_allclose(second.signal_error, first.signal_error, rtol=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([1, 1e8]))
def test_the_shortcut_gives_the_coordinates_of_the_whole_spectra(seed, brightness):
    problem = random_problem(seed)
    observation, rng = problem.observation, problem.rng
    model = LinearModel(observation, problem.signal, problem.foreground, problem.extras)
    factors = rng.normal(size=(2, *observation.data.shape))
    curves = brightness * rng.normal(size=(len(observation.frequencies), 2, 5))
    found = Shortcut(model, factors, curves[..., :1]).coordinates(curves)
    spectra = observation.whiten(np.einsum("csf,fcn->nsf", factors, curves))
    for values, expected in zip(found, model.coordinates(spectra), strict=True):
        np.testing.assert_allclose(values, expected, rtol=1e-7)


def test_noise_along_the_fits_axes_acts_as_noise_in_every_channel():
    problem, count = random_problem(3), 4000
    observation, rng = problem.observation, problem.rng
    model = LinearModel(observation, problem.signal, problem.foreground, problem.extras)
    clean = np.repeat(0.3 * observation.whiten(observation.data)[None], count, axis=0)
    noise = rng.uniform(0.5, 2, count)
    noisy = clean + noise[:, None, None] * rng.normal(size=clean.shape) * observation.live
    assert model.can_add_noise("DIC") and not model.can_add_noise("BPIC")
    clean = model.coordinates(clean)
    fits = model.fit_whitened(noisy, "DIC"), model.fit_with_noise(clean, noise, rng, "DIC")
    for name in ("chi2", "signal_terms", "foreground_terms", "foreground_distance", "signal_mean"):
        samples = (getattr(fit, name).reshape(count, -1)[:, 0] for fit in fits)
        assert ks_2samp(*samples).pvalue > 1e-3, name


def test_a_mode_that_repeats_another_needs_noise_in_every_channel():
    problem = random_problem(3)
    repeated = [problem.foreground[0].truncated(1)]
    model = LinearModel(problem.observation, problem.signal, problem.foreground, repeated)
    assert not model.can_add_noise("DIC")
