"""Bins of correlated noise, against B C B^T for a B that is found by binning unit spectra."""

import tracemalloc

import numpy as np
import pytest
from scipy.linalg import block_diag, toeplitz
from scipy.stats import multivariate_normal
from support import write_config

import hpcsig
from hpcsig import InputError
from hpcsig.config.source import read_config
from hpcsig.problem.build import build_problem
from hpcsig.problem.measured import read_measured
from hpcsig.readers.spectra import pieces
from hpcsig.signals import flattened_gaussian

NU = np.arange(54.0, 96, 1)[::-1]  # descending, so that the file's order is not the fit's
LAGS = [1, 0.55, 0.12]
THETA = [-0.5, 78.0, 19.0, 7.0]
BASIS = {"basis": {"kind": "linlog", "terms": 3, "prior_std": 8.0}}
CUTS = {"band": [64, 89], "spectra": [[1, 4]]}


class File:
    """Five spectra with uneven errors and flags, and configs that read them."""

    def __init__(self, folder, spectra=5, **arrays):
        rng = np.random.default_rng(1)
        self.path = folder / "data.npz"
        self.error = rng.uniform(0.05, 0.1, (spectra, len(NU)))
        self.flag = rng.random(self.error.shape) < 0.1
        self.flag[:, 20] = True
        self.flag[2, 9:14] = True
        self.data = 5 * (NU / 75) ** -2.5 + self.error * rng.normal(size=self.error.shape)
        self.arrays = {"frequencies": NU, "flag": self.flag, "error": self.error} | arrays
        self.save(self.data)

    def save(self, data):
        np.savez(self.path, data=data, **self.arrays)

    def config(self, foreground=BASIS, experiment=None, **data):
        return {
            "experiment": experiment,
            "data": {"file": str(self.path), **data},
            "signal": {"model": "flattened_gaussian", "training": {"curves": 50}},
            "foreground": foreground,
        }

    def covariance(self, correlations):
        return np.array(correlations) * self.error[:, None] * self.error[..., None]

    def weights(self, config):
        """Return B, (unflagged binned cells, the file's cells), and the binned observation."""
        config = read_config(config).validated()
        binned = read_measured(config, None).observation
        weights = np.zeros((binned.size, self.data.size))
        low, high = config.data.band
        is_used = ~self.flag & (low <= NU) & (high >= NU)
        for cell in np.flatnonzero(is_used):
            self.save(np.eye(self.data.size)[cell].reshape(self.data.shape))
            weights[:, cell] = read_measured(config, None).observation.data[binned.live]
        self.save(self.data)
        return weights, binned


def lagged(lags=LAGS):
    return toeplitz(np.pad(lags, (0, len(NU) - len(lags))))


def covariance_of(observation):
    live = observation.live.ravel()
    units = np.eye(live.size).reshape(-1, *observation.live.shape)
    root = observation.unwhiten(units).reshape(live.size, -1)[:, live]
    return root.T @ root


def dataset_of(config):
    return build_problem(read_config(config)).dataset


@pytest.mark.parametrize("bins", [{"channels": 2}, {"times": 2}, {"channels": 2, "times": 2}])
def test_the_likelihood_is_that_of_the_dense_covariance(tmp_path, monkeypatch, bins):
    monkeypatch.setattr(pieces, "_PIECE", 3 * len(NU))
    file = File(tmp_path)
    weights, binned = file.weights(file.config(bin=bins, **CUTS))
    at = binned.frequencies
    live = binned.live.ravel()
    modes = (at / 75) ** -2.5 * np.log(at / 75) ** np.arange(3)[:, None]
    modes = np.kron(np.eye(len(binned.data)), modes)[:, live]
    signal = np.tile(flattened_gaussian(at, THETA), len(binned.data))[live]

    def check(covariances, scale=1.0, **noise):
        covariance = scale**2 * weights @ block_diag(*covariances) @ weights.T
        density = multivariate_normal(signal, covariance + 8.0**2 * modes.T @ modes)
        posterior = hpcsig.build_posterior(file.config(bin=bins, **CUTS, **noise))
        expected = density.logpdf(weights @ file.data.ravel())
        assert posterior.log_likelihood(THETA) == pytest.approx(expected, abs=1e-5)

    check(file.covariance(lagged()), correlation=LAGS)
    check(file.covariance(lagged()), 1.7, correlation=LAGS, noise_scale=1.7)

    rng = np.random.default_rng(2)
    dense = file.covariance([np.corrcoef(rng.normal(size=(len(NU), 99))) for _ in file.data])
    stored = dense.copy()
    stored[:, 20] = stored[:, :, 20] = np.nan  # a flagged channel needs none
    np.save(tmp_path / "c.npy", stored)
    check(dense, covariance=str(tmp_path / "c.npy"))


def test_one_covariance_for_all_is_its_errors_and_its_lags(tmp_path):
    file = File(tmp_path)
    file.error[:] = file.error[0]
    file.save(file.data)
    np.savez(tmp_path / "c.npz", frequencies=NU, covariance=file.covariance(lagged())[0])
    keys = {"bin": {"channels": 3, "times": 2}, "noise_scale": 2.0, "true_correlation": [1, 0.3]}
    by_matrix = dataset_of(file.config(covariance=str(tmp_path / "c.npz"), **keys))
    by_lag = dataset_of(file.config(correlation=LAGS, **keys))
    np.testing.assert_allclose(by_matrix.observation.data, by_lag.observation.data)
    for noise_of in (lambda d: d.observation, lambda d: d.true_model.noise):
        np.testing.assert_allclose(
            covariance_of(noise_of(by_matrix)), covariance_of(noise_of(by_lag)), atol=1e-9
        )


def test_a_drift_scan_of_products_and_its_true_noise(tmp_path):
    file = File(tmp_path, spectra=6, lst=np.repeat([1.0, 2.0, 3.0], 2))
    scan = {"site": {"latitude": -27}, "products": ["xx", "yy"], "sky": {"uncertainty": "none"}}
    trained = {"training": {"curves": 20}, "max_terms": 3, "marginalized_terms": 3}
    keys = {"bin": {"channels": 2, "times": 2}, "band": [70, 89], "noise_scale": 3.0}
    weights, binned = file.weights(file.config(trained, scan, **keys))
    assert len(binned.data) == 4
    both = dataset_of(
        file.config(trained, scan, correlation=[1, 0.2], true_correlation=LAGS, **keys)
    )
    for noise, lags in ((both.observation, [1, 0.2]), (both.true_model.noise, LAGS)):
        expected = 9 * weights @ block_diag(*file.covariance(lagged(lags))) @ weights.T
        np.testing.assert_allclose(covariance_of(noise), expected, atol=1e-10)


def test_a_bin_that_the_smooth_model_cannot_place_keeps_its_large_error(tmp_path):
    file = File(tmp_path)
    file.flag[0] = np.arange(len(NU)) != 4
    file.save(file.data)
    independent = dataset_of(file.config(bin={"channels": 3})).observation
    correlated = dataset_of(file.config(bin={"channels": 3}, correlation=LAGS)).observation
    assert independent.error[0].min() > 100 * file.error[0, 4]
    assert correlated.error[0].min() == pytest.approx(independent.error[0].min(), rel=0.01)


def test_many_channels_need_no_matrix_of_them_all(tmp_path):
    count, size = 32768, 256
    nu = np.linspace(50, 100, count)
    file = File(tmp_path)
    np.savez(file.path, frequencies=nu, data=[1750 * (nu / 75) ** -2.5] * 2)
    tracemalloc.start()
    binned = dataset_of(file.config(noise=1.0, correlation=LAGS, bin={"channels": size}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.02 * 8 * count**2
    of_long_mean = (1 + 2 * sum(LAGS[1:])) / size
    np.testing.assert_allclose(binned.observation.error[:, 5:-5] ** 2, of_long_mean, rtol=0.01)


def test_noise_that_cannot_be_is_refused_although_its_bins_could(tmp_path):
    file = File(tmp_path)
    bins = {"channels": 4}
    with pytest.raises(InputError, match=r"data\.correlation: .* not positive definite"):
        dataset_of(file.config(bin=bins, correlation=[1, 0.9]))
    no_variance = lagged()
    no_variance[5, 5] = 0
    for matrix, message in (
        (lagged([1, 0.9]), "not positive definite in the file's own"),
        (np.tril(lagged()), "both triangles"),
        (no_variance, "no variance at 90 MHz"),
        (np.eye(11), "has 11 rows, but data.file has 42 channels"),
    ):
        np.save(tmp_path / "c.npy", matrix)
        with pytest.raises(InputError, match=message):
            dataset_of(file.config(bin=bins, covariance=str(tmp_path / "c.npy")))


def test_simulated_bins_are_fitted_as_the_note_says(tmp_path, cli):
    experiment = {"pointings": [[0, 90]], "rotation_angles": 5, "stokes": "I"}
    trained = {"training": {"curves": 60}, "marginalized_terms": 3, "max_terms": 3}
    config = File(tmp_path).config(trained, experiment, bin={"channels": 3}, correlation=LAGS)
    printed = cli("simulate", write_config(tmp_path, config), "-o", tmp_path / "out").out
    assert "give that file as data.covariance too" in " ".join(printed.split())
    path = str(tmp_path / "out/observation.h5")
    again = dataset_of(config | {"data": {"file": path, "covariance": path}})
    expected = covariance_of(dataset_of(config).observation)
    np.testing.assert_allclose(covariance_of(again.observation), expected, rtol=0, atol=1e-12)
