from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from hpcsig.inference.linear_with_priors import ModelWithPriors
from hpcsig.linear import Observation, train_foreground, train_signal
from hpcsig.linear.gaussian_term import GaussianTerm

S, F = 3, 14
NU = np.linspace(50, 100, F)


@pytest.fixture(params=["white", "correlated"])
def case(request):
    """Flags, uneven weights and a component; and the same model as dense Gaussians in K."""
    rng = np.random.default_rng(1)
    centres, depths = rng.uniform(60, 90, (400, 1)), rng.uniform(0.1, 1, (400, 1))
    signals = -depths * np.exp(-(((NU - centres) / 5) ** 2))
    shapes = (NU / 75) ** -rng.uniform(1, 3, (6, S, 1))
    foregrounds = np.tensordot(rng.normal(30, 5, (300, 6)), shapes, 1)
    error, weight = rng.uniform(0.01, 0.03, (S, F)), np.array([1, 0.7, 1])
    lags = linalg.toeplitz(0.4 ** np.arange(F)) if request.param == "correlated" else np.eye(F)
    noise = linalg.block_diag(*(np.outer(row, row) * lags for row in error))
    data = foregrounds[0] + weight[:, None] * signals[0] + 2 * error * rng.normal(size=(S, F))
    data[1, 4] = np.nan
    correlation = lags if request.param == "correlated" else None
    observation = Observation(NU, data, error, weight, correlation=correlation)
    signal = train_signal(observation, signals, F)
    mean = signal.modes @ (signals.mean(axis=0) * observation.signal_precision)
    (foreground,) = train_foreground(observation, foregrounds, 6)
    ripple = np.tile(np.sin(NU), (1, S, 1))
    extra = GaussianTerm(np.arange(S), ripple, np.array([0.01]), np.array([0.05])).placed(
        observation
    )

    live, basis = observation.live.ravel(), foreground.basis
    modes = observation.unwhiten(basis.modes.reshape(-1, S, F)).reshape(6, -1)[:, live]
    ripple, expansion = ripple.ravel()[live], np.kron(weight[:, None], np.eye(F))[live]
    dense = {
        "offset": data.ravel()[live] - basis.prior_mean @ modes - 0.01 * ripple,
        "others": modes.T * basis.prior_std**2 @ modes + 0.05**2 * np.outer(ripple, ripple),
        "noise": noise[np.ix_(live, live)],
        "expansion": expansion,
        "mean": signals.mean(axis=0),
        "prior": np.cov(signals.T, bias=True),
    }
    return (observation, replace(signal, prior_mean=mean), [foreground], [extra]), dense


def test_the_fit_is_the_dense_posterior_at_the_likeliest_noise(case):
    arguments, dense = case
    offset, others, noise, expansion, mean, prior = dense.values()
    scales = np.geomspace(0.5, 8, 29)
    model = ModelWithPriors(*arguments, scales)
    fit = model.fit(arguments[0].data, "DIC")

    about_mean = offset - expansion @ mean
    totals = [s**2 * noise + others + expansion @ prior @ expansion.T for s in scales]
    best = np.argmax([stats.multivariate_normal(cov=total).logpdf(about_mean) for total in totals])
    assert fit.noise_index == best and 0 < best < len(scales) - 1
    total, noise = totals[best], scales[best] ** 2 * noise
    gain = prior @ expansion.T @ np.linalg.inv(total)
    np.testing.assert_allclose(fit.signal_mean, mean + gain @ about_mean, atol=1e-6)
    variance = np.diag(prior - gain @ expansion @ prior)
    np.testing.assert_allclose(fit.signal_error, np.sqrt(variance), rtol=1e-5)
    pull = np.linalg.solve(total, about_mean)
    assert fit.chi2 == pytest.approx(pull @ noise @ pull, rel=1e-6)
    assert fit.dof == pytest.approx(np.trace(np.linalg.solve(total, noise)), rel=1e-6)
    assert fit.signal_distance == pytest.approx(pull @ expansion @ prior @ expansion.T @ pull, 1e-5)

    matrix, target = model.coefficient_space(fit)
    curves = np.random.default_rng(2).normal(size=(4, F))
    left = offset - curves @ expansion.T
    chi2 = (left * np.linalg.solve(noise + others, left.T).T).sum(axis=1)
    ours = ((curves @ matrix.T - target) ** 2).sum(axis=1)
    np.testing.assert_allclose(np.diff(ours), np.diff(chi2), rtol=1e-6)


def test_the_residual_has_the_fits_chi2(case):
    model = ModelWithPriors(*case[0], np.ones(1))
    fit = model.fit(model.observation.data, "DIC")
    assert (model.residual(fit) ** 2).sum() == pytest.approx(fit.chi2, rel=1e-6)
