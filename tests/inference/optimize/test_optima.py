import numpy as np

from hpcsig.inference import ReducedLikelihood
from hpcsig.inference.optimize.optima import PriorSamples, find_start, first_points
from hpcsig.signals import Distribution, Prior

X = np.linspace(-1, 1, 20)
PRIOR = Prior(dict.fromkeys("ab", Distribution("uniform", (-3, 3))))


def start_for(model, data, linear_data=None):
    precision = np.full(len(X), 100.0)
    likelihood = ReducedLikelihood(precision, data, 0 * X, np.empty((0, len(X))), 0.0, 0.0)
    theta = PRIOR.draw(np.random.default_rng(0), 2000)
    space = np.diag(precision), precision * (data if linear_data is None else linear_data)
    start = find_start(
        model, PRIOR, PriorSamples(theta, model(theta)), space, likelihood.least_squares()
    )
    return start, first_points(
        model, PRIOR, likelihood, start.optima, 40, np.random.default_rng(1)
    )[0]


def line(theta):
    return theta[:, :1] + theta[:, 1:] * X


def test_fisher_covariance_of_a_line():
    start, _ = start_for(line, 1 + 2 * X)
    design = 100 * np.column_stack([1 + 0 * X, X])
    np.testing.assert_allclose(start.linear_optimum, [1, 2], atol=1e-4)
    np.testing.assert_allclose(
        start.linear_covariance, np.linalg.inv(design.T @ design), rtol=1e-4, atol=1e-12
    )


def test_a_biased_linear_fit_does_not_mislead_the_chains():
    _, points = start_for(line, 1 + 2 * X, linear_data=-2 - X)
    np.testing.assert_allclose(points, np.tile([1, 2], (40, 1)), atol=0.02)


def test_rival_optima_each_get_chains():
    _, points = start_for(lambda theta: theta[:, :1] ** 2 + theta[:, 1:] * X, 4 + X)
    assert sorted(np.sign(points[:, 0])) == [-1] * 20 + [1] * 20


def test_singular_fisher_matrix_and_an_optimum_on_the_edge():
    _, points = start_for(lambda theta: theta[:, :1] + 0 * X, 4 + 0 * X)
    assert PRIOR.contains(points).all()
    assert points[:, 0].min() > 2.999
    assert points[:, 1].std() > 0.5
