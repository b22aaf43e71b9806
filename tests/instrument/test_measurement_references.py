"""Products, the ground, loss and the ionosphere, against pyuvsim and direct sums."""

from functools import cache, partial

import numpy as np
import pytest
from support import DATA, outside

from hpcsig.config.file_keys import SkyMap
from hpcsig.config.source import read_config
from hpcsig.instrument import Ground, Ionosphere, Loss, Site, SkyModel, Times, drift_scan
from hpcsig.linear import analytic_modes
from hpcsig.problem.build import build_problem
from hpcsig.readers.beams.files import read_beam
from hpcsig.readers.sky.horizon import read_horizon
from hpcsig.readers.sky.maps import read_sky

HASLAM = {"map": DATA / "sky/haslam408_nside64.fits", "uncertainty": "none"}
IQU = HASLAM | {"map": DATA / "measurement/polarised_sky_408MHz_nside32.fits"}
KNOWN = {"uncertainty": "none"}
BLADE = {"file": DATA / "measurement/lwa_blade.beamfits", "rotation": 111}
ONE_FEED = BLADE | {"file": DATA / "measurement/lwa_blade_efield.npz", "y_feed": "turned"}


def rows_of(name, *words):
    """Return the numbers in the rows that begin with `words`."""
    lines = [line.split(",") for line in outside(f"measurement/{name}.csv").read_text().split()]
    return np.array([row[len(words) :] for row in lines if row[: len(words)] == [*words]], float)


@cache
def haslam():
    pixels, _ = read_sky(SkyMap(map=str(outside("sky/haslam408_nside64.fits"))))
    return SkyModel(pixels, uncertainty=())


def nominal(**experiment):
    data = {"truth": "none", "noise_factor": 0}
    config = {"experiment": experiment, "data": data, "signal": {"model": "flattened_gaussian"}}
    return build_problem(read_config(config)).dataset.observation


@pytest.mark.parametrize(
    ("name", "sky", "beam"),
    [
        ("haslam", HASLAM, BLADE),
        ("polarised", IQU | {"polarization": KNOWN | {"from_map": True}}, BLADE),
        (
            "faraday",
            IQU | {"polarization": KNOWN | {"from_map": True, "faraday_depth": 0.1}},
            ONE_FEED,
        ),
    ],
)
def test_products_are_pyuvsims(name, sky, beam):
    rows = rows_of("polarised_A", name)
    hours, frequencies = np.unique(rows[:, 0]), np.arange(50, 101, 5)
    found = nominal(
        frequencies={"start": frequencies[0], "stop": frequencies[-1], "step": 5},
        site={"latitude": 34.0689, "longitude": -107.6284},
        date="2024-03-01",
        lst=hours.tolist(),
        beam=beam,
        products=["xx", "yy", "re_xy", "im_xy"],
        sky=sky,
    ).data.reshape(len(hours), 4, -1)
    found = found[np.searchsorted(hours, rows[:, 0]), :, np.searchsorted(frequencies, rows[:, 2])]
    for expected in (rows[:, 3:7], rows[:, 7:]):
        worst = np.abs((found - expected) / expected[:, :2].mean(axis=1, keepdims=True)).max()
        assert worst < 5e-4


def test_the_ground_and_loss():
    frequencies, hours = np.arange(35.0, 51), rows_of("ground_A", "flat", "direct")[:, 0]
    beam = read_beam(str(outside("instruments/beams/hfss_lusee") / "GainPlot_*")).beam
    skyline = read_horizon(outside("instruments/horizon_owens_valley_vlba.csv")).rows
    beam.rotation, efficiency = 25, np.c_[frequencies, 0.8 + 0.01 * (frequencies - 35)]
    for case, horizon, stages in (
        ("flat", 0, {}),
        ("skyline", skyline, {}),
        ("two_temperatures", skyline, {"ground": Ground(300, 250)}),
        ("lossy", skyline, {"loss": Loss(efficiency, 290)}),
    ):
        where = Site(37.2317, horizon=horizon), Times.lst(hours), frequencies
        scan = drift_scan(beam, haslam(), *where, **{"ground": Ground(300)} | stages)
        np.testing.assert_allclose(scan.spectra(), rows_of("ground_A", case, "direct")[:, 2:], 1e-3)
        if not stages:
            blocked = rows_of("ground_A_fractions", case, "direct")
            assert np.abs(1 - scan.response() - blocked).max() < 5e-4


def test_the_ionosphere():
    frequencies, none = np.arange(50.0, 101, 2), rows_of("ionosphere_A", "none")
    beam = read_beam(str(outside("instruments/beams/edges_low_feko.txt.gz"))).beam
    beam.rotation, times = -6, Times.lst(none[:, 0], "2014-01-01")
    scan = partial(drift_scan, beam, haslam(), Site(-26.714778), times, frequencies)
    without, smooth = scan().spectra(), analytic_modes("linlog", frequencies, 5).T
    np.testing.assert_allclose(without, none[:, 2:], rtol=3e-4)
    cases = {"absorption": {"plasma_frequency": 0}, "refraction": {"optical_depth": 0}, "both": {}}
    for case, keys in cases.items():
        found = scan(ionosphere=Ionosphere(**keys)).spectra()
        expected = rows_of("ionosphere_A", case)
        np.testing.assert_allclose(found, expected[:, 2:], rtol=3e-4)
        gap = ((found - without) - (expected - none)[:, 2:]).T
        left = gap - smooth @ np.linalg.lstsq(smooth, gap)[0]
        assert np.abs(gap).max() < 0.05
        assert np.sqrt(np.mean(left**2, axis=0)).max() < 0.3e-3
