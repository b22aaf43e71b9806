"""Gaussian processes from a config, against the dense Gaussian density of all the data."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp
from support import run

import hpcsig
from hpcsig.signals import flattened_gaussian

NU = np.arange(50.0, 101, 2)
PRIORS = {"A": {"uniform": [-0.3, 0]}, "nu0": {"uniform": [60, 90]}}
FIXED = {"w": {"fixed": 12}, "tau": {"fixed": 1}}
WIDE = 1e3  # K, of the foreground's coefficients


def signal(nu, theta):
    return flattened_gaussian(nu, np.c_[theta, np.tile([12, 1], (len(theta), 1))])


def kernel(nu, length, period=np.inf):
    lags = nu[:, None] - nu
    return np.exp(-(lags**2) / (2 * length**2)) * np.cos(2 * np.pi * lags / period)


def powers(nu):
    return np.log(nu / 75) ** np.c_[0:3] * (nu / 75) ** -2.5


def log_density(residuals, covariance, modes):
    """Of `residuals` (n, N). The wide prior on `modes` is kept apart, for precision."""
    root = np.linalg.cholesky(covariance)
    stacked = np.vstack([WIDE * np.linalg.solve(root, modes.T), np.eye(len(modes))])
    span, triangle = np.linalg.qr(stacked)
    left = np.pad(np.linalg.solve(root, residuals.T), ((0, len(modes)), (0, 0)))
    left -= span @ (span.T @ left)
    log_det = np.log(np.abs(np.append(root.diagonal(), triangle.diagonal()))).sum()
    return -(left**2).sum(axis=0) / 2 - log_det - len(root) * np.log(2 * np.pi) / 2


def config_of(path, components, data=None, **others):
    return {
        "data": {"file": str(path), **(data or {})},
        "foreground": {"basis": {"kind": "linlog", "terms": 3, "prior_std": WIDE}},
        "signal": {
            "model": "flattened_gaussian",
            "priors": PRIORS | FIXED,
            "training": {"curves": 500},
            "max_terms": 5,
        },
        "components": components,
        "output": {"report": False},
        **others,
    }


def one_spectrum(tmp_path, added, seed=0):
    data = 1700 * powers(NU)[0] + added + np.random.default_rng(seed).normal(0, 0.01, NU.size)
    np.savez(tmp_path / "d.npz", frequencies=NU, data=data, error=np.full(NU.size, 0.01))
    return tmp_path / "d.npz", data


@pytest.mark.parametrize("lags", [None, [1, 0.3]])
@pytest.mark.parametrize("probability", [1, 0.25])
def test_ln_l_with_flags_uneven_channels_and_several_spectra(tmp_path, lags, probability):
    rng, hours = np.random.default_rng(1), np.array([1.0, 4.0, 23.0])
    nu = np.sort(rng.uniform(50, 100, 20))
    error = rng.uniform(0.005, 0.02, (3, 20))
    data = np.c_[[1500, 2500, 1900]] * powers(nu)[0] + error * rng.normal(size=error.shape)
    data += signal(nu, [[-0.2, 75]]) + 0.03 * np.sin(nu / 1.7)
    data[0, 3] = data[2, 7:9] = np.nan
    np.savez(tmp_path / "d.npz", frequencies=nu, data=data, error=error, lst=hours)
    components = {
        "a": {
            "process": {"amplitude": 0.03, "length": 25, "period": 11, "probability": probability}
        },
        "b": {"process": {"amplitude": 0.01, "length": 4, "scales_with": "foreground"}},
        "c": {"process": {"amplitude": 0.02, "length": 6, "timescale": 3}},
        "d": {
            "process": {"amplitude": 0.01, "length": 2, "timescale": "independent"},
            "spectra": [0, 2],
            "weights": [1, 3],
        },
    }
    posterior = hpcsig.build_posterior(
        config_of(tmp_path / "d.npz", components, {"correlation": lags})
    )

    live = np.isfinite(data)
    centre = [
        np.interp(nu[[0, -1]].mean(), nu[ok], d[ok]) for d, ok in zip(data, live, strict=True)
    ]
    scale, same = np.nan_to_num(data).ravel() / np.mean(centre), np.ones((3, 3))
    chords = np.sin(np.pi * (hours[:, None] - hours) / 24) * 24 / np.pi
    neighbours = np.eye(20) + (lags or [1, 0])[1] * (np.eye(20, k=1) + np.eye(20, k=-1))
    without = (
        np.kron(np.eye(3), neighbours) * np.outer(error, error)
        + 0.01**2 * np.kron(same, kernel(nu, 4)) * np.outer(scale, scale)
        + 0.02**2 * np.kron(np.exp(-(chords**2) / 18), kernel(nu, 6))
        + 0.01**2 * np.kron(np.diag([1, 0, 9]), kernel(nu, 2))
    )
    theta, kept = posterior.prior.draw(rng, 20), live.ravel()
    residuals = (data - signal(nu, theta)[:, None])[:, live]
    modes = np.kron(np.eye(3), powers(nu))[:, kept]
    terms = [
        log_density(residuals, covariance[np.ix_(kept, kept)], modes)
        for covariance in (without + 0.03**2 * np.kron(same, kernel(nu, 25, 11)), without)
    ]
    expected = logsumexp(terms, axis=0, b=np.c_[[probability, 1 - probability]])
    # One that is averaged over leaves out its faintest modes.
    tolerance = 1e-4 if probability == 1 else 0.02
    np.testing.assert_allclose(posterior.log_likelihood(theta), expected, rtol=0, atol=tolerance)


def quadrature(data, hypotheses):
    """Return the grid of A and nu0, ln (prior x L) on it for each hypothesis, and ln Z without."""
    axes = [np.linspace(*prior["uniform"], 121)[1::2] for prior in PRIORS.values()]
    theta = np.array(list(itertools.product(*axes)))
    residuals = data - np.vstack([signal(NU, theta), 0 * NU])
    terms = np.array(
        [
            np.log(weight) + log_density(residuals, 1e-4 * np.eye(NU.size) + added, powers(NU))
            for weight, added in hypotheses
        ]
    )
    return theta, terms[:, :-1] - np.log(len(theta)), logsumexp(terms[:, -1])


def assert_matches(result, theta, terms, null):
    evidence, weights = result.summary["evidence"], np.exp(terms - logsumexp(terms)).sum(axis=0)
    assert evidence["ln_evidence"] == pytest.approx(logsumexp(terms), abs=0.1)
    assert evidence["ln_evidence_no_signal"] == pytest.approx(null, abs=0.1)
    for name, values in zip(PRIORS, theta.T, strict=True):
        edges = np.linspace(*PRIORS[name]["uniform"], 61)
        expected = np.cumsum(np.histogram(values, edges, weights=weights)[0])
        found = (result.posterior[name].ravel()[:, None] < edges[1:]).mean(axis=0)
        assert np.abs(found - expected).max() < 0.03, name


def test_a_signal_or_a_bump(tmp_path):
    path, data = one_spectrum(tmp_path, -0.07 * np.exp(-((NU - 72) ** 2) / (2 * 2.5**2)))
    process = {"amplitude": {"log_uniform": [1e-3, 1]}, "length": {"log_uniform": [2, 12]}}
    result = run(
        config_of(path, {"bump": {"process": process | {"probability": 0.5}}}), tmp_path / "o"
    )
    grid = itertools.product(np.geomspace(1e-3, 1, 81)[1::2], np.geomspace(2, 12, 31)[1::2])
    hypotheses = [(0.5, 0), *((0.5 / 600, a**2 * kernel(NU, length)) for a, length in grid)]
    theta, terms, null = quadrature(data, hypotheses)
    present = 1 - np.exp(logsumexp(terms[0]) - logsumexp(terms))
    assert 0.2 < present < 0.8
    assert_matches(result, theta, terms, null)
    assert result.summary["structure"]["components"]["bump"] == pytest.approx(present, abs=0.03)


def test_several_at_once_from_a_sample_of_hypotheses(tmp_path):
    added = signal(NU, [[-0.1, 75]])[0] + 0.012 * np.sin(NU) + 0.05 * (NU == 70) + 0.03 * (NU == 84)
    path, data = one_spectrum(tmp_path, added)
    components = {
        "ripple": {"process": {"amplitude": 0.01, "length": 40, "period": 6.3, "probability": 0.2}},
        "spikes": {"process": {"amplitude": 0.04, "spikes": 2, "probability": 0.4}},
    }
    result = run(config_of(path, components, sampler={"hypotheses": 100}), tmp_path / "o")
    assert result.summary["structure"]["hypotheses"] <= 100  # of 756
    spikes = [(0.6, 0 * NU), *((0.4 / NU.size, 0.04**2 * unit) for unit in np.eye(NU.size))]
    pairs = [
        (a * b * (1 if i == j else 2), np.diag(first + second))
        for (i, (a, first)), (j, (b, second)) in itertools.combinations_with_replacement(
            enumerate(spikes), 2
        )
    ]
    ripples = [(0.8, 0), (0.2, 0.01**2 * kernel(NU, 40, 6.3))]
    assert_matches(
        result, *quadrature(data, [(a * b, c + d) for a, c in pairs for b, d in ripples])
    )
    assert result.summary["structure"]["kinds"]["spikes"]["channels"][0]["frequency"] == 70


@pytest.mark.parametrize("prior_std", [WIDE, None])
def test_with_fitted_noise_a_gain_and_a_free_ripple(tmp_path, prior_std):
    """A process far under the noise must change nothing, and a real one what a fixed one does."""
    path, _ = one_spectrum(tmp_path, signal(NU, [[-0.2, 75]])[0] + 0.05 * np.sin(NU / 1.2))
    ripple = {"basis": {"kind": "sinusoid", "period": {"uniform": [6, 9]}, "prior_std": 0.05}}

    def posterior(**process):
        components = {"r": ripple} | (
            {"p": {"process": process | {"length": 3}}} if process else {}
        )
        config = config_of(path, components, {"noise_scale": {"log_uniform": [0.3, 9]}})
        config["foreground"]["basis"]["prior_std"] = prior_std
        return hpcsig.build_posterior(config | {"experiment": {"gain_scatter": [1e-8]}})

    plain = posterior()
    theta = plain.prior.draw(np.random.default_rng(0), 30)
    found = posterior(amplitude=1e-7, probability=0.5).log_likelihood(theta)
    np.testing.assert_allclose(found, plain.log_likelihood(theta), rtol=0, atol=1e-3)

    averaged = posterior(amplitude=0.01, probability=0.5)
    theta[:, -1] = averaged.likelihood._noise.level
    each = [plain.log_likelihood(theta), posterior(amplitude=0.01).log_likelihood(theta)]
    expected = logsumexp(each, axis=0, b=0.5)
    np.testing.assert_allclose(averaged.log_likelihood(theta), expected, rtol=1e-3, atol=0.02)


@pytest.mark.parametrize("lags", [None, [1, 0.3]])
def test_ln_l_of_large_data(tmp_path, lags):
    """Their kernels are factorised and weighed by other means. Only two spectra are touched."""
    rng, nu = np.random.default_rng(3), np.linspace(50, 100, 350)
    data = np.c_[[1500, 2500, 1900]] * powers(nu)[0] + rng.normal(0, 0.02, (3, nu.size))
    data += np.c_[[1, 0, 2]] * 0.01 * np.sin(2 * np.pi * nu / 9)
    live = rng.random(data.shape) > 0.1
    np.savez(
        tmp_path / "d.npz", frequencies=nu, data=np.where(live, data, np.nan), error=0 * data + 0.02
    )
    process = {"amplitude": 0.01, "length": 20, "period": 9, "probability": 0.5}
    components = {"p": {"process": process, "spectra": [0, 2], "weights": [1, 2]}}
    config = config_of(tmp_path / "d.npz", components, {"correlation": lags})
    theta, kept = np.array([[-0.01, 70], [-0.03, 80]]), live.ravel()
    residuals = (data - signal(nu, theta)[:, None]).reshape(2, -1)[:, kept]
    noise = np.eye(nu.size) + (0.3 if lags else 0) * sum(np.eye(nu.size, k=k) for k in (-1, 1))
    noise, modes = 0.02**2 * np.kron(np.eye(3), noise), np.kron(np.eye(3), powers(nu))[:, kept]
    added = 0.01**2 * np.kron(np.outer([1, 0, 2], [1, 0, 2]), kernel(nu, 20, 9))
    each = [log_density(residuals, c[np.ix_(kept, kept)], modes) for c in (noise, noise + added)]
    found = hpcsig.build_posterior(config).log_likelihood(theta)
    np.testing.assert_allclose(found, logsumexp(each, axis=0, b=0.5), atol=0.01, rtol=0)
