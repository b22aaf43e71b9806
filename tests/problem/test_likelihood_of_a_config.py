"""ln L from a config, against the Gaussian density of all the data at once."""

import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, toeplitz
from support import ROOT

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.signals import flattened_gaussian

NU = np.arange(50.0, 100.0, 2.5)
X = NU / 75


def log_density(residual, covariance, flat):
    """Of a Gaussian, integrated over the coefficients of the columns `flat` with unit density."""
    inverse = np.linalg.inv(covariance)
    fisher = flat.T @ inverse @ flat
    residual = residual - flat @ np.linalg.solve(fisher, flat.T @ inverse @ residual)
    volume = np.linalg.slogdet(2 * np.pi * covariance)[1] + np.linalg.slogdet(fisher / 2 / np.pi)[1]
    return -(residual @ inverse @ residual + volume) / 2


def trained_prior(curves, noise, terms):
    """The paper's: independent normal weights on the leading noise-weighted modes."""
    root = np.linalg.cholesky(noise)
    whitened = np.linalg.solve(root, curves.T).T
    modes = np.linalg.svd(whitened, full_matrices=False)[2][:terms]
    weights = whitened @ modes.T
    return root @ modes.T, weights.mean(axis=0), weights.std(axis=0)


@settings(max_examples=80)
@given(
    seed=st.integers(0, 10**6),
    spectra=st.integers(1, 3),
    flagged=st.sampled_from([0.0, 0.15]),
    noise=st.sampled_from(["stated", "scaled", "fitted"]),
    correlated=st.sampled_from([None, "lags", "matrix", "matrices"]),
    foreground=st.sampled_from(["flat", "normal", "each", "trained"]),
    ripple=st.sampled_from([None, "fixed", "fixed flat", "free", "free flat", "damped"]),
    on_signal=st.booleans(),
)
def test_equals_the_dense_gaussian(
    seed, spectra, flagged, noise, correlated, foreground, ripple, on_signal
):
    rng, size = np.random.default_rng(seed), len(NU)
    error = rng.uniform(0.03, 0.1, (spectra, size))
    live = (rng.random(error.shape) >= flagged).ravel()
    data = 5 * X**-2.5 + rng.normal(0, 0.1, error.shape)
    signal_weight = np.array([1.0, 0.0, 0.7])[:spectra]
    config = {"signal": {"model": "flattened_gaussian"}, "data": {}}
    values = {"A": rng.uniform(-1, -0.1), "nu0": rng.uniform(60, 90), "w": 15.0, "tau": 2.0}
    mean = np.kron(signal_weight, flattened_gaussian(NU, list(values.values())))[live]
    arrays = {"frequencies": NU, "data": data, "flag": ~live.reshape(data.shape)}
    folder = tempfile.TemporaryDirectory()
    here = Path(folder.name)

    blocks = [np.eye(size)] * spectra
    if correlated == "lags":
        config["data"]["correlation"] = lags = [1, rng.uniform(-0.3, 0.55), 0.12]
        blocks = [toeplitz(np.pad(lags, (0, size - 3)))] * spectra
    elif correlated:
        blocks = [np.corrcoef(rng.normal(size=(size, 3 * size))) for _ in range(spectra)]
        if correlated == "matrix":
            blocks, error = blocks[:1] * spectra, np.tile(error[0], (spectra, 1))
    blocks = [block * np.outer(row, row) for block, row in zip(blocks, error, strict=True)]
    if correlated in ("matrix", "matrices"):
        np.save(here / "c.npy", blocks[0] if correlated == "matrix" else blocks)
        config["data"]["covariance"] = str(here / "c.npy")
    else:
        arrays["error"] = error
    nominal, scale = block_diag(*blocks)[np.ix_(live, live)], 1.0
    if noise == "scaled":
        config["data"]["noise_scale"], nominal = 1.7, 1.7**2 * nominal
    elif noise == "fitted":
        config["data"]["noise_scale"] = {"log_uniform": [0.2, 5]}
        values["noise_scale"] = scale = np.exp(rng.uniform(-1.5, 1.5))
    np.savez(here / "d.npz", signal_weight=signal_weight, **arrays)
    config["data"]["file"] = str(here / "d.npz")

    terms = []  # (columns, means, deviations)
    if foreground == "trained":
        curves = rng.normal(5, 1, (40, spectra, 1)) * X ** rng.normal(-2.5, 0.2, (40, spectra, 1))
        np.savez(here / "f.npz", frequencies=NU, curves=curves)
        config["foreground"] = {"training": {"file": str(here / "f.npz")}, "marginalized_terms": 7}
        terms.append(trained_prior(curves.reshape(40, -1)[:, live], nominal, 7))
    else:
        priors = {
            "flat": {},
            "normal": {"prior_std": 8.0},
            "each": {"prior_std": [3, 0.5, 0.01], "prior_mean": [5, 0.2, -1]},
        }[foreground]
        config["foreground"] = {"basis": {"kind": "linlog", "terms": 3, **priors}}
        modes = np.array([X**-2.5 * np.log(X) ** n for n in range(3)]).T
        prior = (
            np.resize(priors.get(*k), 3 * spectra)
            for k in (("prior_mean", 0), ("prior_std", np.inf))
        )
        terms.append((np.kron(np.eye(spectra), modes)[live], *prior))
    if ripple:
        period, damping = rng.uniform(6, 30), rng.uniform(-1, 3) * (ripple == "damped")
        basis = {"kind": "sinusoid", "period": period}
        if "fixed" not in ripple:
            basis["period"], values["r_period"] = {"uniform": [5, 30]}, period
        if ripple == "damped":
            basis |= {"kind": "damped_sinusoid", "damping": {"normal": [1, 1]}}
            values["r_damping"] = damping
        if "flat" not in ripple:
            basis |= {"prior_std": [0.1, 0.3], "prior_mean": 0.05}
        pattern = signal_weight if on_signal else rng.uniform(0.5, 2, spectra)
        config["components"] = {"r": {"basis": basis, "weights": pattern.tolist()}}
        phase = 2 * np.pi * NU / period
        modes = np.array([np.sin(phase), np.cos(phase)]) * X**-damping
        prior = np.full(2, basis.get("prior_mean", 0)), np.full(2, basis.get("prior_std", np.inf))
        terms.append((np.kron(pattern, modes).T[live], *prior))

    with folder:
        posterior = hpcsig.build_posterior(config)
    found = posterior.log_likelihood([values[name] for name in posterior.names])

    covariance, flat, constant = scale**2 * nominal, np.empty((live.sum(), 0)), 0.0
    for index, (columns, means, deviations) in enumerate(terms):
        mean = mean + columns @ means
        if np.isfinite(deviations).all():
            covariance = covariance + columns * deviations**2 @ columns.T
        else:
            flat = np.hstack([flat, columns])
            if not (index and ripple == "free flat"):  # unit density in the whitened weights
                constant += np.linalg.slogdet(columns.T @ np.linalg.solve(nominal, columns))[1] / 2
    expected = log_density(data.ravel()[live] - mean, covariance, flat) + constant
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-6)


def test_a_fitted_level_equals_that_level_stated_under_a_bright_foreground():
    """TP1's modes span 13 decades, which is beyond a dense calculation."""
    config = read_config(ROOT / "configs/tp1.yaml").document
    config["foreground"] = {"training": {"curves": 200}}
    theta = np.array(list(config["data"]["truth"].values())) * [[1], [1.001]]
    config["data"] |= {"noise_scale": {"log_uniform": [0.1, 10]}, "noise_factor": 0.8}
    fitted = hpcsig.build_posterior(config).log_likelihood(np.c_[theta, [0.8, 0.8]])
    config["data"] |= {"noise_scale": 0.8, "noise_factor": 1}
    stated = hpcsig.build_posterior(config).log_likelihood(theta)
    np.testing.assert_allclose(fitted, stated, rtol=0, atol=1e-3)
