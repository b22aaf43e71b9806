"""Released seeds give the observations, coverage fits and training curves that they gave."""

import numpy as np
import pytest
from support import small

from hpcsig.config.source import read_config
from hpcsig.problem.build import build_problem


def ripple(period, **keys):
    return {"basis": {"kind": "sinusoid", "period": period, "prior_std": 0.01}, **keys}


def configs(folder):
    frequencies, file = np.arange(50.0, 101), {"file": str(folder / "curves.npz")}
    np.savez(file["file"], frequencies=frequencies, curves=np.sin(frequencies / np.c_[2:32]) / 100)
    components = {
        "a": ripple(9, fitted=False),
        "b": {"training": file},
        "c": ripple({"uniform": [5, 9]}),
        "d": ripple(4),
        "e": {"training": file, "fitted": False},
        "f": ripple({"uniform": [15, 19]}, fitted=False),
    }
    drift = {"frequencies": {"step": 1}, "site": {"latitude": -27}, "lst": {"bins": 3}}
    return {
        "pointings": small(data__truth=None),
        "systematics": small(
            components=components,
            experiment__gain_scatter=[1e-3, 1e-4],
            data={"noise_scale": {"log_uniform": [0.5, 2]}, "correlation": [1, 0.3]},
        ),
        "drift": small(experiment=drift, foreground={}),
    }


def fingerprint(problem, dataset):
    """One random projection of each, in units of the noise."""
    seen = dataset.observation
    direction = np.random.default_rng(0).normal(size=seen.data.shape) / seen.size**0.5
    curves = (
        seen.data,
        problem.fold(0).realization(5)[2],
        dataset.foreground.training(range(70, 71)),
    )
    return [float((direction * each / seen.error).sum()) for each in curves]


# From version 0.2.0.
RELEASED = {
    "pointings": [-353233.74529103, -347562.11190232, -347253.0653298],
    "systematics": [-352448.05641928, -349516.13807588, -347609.88851777],
    "drift": [665248.57201089, 593178.96014532, 816236.22506401],
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_seed_gives_what_it_gave(name, tmp_path):
    problem = build_problem(read_config(configs(tmp_path)[name]))
    assert fingerprint(problem, problem.dataset) == pytest.approx(RELEASED[name], rel=0, abs=1e-6)


def test_a_key_that_asks_for_nothing_needs_nothing():
    idle = small(components={"a": ripple(9, slow=False, prior_mean=0)})
    idle["data"]["receiver_temperature"] = 0
    assert list(build_problem(read_config(idle)).dataset.systematics.components) == ["a"]


def test_a_gain_without_scatter_still_has_its_modes_counted():
    """A sweep over gains may begin with 0, and its checkpoints hold the counts that follow."""
    config = small(experiment__gain_scatter=[0], foreground={})
    assert build_problem(read_config(config)).dataset.needed_terms > 0
