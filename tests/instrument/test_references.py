"""Simulated spectra against those of edges-analysis and croissant."""

import numpy as np
import pytest
from support import DATA, outside

from hpcsig.config.source import read_config
from hpcsig.linear import analytic_modes
from hpcsig.problem.build import build_problem

FREQUENCIES = np.arange(50.0, 101, 2)
BEAMS = DATA / "instruments/beams"
SKY = {"map": DATA / "sky/haslam408_nside64.fits", "uncertainty": "none"}
EDGES = {
    "frequencies": {"step": 2},
    "site": {"latitude": -26.714778, "longitude": 116.605528},
    "date": "2014-01-01",
    "lst": list(range(24)),
    "beam": {"file": BEAMS / "edges_low_feko.txt.gz", "rotation": -6},
    "sky": SKY,
}
DATED = {"lst": None, "date": None, "times": "in the file"}
MOON = DATED | {"site": {"latitude": -23.814, "longitude": 182.258, "body": "moon"}}
HORIZON = DATA / "instruments/horizon_owens_valley_vlba.csv"
OWENS_VALLEY = {
    "site": {"latitude": 37.2317, "horizon": HORIZON},
    "date": None,
    "beam": {"file": "gaussian.npz"},
}
INDEX = DATA / "sky/index_45_408_gsm2016.derived.fits"
TURNED = {"file": BEAMS / "edges_low_45deg_feko.txt.gz", "rotation": -6}


@pytest.mark.parametrize(
    ("name", "changes", "relative", "millikelvin"),
    [
        ("A_edges", {}, 3e-4, 3),
        ("A_edges", DATED, 3e-4, 3),
        ("A_edges", {"lst": None, "gha": [hour - 17.7612 for hour in range(24)]}, 3e-4, 3),
        ("A_edges_4h_bins", {"lst": {"bins": 6}}, 3e-4, 3),
        ("A2_edges_45deg_beam", {"beam": TURNED}, 3e-4, 3),
        ("B_edges", {"sky": SKY | {"spectral_index": INDEX}}, 3e-4, 3),
        ("C_croissant", OWENS_VALLEY, 3e-4, 0.1),
        ("D_croissant", MOON, 6e-4, 6),
        ("D_direct", MOON, 1e-5, 0.1),
    ],
)
def test_other_programs(name, changes, relative, millikelvin, tmp_path, monkeypatch):
    table = np.loadtxt(outside(f"instruments/reference/{name}.csv"), delimiter=",", skiprows=1)
    monkeypatch.chdir(tmp_path)
    if changes is OWENS_VALLEY:
        theta, fwhm = np.arange(91.0), 80 - 0.4 * (FREQUENCIES[:, None, None] - 50)
        gain = np.exp(-4 * np.log(2) * (theta[:, None] / fwhm) ** 2) * np.ones(12)
        np.savez(
            "gaussian", frequencies=FREQUENCIES, theta=theta, phi=30 * np.arange(12), gain=gain
        )
    experiment = EDGES | changes | ({"times": table[:, 1]} if "times" in changes else {})
    config = {
        "experiment": experiment,
        "data": {"truth": "none", "noise_factor": 0},
        "signal": {"model": "flattened_gaussian"},
    }
    difference = build_problem(read_config(config)).dataset.observation.data - table[:, 2:]
    assert np.abs(difference / table[:, 2:]).max() < relative
    smooth = analytic_modes("linlog", FREQUENCIES, 5).T
    left = difference.T - smooth @ np.linalg.lstsq(smooth, difference.T)[0]
    assert 1e3 * np.sqrt(np.mean(left**2)) < millikelvin
