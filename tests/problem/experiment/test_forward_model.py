"""The signal's way through the instrument, and stages that nothing else knows of."""

from dataclasses import dataclass

import h5py
import numpy as np
import pytest
from support import FG1, assert_recovered, run, small, write_config

from hpcsig.config.source import read_config
from hpcsig.instrument.stages import Measurement
from hpcsig.problem.build import build_problem
from hpcsig.problem.experiment import forward_model
from hpcsig.streams import Purpose

HILL = [[0, 0], [59, 0], [60, 30], [120, 30], [121, 0]]


def under_a_hill(**changes):
    experiment = {
        "site": {"latitude": -27, "horizon": HILL},
        "lst": [0, 8, 16],
        "stokes": "IQU",
        "sky": {"uncertainty": "none", "cmb": 0},
        "beam": {"fwhm_mean": [110, -20], "fwhm_scatter": [0.3, 0.3]},
    }
    return small(experiment=experiment, foreground={}, calibration__realizations=0, **changes)


def observed(config):
    return build_problem(read_config(config))


def test_the_signal_leaks_into_q_and_u_as_a_uniform_sky_does():
    quiet = {"data__noise_factor": 0, "experiment__beam__fwhm_scatter": [0, 0]}
    problem = observed(under_a_hill(**quiet))
    seen, response = problem.dataset.observation.data, problem.dataset.observation.response
    none = observed(under_a_hill(**quiet, data__truth="none")).dataset.observation.data
    np.testing.assert_allclose(seen - none, response * problem.true_signal, atol=1e-10)

    # A direct sum of a uniform sky, with azimuth counted from the antenna's axis to the north.
    elevation, azimuth = np.meshgrid(np.arange(0.1, 90, 0.2), np.arange(0.25, 360, 0.5))
    is_open = elevation > np.interp(azimuth, *np.transpose(HILL))
    theta = np.radians(90 - elevation)
    for channel, width in ((0, 130), (-1, 90)):
        gain = is_open * np.sin(theta) * np.exp(-4 * np.log(2) * (np.degrees(theta) / width) ** 2)
        q = -(gain * np.sin(theta) ** 2 * np.cos(np.radians(2 * azimuth))).sum()
        expected = q / (gain * (1 + np.cos(theta) ** 2)).sum()
        assert abs(expected) > 0.005
        np.testing.assert_allclose(response[:, channel], [1, expected, 0] * 3, atol=2e-4)


def test_a_fit_of_the_simulated_files_keeps_the_leak(cli, tmp_path):
    cli("simulate", write_config(tmp_path, under_a_hill()), "-o", tmp_path / "made")
    with h5py.File(tmp_path / "made/observation.h5") as file:
        response = file["signal_response"][:]
    assert np.abs(response[1]).min() > 0.005
    data = {"file": str(tmp_path / "made/observation.h5")}
    training = {"training": {"file": str(tmp_path / "made/foreground_training.h5")}}
    from_files = observed(small(experiment={}, data=data, foreground=training))
    np.testing.assert_array_equal(from_files.dataset.observation.response, response)
    result = run(under_a_hill(data=data), tmp_path / "fit")
    np.testing.assert_allclose(result["observed_data/response"], response)
    assert_recovered(result, FG1)


@dataclass(frozen=True)
class Loss:
    """A fifth of the sky is replaced by 300 K, and the fraction is uncertain."""

    name, purpose, parameters, scatter = "loss", Purpose.FIT, (), np.array([1e-3])

    def __call__(self, seen, values):
        kept = 0.8 + values[:, :, None]
        foreground, system = (kept * t + (1 - kept) * 300 for t in (seen.foreground, seen.system))
        return Measurement(foreground, kept * seen.response, system)


def test_a_new_stage_needs_only_its_line_in_the_table(monkeypatch, tmp_path):
    config = small(experiment__stokes="I", experiment__gain_scatter=[1e-3])
    plain = observed(config).dataset.observation
    stages = {"hours": lambda *_: Loss()} | forward_model.STAGES
    monkeypatch.setattr(forward_model, "STAGES", stages)
    lossy = observed(config).dataset.observation
    np.testing.assert_allclose(lossy.response, 0.8)
    assert lossy.data == pytest.approx(0.8 * plain.data + 60, rel=0.01)
    assert lossy.error / lossy.data == pytest.approx(plain.error / plain.data, rel=0.01)
    result = run(config | {"calibration": {"realizations": 0}}, tmp_path)
    assert result.summary["fit"]["adequate"]
    assert_recovered(result, FG1)
