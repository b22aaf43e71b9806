"""Binned data must say what the file's own cells do."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import least_squares

from hpcsig import InputError
from hpcsig.config.file_keys import DataFile
from hpcsig.config.source import read_config
from hpcsig.instrument.times import Times
from hpcsig.problem.build import build_problem
from hpcsig.problem.experiment import time_bins
from hpcsig.readers.spectra.files import read_spectra
from hpcsig.signals import flattened_gaussian

TRUTH = np.array([-0.5, 78.0, 19.0, 7.0])
BASIS = {"basis": {"kind": "linlog", "terms": 5}}
TRAINED = {"training": {"curves": 400}, "max_terms": 20, "marginalized_terms": 20}
SCAN = {
    "site": {"latitude": -26.7},
    "beam": {"fwhm_mean": [70, -15, 4], "fwhm_scatter": [0, 0, 0]},
    "sky": {"uncertainty": [0.1, 0.05, 0.02]},
}


def clumps(rng, shape, longest):
    """Flag a quarter of the cells, in rectangles of up to `longest` cells on each axis."""
    flags = np.zeros(shape, dtype=bool)
    while flags.mean() < 0.25:
        sizes = rng.integers(1, np.add(longest, 1))
        corner = rng.integers(1 - sizes, shape)
        flags[*(slice(max(at, 0), at + size) for at, size in zip(corner, sizes, strict=True))] = 1
    return flags


def problem(path, foreground=BASIS, experiment=None, **data):
    config = {
        "experiment": experiment,
        "data": {"file": str(path), **data},
        "signal": {"model": "flattened_gaussian", "training": {"curves": 200}},
        "foreground": foreground,
    }
    return build_problem(read_config(config))


def build(*arguments, **data):
    return problem(*arguments, **data).dataset


def save(path, rng, nu, sky, error, flags, noise_factor=1, **more):
    data = sky + flattened_gaussian(nu, TRUTH) + noise_factor * error * rng.normal(size=sky.shape)
    np.savez(path, frequencies=nu, data=np.where(flags, 1e5, data), error=error, flag=flags, **more)
    return path


def posterior(dataset):
    """Return the mode and standard deviations of the signal, by dense algebra."""
    seen = dataset.observation
    nu, (spectra, _) = seen.frequencies, seen.data.shape
    if dataset.foreground:  # a Gaussian prior, from the training set
        curves = dataset.foreground.training(range(dataset.foreground.count))
        mean = curves.mean(axis=0)
        modes = seen.whiten(curves - mean).reshape(len(curves), -1).T / len(curves) ** 0.5
        vectors, sizes, _ = np.linalg.svd(modes, full_matrices=False)
        kept = 1 - (1 + sizes**2) ** -0.5
    else:
        mean, powers = 0, nu**-2.5 * np.log(nu / 75) ** np.arange(5)[:, None]
        modes = np.einsum("st,kf->sktf", np.eye(spectra), powers)
        vectors, kept = np.linalg.qr(seen.whiten(modes).reshape(5 * spectra, -1).T)[0], 1

    def residuals(theta):
        left = seen.whiten(seen.data - mean - flattened_gaussian(nu, theta)).ravel()
        return left - vectors @ (kept * (left @ vectors))

    fit = least_squares(residuals, TRUTH, "3-point", x_scale="jac", diff_step=1e-4)
    return fit.x, np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))


def assert_same_posterior(binned, unbinned):
    (mode, width), (expected, expected_width) = posterior(binned), posterior(unbinned)
    assert (np.abs(mode - expected) < 0.3 * expected_width).all()
    np.testing.assert_allclose(width, expected_width, rtol=0.1)


def steep_spectra(path, seed, spectra, channels, noise):
    rng, nu = np.random.default_rng(seed), 50 + 50 * (np.arange(channels) + 0.5) / channels
    hours = 24 * (np.arange(spectra)[:, None] + 0.5) / spectra
    x, hot = np.log(nu / 75), np.cos((hours - 18) * np.pi / 12)
    sky = (nu / 75) ** -2.5 * (2500 + 1000 * hot + 90 * hot * x + 40 * np.sin(hours) * x**3)
    flags = clumps(rng, sky.shape, (max(spectra // 4, 1), channels // (10 if spectra > 1 else 40)))
    return save(path, rng, nu, sky, noise * sky / 2500, flags, lst=hours[:, 0])


def drift_scan(path, seed, spectra, channels, noise, experiment=SCAN, noise_factor=1):
    rng, step = np.random.default_rng(seed), 50 / (channels - 1)
    hours = 24 * (np.arange(spectra) + 0.5) / spectra
    grid = {"start": 50, "stop": 100, "step": step}
    config = {
        "seed": seed + 100,
        "experiment": experiment | {"lst": hours.tolist(), "frequencies": grid},
        "data": {"truth": "none", "noise_factor": 0},
        "signal": {"model": "none"},
        "foreground": BASIS,
    }
    seen = build_problem(read_config(config)).dataset.observation
    flags = clumps(rng, seen.data.shape, (spectra // 4, channels // 10))
    error = noise * seen.data / 2500
    return save(path, rng, seen.frequencies, seen.data, error, flags, noise_factor, lst=hours)


@pytest.mark.parametrize("seed", range(3))
def test_bins_of_one_spectrum_give_its_posterior(tmp_path, seed):
    path = steep_spectra(tmp_path / "a.npz", seed, 1, 2048, 0.004)  # 1 mK in a bin
    assert_same_posterior(build(path, bin={"channels": 16}), build(path))


def test_bins_of_time_lose_nothing_under_a_basis(tmp_path, monkeypatch):
    path = steep_spectra(tmp_path / "a.npz", 0, 24, 256, 0.02)
    unbinned, binned = (
        build(path, exclude=[88, 92]),
        build(path, exclude=[88, 92], bin={"times": 2}),
    )
    assert binned.observation.data.shape == (2, 236)
    (mode, width), (expected, expected_width) = posterior(binned), posterior(unbinned)
    np.testing.assert_allclose(
        [(mode - expected) / width, width / expected_width - 1], 0, atol=0.01
    )
    monkeypatch.setattr(time_bins, "_MOST_CORRELATIONS", 100)
    assert "times too small" in problem(path, bin={"times": 2}).warnings[0]


@pytest.mark.parametrize("seed", range(2))
def test_bins_of_a_drift_scan_give_its_posterior(tmp_path, seed):
    """The beam is uncertain, and the sky is known: the bins then keep nearly all that it says."""
    known = SCAN | {"sky": {"uncertainty": "none"}, "beam": {"fwhm_mean": [70, -15, 4]}}
    path = drift_scan(tmp_path / "a.npz", seed, 48, 128, 0.03, known)
    binned = build(path, TRAINED, known, bin={"channels": 2, "times": 12})
    assert binned.observation.data.shape == (12, 64)
    assert_same_posterior(binned, build(path, TRAINED, known))


def test_bins_under_an_uncertain_sky_are_not_biased(tmp_path):
    known = SCAN | {"sky": {"uncertainty": "none"}}
    path = drift_scan(tmp_path / "a.npz", 0, 48, 128, 0.03, known, noise_factor=0)
    mode, width = posterior(build(path, TRAINED, SCAN, bin={"channels": 2, "times": 12}))
    assert (np.abs(mode - TRUTH) < 0.3 * width).all()


@pytest.mark.parametrize(("reach", "tolerance"), [(2, 1e-6), (0.1, 0.02)])
def test_the_model_is_binned_as_the_data_are(tmp_path, reach, tolerance):
    """Dense times are interpolated, which leaves out the jitter of pixels at the horizon."""
    known, nu = SCAN | {"sky": {"uncertainty": "none"}}, np.arange(50.0, 101, 5)
    rng, hours = np.random.default_rng(0), np.linspace(-reach, reach, 40) % 24
    np.savez(path := tmp_path / "a.npz", frequencies=nu, data=np.ones((40, 11)), lst=hours)
    sky = build(path, TRAINED, known, noise=1).foreground.antenna.simulation.spectra()
    flags, error = clumps(rng, sky.shape, (10, 3)), rng.uniform(1, 2, sky.shape)
    np.savez(path, frequencies=nu, data=sky, error=error, flag=flags, lst=hours)
    binned = build(path, TRAINED, known, bin={"times": 2}, spectra=[[0, 35]])
    weight = (~flags / error**2)[:36].reshape(2, 18, 11)
    expected = np.average(sky[:36].reshape(2, 18, 11), 1, weight)
    np.testing.assert_allclose(binned.observation.data, expected)
    np.testing.assert_allclose(binned.observation.error, weight.sum(axis=1) ** -0.5)
    model = binned.foreground.antenna.simulation.spectra()
    np.testing.assert_allclose(model, expected, rtol=0, atol=tolerance)
    assert np.abs(sky[:36].reshape(2, 18, 11).mean(axis=1) - expected).max() > 1


def test_the_errors_of_bins_are_their_scatter(tmp_path):
    rng, nu = np.random.default_rng(0), np.linspace(50, 100, 400)
    flags = np.tile(clumps(rng, (4, 400), (1, 20)), (500, 1))
    sky = np.tile(1750 * (nu / 75) ** -2.5 + 0.1 * np.sin(nu / 2), (2000, 1))
    path = save(tmp_path / "a.npz", rng, nu, sky, 0.05 + 0 * nu, flags)
    seen = read_spectra(DataFile(file=str(path), bin={"channels": 4})).observation
    at = seen.frequencies
    truth = 1750 * (at / 75) ** -2.5 + 0.1 * np.sin(at / 2) + flattened_gaussian(at, TRUTH)
    pulls = seen.whiten(seen.data - truth).reshape(500, 4, -1)[:, seen.live[:4]]
    assert np.abs(pulls.mean(axis=0)).max() < 0.2
    scatter = pulls.std(axis=0)  # Beside a gap, an error also allows for the unknown slope.
    assert (scatter.max() < 1.15) and np.median(scatter) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("hours", "count", "sizes"),
    [
        (np.arange(48) / 2, 12, [4] * 12),
        ((20 + np.arange(32) / 4) % 24, 4, [8] * 4),  # a night through 0 h
        (np.tile([1.0, 2, 3, 4], 3), 2, [6, 6]),  # three nights
    ],
)
def test_bins_divide_the_time_that_is_covered(hours, count, sizes):
    bins = time_bins.choose_bins(Times.lst(hours), "lst", len(hours), count)
    assert list(map(len, bins)) == sizes
    assert 0 in bins[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"bin": {"times": 5}}, "5 bins, of 4 spectra"),
        ({"bin": {"channels": 32}}, "channels in each bin"),
        ({"bin": {"times": 2}, "group": [0, 0, 1, 1]}, "differ in signal_weight or group"),
        ({"exclude": [[90, 80]]}, "ends before it starts"),
    ],
)
def test_what_cannot_be_binned_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        build(steep_spectra(tmp_path / "a.npz", 0, 4, 40, 0.1), **data)


def test_wide_bins_bring_a_warning(tmp_path):
    path = steep_spectra(tmp_path / "a.npz", 0, 1, 200, 0.1)
    assert not problem(path, bin={"channels": 4}).warnings
    assert "bins of 2 MHz" in problem(path, bin={"channels": 8}).warnings[0]


def test_a_large_file_is_binned_in_pieces(tmp_path):
    nu = np.linspace(50, 100, 8192)
    np.save(path := tmp_path / "a.npy", np.tile(np.float32(1750 * (nu / 75) ** -2.5), (2000, 1)))
    axis, cuts = {"start": 50, "stop": 100}, {"channels": 128, "times": 12}
    tracemalloc.start()
    seen = build(path, noise=1, frequencies=axis, bin=cuts).observation
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 8192  # one copy of its cells
    assert (seen.error**-2).sum() == pytest.approx(2000 * 8192, rel=0.02)
    np.testing.assert_allclose(seen.data[5], 1750 * (seen.frequencies / 75) ** -2.5, atol=2e-4)
