import numpy as np
import pytest
from support import outside, small

from hpcsig.config import file_keys
from hpcsig.config.source import read_config
from hpcsig.instrument.experiment import Beams, Experiment
from hpcsig.instrument.response import tabulate
from hpcsig.instrument.sky import analytic_sky, unit_vectors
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


def test_haslam_values():
    sky, notes = read_sky(file_keys.SkyMap(map=str(outside("sky/haslam408_nside64.fits"))))
    values = tabulate(sky, POINTINGS, (40, 100))(WIDTHS)
    np.testing.assert_allclose(values[..., 0], HASLAM_I, atol=6e-4)
    np.testing.assert_allclose(np.hypot(values[..., 1], values[..., 2]), HASLAM_P, atol=6e-5)
    assert not notes


def test_analytic_sky_is_near_haslam():
    values = tabulate(analytic_sky(), POINTINGS, (40, 100))(WIDTHS)
    np.testing.assert_allclose(values[..., 0], HASLAM_I, rtol=0.1)


def test_spectra_equal_a_sum_over_the_sky():
    sky, frequencies = analytic_sky(), np.array([50.0, 75.0, 100.0])
    beams = Beams.over(frequencies, (50, 100), np.array([70.0, -20.0]), np.ones(2))
    spectrum = (frequencies / 408) ** -2.5
    experiment = Experiment(tabulate(sky, POINTINGS[2:3], beams.limits), beams, spectrum, 6, "IQUV")
    fwhm = beams.draw(np.random.default_rng(0), 1)
    ours = experiment.foreground(fwhm)[0].reshape(6, 4, 3)

    boresight = unit_vectors(120, 45)
    east = np.cross([0, 0, 1], boresight) / np.cos(np.radians(45))
    theta = np.arccos(sky.directions @ boresight)
    phi = np.arctan2(sky.directions @ east, sky.directions @ np.cross(east, boresight))
    gain = sky.area * np.exp(-4 * np.log(2) * (np.degrees(theta) / fwhm.T) ** 2)
    scale = spectrum / (gain @ (1 + np.cos(theta) ** 2))
    for angle, stokes in zip(np.radians(30 * np.arange(6)), ours, strict=True):
        total = gain @ (sky.temperature * (1 + np.cos(theta) ** 2)) * scale
        linear = -gain @ (sky.temperature * np.sin(theta) ** 2 * np.exp(2j * (phi - angle))) * scale
        np.testing.assert_allclose(
            stokes, [total, linear.real, linear.imag, 0 * total], atol=1e-6 * total.max()
        )


def test_the_look_up_is_far_below_the_noise():
    sky, widths = analytic_sky(), np.linspace(45, 95, 200)
    first, second = (tabulate(sky, POINTINGS, limits)(widths) for limits in ((40, 100), (20, 130)))
    noise = 20 * np.sqrt(24 / (1e6 * 1e5 * 3600))  # at 100,000 hours
    assert np.abs(first - second).max() < 1e-4 * noise


def observe(**changes):
    return build_problem(read_config(small(**changes))).observation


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
