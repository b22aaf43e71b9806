import numpy as np
import pytest
from scipy import stats

from hpcsig.inference import Marginalizer
from hpcsig.inference.summary.goodness_of_fit import judge_size, judge_whiteness
from hpcsig.linear import Component, Observation, analytic_modes, fixed_basis


def test_the_probability_of_psi2_is_uniform_for_what_a_fit_leaves_of_noise():
    rng, nu = np.random.default_rng(0), np.linspace(50, 100, 60)
    basis = fixed_basis(analytic_modes("linlog", nu, 20), np.ones(60))
    marginalizer = Marginalizer(Observation(nu, nu, 1.0), [Component(np.array([0]), basis)])
    noise = marginalizer.noise_residuals(rng, 600)[:, 0]
    residuals = [marginalizer.residual(0 * nu, rng.normal(size=(1, 60)))[0] for _ in range(150)]
    chances = [judge_whiteness(residual, noise).probability for residual in residuals]
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_the_formula_for_many_points_is_uniform_too():
    residuals = np.random.default_rng(0).normal(size=(300, 2048))
    chances = [judge_whiteness(residual, None).probability for residual in residuals]
    assert stats.kstest(chances, "uniform").pvalue > 0.01


def test_chi2_counts_only_against_a_fitted_noise():
    (test,) = judge_size(120, 100, is_fitted=False)
    assert test.probability == pytest.approx(2 * stats.chi2.sf(120, 100)) and not test.fails
    assert judge_size(120, 100, is_fitted=True) == []
    assert "prior of the noise" in judge_size(300, 100, is_fitted=True)[0].finding
