import numpy as np
import pytest
from reference import case_a

from hpcsig import InputError
from hpcsig.linear import (
    analytic_modes,
    bias_statistic,
    fixed_basis,
    train_basis,
    train_foreground,
    train_signal,
)
from hpcsig.linear.basis import basis_from_blocks, compress, compress_leading
from hpcsig.linear.bias import sigma_level


def test_rms_spectra_and_priors_match_the_authors():
    case = case_a()
    signal = train_signal(case.observation, case.signal_training, 28)
    np.testing.assert_allclose(signal.rms, case.signal_rms_spectrum, rtol=1e-6)
    for group, component in enumerate(
        train_foreground(case.observation, case.foreground_curves, 20)
    ):
        basis = component.basis
        np.testing.assert_allclose(basis.rms, case.foreground_rms_spectrum[group], rtol=1e-5)
        np.testing.assert_allclose(
            basis.prior_std**2 * 200 / 199, case.foreground_prior_variance_ddof1[group], rtol=1e-5
        )


@pytest.mark.parametrize("decay", [0.1, 0.4, 0.9], ids=["too faint to square", "faint", "bright"])
def test_the_leading_modes_survive_compression(decay):
    rng = np.random.default_rng(0)
    curves = rng.normal(size=(200, 30)) * decay ** np.arange(30) @ rng.normal(size=(30, 30))
    precision = rng.uniform(0.5, 2, 30) * (np.arange(30) != 7)  # one channel is flagged
    _, values, modes = np.linalg.svd(curves * precision)
    factor = compress_leading(curves[:20] * precision, curves[20:], precision, 12)
    _, found, axes = np.linalg.svd(factor)
    np.testing.assert_allclose(found[:12], values[:12], rtol=1e-4)
    np.testing.assert_allclose(np.abs(axes[:12] @ modes[:12].T), np.eye(12), atol=1e-4)


@pytest.mark.parametrize("decay", [0.4, 0.98], ids=["low rank", "full rank"])
def test_sketched_and_streamed_bases_equal_a_full_svd(decay):
    rng = np.random.default_rng(0)
    curves = (
        rng.normal(size=(400, 300))
        * decay ** np.arange(300)
        @ np.linalg.qr(rng.normal(size=(300, 300)))[0]
    )
    _, values, modes = np.linalg.svd(curves)
    rms = [np.sqrt((values[n:] ** 2).sum() / curves.size) for n in range(13)]
    parts = [compress(curves[:350]), curves[350:]]
    for basis in (
        train_basis(curves, np.ones(300), 12),
        basis_from_blocks(parts, 400, np.ones(300, bool), 12),
    ):
        np.testing.assert_allclose(np.abs(basis.modes @ modes[:12].T), np.eye(12), atol=1e-8)
        np.testing.assert_allclose(basis.rms, rms, rtol=1e-8)


@pytest.mark.parametrize("kind", ["polynomial", "linlog"])
def test_analytic_bases_span_their_formulas(kind):
    frequencies = np.linspace(50, 100, 60)
    x, n = frequencies / 75, np.arange(6)[:, None]
    powers = x**-2.5 * (x if kind == "polynomial" else np.log(x)) ** n
    modes = fixed_basis(analytic_modes(kind, frequencies, 6), np.ones(60)).modes
    np.testing.assert_allclose(powers @ modes.T @ modes, powers, atol=1e-12)


def test_impossible_bases_are_refused():
    with pytest.raises(InputError, match="Ask for 1 to 3"):
        train_basis(np.eye(3, 10), np.ones(10), 4)
    with pytest.raises(InputError, match="mode 1"):
        fixed_basis(np.ones((2, 10)), np.ones(10))


def test_bias_leaves_out_channels_that_cannot_move():
    assert bias_statistic(np.zeros(3), np.array([2.0, -2.0, 0.0]), np.array([1.0, 1.0, 0.0])) == 2


def test_sigma_level_error_is_its_scatter():
    samples = np.abs(np.random.default_rng(0).normal(size=(300, 2000)))
    levels, errors = np.transpose([sigma_level(sample, 95) for sample in samples])
    assert levels.mean() == pytest.approx(1.96, abs=0.01)
    assert errors.mean() == pytest.approx(levels.std(), rel=0.15)
