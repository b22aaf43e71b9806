"""A drift scan from files of its own, through ``check`` and ``simulate``."""

import h5py
import numpy as np
import pytest
from support import outside, write_config

from hpcsig import InputError
from hpcsig.cli import main
from hpcsig.config.source import read_config
from hpcsig.problem.build import build_problem

NU = np.arange(60.0, 101, 4)
BASE = {
    "signal": {"model": "flattened_gaussian", "training": {"curves": 200}},
    "foreground": {"training": {"curves": 64}, "max_terms": 5, "marginalized_terms": 5},
}
KNOWN = {
    "site": {"latitude": -46.9, "longitude": 37.8},
    "sky": {"uncertainty": "none"},
    "beam": {"fwhm_scatter": [0, 0, 0]},
}


def configure(folder, experiment, **data):
    return write_config(folder, BASE | {"experiment": KNOWN | experiment, "data": data})


def problem_of(folder, experiment, **data):
    return build_problem(read_config(configure(folder, experiment, **data)))


@pytest.mark.parametrize(
    ("times", "ranges"),
    [
        ({"lst": {"start": 22, "stop": "2:00", "bins": 2}}, [[22, 24], [24, 26]]),
        ({"gha": {"start": -6, "bins": 2}}, [[-6, 6], [6, 18]]),
        ({"lst": ["12:30", ["23h", "0:15"]]}, [[12.5, 12.5], [23, 24.25]]),
        ({"lst": "12:30"}, [[12.5, 12.5]]),
        ({"gha": "hours.txt"}, [[1.5, 1.5], [3, 3]]),
    ],
)
def test_forms_of_times(tmp_path, times, ranges):
    np.savetxt(tmp_path / "hours.txt", [1.5, 3])
    problem = problem_of(tmp_path, times)
    np.testing.assert_allclose(problem.dataset.schedule.ranges, ranges)
    assert ("experiment.gha" in problem.inputs) == ("hours.txt" in times.values())
    again = build_problem(read_config(problem.settings.document))
    assert np.array_equal(again.dataset.observation.data, problem.dataset.observation.data)


@pytest.mark.parametrize("hours", ["12:75", [30, 180], {"start": "noon", "bins": 2}])
def test_what_is_no_hour_is_refused(tmp_path, hours):
    with pytest.raises(InputError, match=r"experiment\.lst: .*decimal hours"):
        problem_of(tmp_path, {"lst": hours})


def test_check_says_whose_times_it_took(tmp_path, capsys):
    np.savez(tmp_path / "a.npz", nu=NU, data=np.ones((3, 11)), lst=[6.5, 7.5, 8.5], sun=[0, 0, 1])

    def check(experiment):
        config = configure(tmp_path, experiment, file="a.npz", noise=1, columns={"skip": "sun"})
        assert main(["check", str(config)]) == 0
        return capsys.readouterr().out

    printed = check({})
    assert "46.9000 deg S, 37.8000 deg E, on the Earth" in printed
    assert "3 instants, from data.file: LST 6.5, 7.5, 8.5 h" in printed
    assert "sun: skipped" in printed and "taken as instants" in printed
    printed = check({"lst": {"start": 6, "stop": 9, "bins": 3}})
    assert "3 means, from experiment.lst: LST 6 to 7, 7 to 8, 8 to 9 h" in printed
    assert "times in data.file" not in printed
    assert "not those of experiment.lst" in check({"lst": {"bins": 3}})


def test_simulate_gives_the_model_at_the_times_and_channels_of_a_file(tmp_path):
    np.savez(tmp_path / "a.npz", nu=NU, data=np.ones((3, 11)), error=0.5, lst=[2, 7, 18])
    quiet = {"truth": "none", "noise_factor": 0, "exclude": [[87.5, 93]]}
    config = configure(tmp_path, {}, file="a.npz", spectra=[0, 2], **quiet)
    assert main(["simulate", str(config), "-o", str(tmp_path / "out")]) == 0
    grid = {"start": 60, "stop": 100, "step": 4}
    expected = problem_of(tmp_path, {"lst": [2, 18], "frequencies": grid}, **quiet)
    with h5py.File(tmp_path / "out/observation.h5") as file:
        assert file["frequencies"][()].tolist() == [60, 64, 68, 72, 76, 80, 84, 96, 100]
        assert (file["lst"][:, 0].tolist(), set(file["error"][()].flat)) == ([2, 18], {0.5})
        np.testing.assert_allclose(file["data"], expected.dataset.observation.data)


def test_the_prizm_scan_is_cut_and_binned_by_config_alone(tmp_path):
    path = outside("prizm/100MHz_EW_GSM_average.npy")
    experiment = {
        "site": {"latitude": -46.9, "horizon": outside("prizm/PRIZM_100MHz_horizon.npz")},
        "frequencies": {"start": 60, "stop": 120, "step": 2},
        "lst": {"bins": 144},
    }
    cuts = {"exclude": [[87.5, 108]], "spectra": [[36, 107]], "bin": {"times": 6}}
    dataset = problem_of(tmp_path, experiment, file=path, noise=1, **cuts).dataset
    kept = np.r_[:14, 25:31]
    assert dataset.observation.frequencies.tolist() == (60 + 2 * kept).tolist()
    expected = np.load(path)[36:108, kept].reshape(6, 12, -1).mean(axis=1)
    np.testing.assert_allclose(dataset.observation.data, expected)
    np.testing.assert_allclose(dataset.schedule.ranges[:, 0], [6, 8, 10, 12, 14, 16])
