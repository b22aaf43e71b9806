import numpy as np
import pytest
from reference import dipole_integral
from support import outside, small

from hpcsig.config import file_keys
from hpcsig.config.source import read_config
from hpcsig.instrument import SkyModel
from hpcsig.instrument.antennas import Wanted, dual_dipole
from hpcsig.instrument.dipole import Beams
from hpcsig.instrument.products import Readout
from hpcsig.instrument.scan import Effects, simulate
from hpcsig.instrument.site import Exposure
from hpcsig.instrument.sky import analytic_sky, tangent_axes
from hpcsig.problem.build import build_problem
from hpcsig.readers.sky.maps import read_sky

POINTINGS = np.array([[0, 90], [0, -90], [120, 45], [240, -45]], dtype=float)
WIDTHS = np.array([50.0, 70.0, 90.0])
# Direct sums over the pixels of the Haslam map, in K at 408 MHz.
HASLAM_I = [
    [21.715, 23.137, 25.598],
    [20.644, 21.804, 24.204],
    [24.148, 26.621, 28.476],
    [19.094, 21.320, 23.309],
]
HASLAM_P = [
    [0.1631, 0.5109, 1.1547],
    [0.1312, 0.4485, 1.0785],
    [0.1962, 0.0993, 0.6819],
    [0.0306, 0.3652, 1.1797],
]


FREQUENCIES = np.array([50.0, 75.0, 100.0])


def pointed(sky, scatter, angles=1, stokes="IQU", index=-2.5):
    """Beams of WIDTHS in the three channels."""
    beams = Beams.over(FREQUENCIES, (50, 100), np.array([70.0, 20.0]), np.full(2, scatter))
    views = [Exposure(tangent_axes([lon], lat), np.ones(1)) for lon, lat in POINTINGS]
    model = SkyModel(sky, spectral_index=index, cmb=0, uncertainty=())
    readout = Readout(tuple(stokes), angles)
    antenna = dual_dipole(beams, Wanted(readout.summed), np.eye(3), is_exact=True)
    return beams, simulate(antenna, model, FREQUENCIES, views, None, readout, Effects())


def at_408(sky, scatter=0.0):
    return pointed(sky, scatter, index=0.0)[1].spectra().reshape(4, 3, 3).mT


def test_haslam_values():
    sky, notes = read_sky(file_keys.SkyMap(map=str(outside("sky/haslam408_nside64.fits"))))
    values = at_408(sky)
    np.testing.assert_allclose(values[..., 0], HASLAM_I, atol=6e-4)
    np.testing.assert_allclose(np.hypot(values[..., 1], values[..., 2]), HASLAM_P, atol=6e-5)
    assert not notes


def test_analytic_sky_is_near_haslam():
    values = at_408(analytic_sky())
    np.testing.assert_allclose(values[..., 0], HASLAM_I, rtol=0.1)


def test_spectra_equal_a_sum_over_the_sky():
    beams, simulation = pointed(analytic_sky(), 1.0, 6, "IQUV")
    (fwhm,) = beams.draw(np.random.default_rng(0), 1)
    ours = simulation.draw(np.random.default_rng(0), 1).reshape(4, 6, 4, 3)
    total, q, u = np.moveaxis(dipole_integral(analytic_sky(), POINTINGS, fwhm), 2, 0)
    for angle, found in zip(np.radians(30 * np.arange(6)), ours.swapaxes(0, 1), strict=True):
        linear = (q + 1j * u) * np.exp(-2j * angle)
        expected = np.stack([total, linear.real, linear.imag, 0 * total], axis=1)
        np.testing.assert_allclose(
            found / (FREQUENCIES / 408) ** -2.5, expected, atol=1e-6 * total.max()
        )


def test_the_look_up_is_far_below_the_noise():
    exact, *interpolated = (at_408(analytic_sky(), scatter) for scatter in (0.0, 1.0, 4.0))
    noise = 20 * np.sqrt(24 / (1e6 * 1e5 * 3600))  # at 100,000 hours
    assert np.abs(interpolated - exact).max() < 1e-4 * noise


def observe(**changes):
    return build_problem(read_config(small(**changes))).dataset.observation


def test_radiometer_noise():
    quiet, noisy = observe(data__noise_factor=0, data__truth="none"), observe(data__truth="none")
    power = np.repeat(quiet.data[quiet.signal_weight == 1], 3, axis=0)
    np.testing.assert_allclose(quiet.error, power * np.sqrt(4 / (1e6 * 800 * 3600)), rtol=1e-12)
    assert ((noisy.data - quiet.data) / quiet.error).std() == pytest.approx(1, abs=0.1)


def test_noise_keeps_its_shape_across_experiments():
    def shape(**changes):
        noisy, quiet = observe(**changes), observe(**changes, data__noise_factor=0)
        return ((noisy.data - quiet.data) / quiet.error)[quiet.signal_weight == 1]

    np.testing.assert_allclose(
        shape(experiment__hours=1e5, experiment__stokes="I"), shape(), atol=1e-6
    )
