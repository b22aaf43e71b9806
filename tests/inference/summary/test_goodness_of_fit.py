from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from hpcsig.inference import Marginalizer
from hpcsig.inference.summary.goodness_of_fit import judge_size, judge_training, judge_whiteness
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


def among(ensemble, distance, terms=1):
    records = np.ones(
        len(ensemble),
        [("signal_terms", int), ("foreground_terms", int), ("foreground_distance", float)],
    )
    records["foreground_distance"] = ensemble
    fit = SimpleNamespace(signal_terms=1, foreground_terms=terms, foreground_distance=distance)
    return judge_training(fit, records)


@pytest.mark.parametrize("size", [100, 499, 1000])
def test_a_good_fit_seldom_fails_among_few_others(size):
    draws = np.random.default_rng(0).lognormal(size=(3000, size + 1))
    failures = sum(any(test.fails for test in among(row[1:], row[0])) for row in draws)
    assert failures <= stats.binom.isf(0.001, len(draws), 0.002)


def test_among_few_only_a_gross_outlier_fails():
    ensemble = np.linspace(0.5, 1.5, 100)
    highest, gross = (among(ensemble, distance)[-1] for distance in (1.6, 10))
    assert highest.probability == 1 / 101 and highest.is_doubtful and gross.fails
    assert among(np.linspace(0.5, 1.5, 1000), 1.6)[-1].fails
    assert [among(ensemble, 1, terms)[1].fails for terms in (2, 9)] == [False, True]
