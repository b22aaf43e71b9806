from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import case_a, dense_modes, dense_signal, random_problem
from support import ROOT

from hpcsig.config.source import read_config
from hpcsig.inference import Marginalizer, Posterior
from hpcsig.linear import Component, train_foreground
from hpcsig.parallel.team import Team
from hpcsig.pipeline import training
from hpcsig.problem.build import build_problem
from hpcsig.signals import flattened_gaussian


def with_std(component, std):
    basis = component.basis
    return Component(component.spectra, replace(basis, prior_std=np.full(basis.terms, std)))


@pytest.mark.parametrize(("key", "tolerance"), [("ddof0", 1e-3), ("noprior", 1e-2)])
def test_likelihood_matches_the_authors(key, tolerance):
    case = case_a()
    curves = flattened_gaussian(case.frequencies, case.marginal_params)
    for terms, stored in zip(
        case.marginal_terms, getattr(case, f"marginal_loglike_{key}"), strict=True
    ):
        foreground = train_foreground(case.observation, case.foreground_curves, terms)
        if key == "noprior":
            foreground = [with_std(component, np.inf) for component in foreground]
        expected = (
            stored + (2 * terms - case.data.size) / 2 * np.log(2 * np.pi) - np.log(case.error).sum()
        )
        ours = Marginalizer(case.observation, foreground).reduce()(curves)
        np.testing.assert_allclose(ours, expected, rtol=0, atol=tolerance)


@given(st.integers(0, 10**6), st.sampled_from([None, 0.0, np.inf]))
def test_reduced_likelihood_equals_the_dense_gaussian(seed, std):
    problem = random_problem(seed)
    observation, curves = (
        problem.observation,
        problem.rng.normal(size=(3, problem.signal.modes.shape[1])),
    )
    foreground = [c if std is None else with_std(c, std) for c in problem.foreground]
    components = foreground + problem.extras
    modes = dense_modes(observation, components)
    mean, deviation = (
        np.concatenate([getattr(c.basis, f"prior_{n}") for c in components])
        for n in ("mean", "std")
    )
    flat, spread = (
        modes[:, np.isinf(deviation)],
        modes * np.where(np.isinf(deviation), 0, deviation),
    )
    covariance = np.eye(len(modes)) + spread @ spread.T
    precision = np.linalg.inv(covariance)
    information = flat.T @ precision @ flat
    precision -= precision @ flat @ np.linalg.solve(information, flat.T @ precision)
    data = observation.whiten(observation.data)[observation.live] - modes @ mean
    residuals = data - dense_signal(observation, curves).T
    constant = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    constant += (len(modes) - flat.shape[1]) * np.log(2 * np.pi) + 2 * np.log(
        observation.error[observation.live]
    ).sum()
    expected = -(np.einsum("ni,ij,nj->n", residuals, precision, residuals) + constant) / 2

    marginalizer = Marginalizer(observation, foreground, problem.extras)
    likelihood = marginalizer.reduce()
    np.testing.assert_allclose(likelihood(curves), expected, rtol=1e-9)
    np.testing.assert_allclose(likelihood.centred(curves[0])(curves), expected, rtol=1e-9)
    np.testing.assert_allclose(
        marginalizer.residual(curves[0])[observation.live], precision @ residuals[0], atol=1e-8
    )
    assert len(modes) - marginalizer.effective_terms == pytest.approx(np.trace(precision))
    matrix, target = likelihood.least_squares()
    assert np.ptp(((curves @ matrix.T - target) ** 2).sum(axis=1) + 2 * expected) < 1e-6


@pytest.mark.parametrize("case", ["tp1", "fg1"])
@pytest.mark.parametrize("hours", [800, 100_000])
def test_fast_likelihood_is_exact_where_the_posterior_has_mass(case, hours):
    problem = build_problem(
        read_config(ROOT / f"configs/{case}.yaml", [f"experiment.hours={hours}"])
    )
    observation, model, prior = problem.dataset.observation, problem.model, problem.prior
    foreground = training.train_foreground(Team(), *problem.datasets.parts)
    exact = Marginalizer(observation, foreground).reduce()
    fast = Posterior(model, prior, exact.centred(problem.true_signal).truncated())
    assert len(fast.likelihood.losses) < len(exact.losses)

    rng, truth = np.random.default_rng(0), np.array(list(problem.truth.values()))
    theta = truth + rng.normal(size=(20000, len(truth))) * prior.width * 10 ** rng.uniform(
        -6, 0, (20000, len(truth))
    )
    theta = theta[fast.log_prob(theta) > fast.log_prob(truth) - 80][:200]
    assert len(theta) == 200
    chi2 = np.zeros(len(theta))
    for part in foreground:
        basis = part.basis
        signals = observation.expansion[part.spectra] * model(theta)[:, None]
        residual = (observation.whiten(observation.data)[part.spectra] - signals).reshape(
            len(theta), -1
        )
        weights = residual @ basis.modes.T
        chi2 += ((residual - weights @ basis.modes) ** 2).sum(axis=1)
        chi2 += ((weights - basis.prior_mean) ** 2 / (1 + basis.prior_std**2)).sum(axis=1)
    expected = exact.constant - chi2 / 2 + prior.log_density(theta)
    for posterior in (
        fast,
        Posterior(model, prior, exact),
        Posterior(model, prior, exact, compiled=False),
    ):
        np.testing.assert_allclose(posterior.log_prob(theta), expected, rtol=0, atol=1e-3)
