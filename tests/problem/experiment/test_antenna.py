"""Beams, horizons and skies from a config: what is said of them, and which keys apply."""

import numpy as np
import pytest
from support import small, write_config

from hpcsig.config.source import read_config
from hpcsig.config.true_experiment import true_experiment
from hpcsig.errors import InputError
from hpcsig.instrument import Beam, Site, SkyModel, Times, drift_scan
from hpcsig.problem.build import build_problem

THETA, PHI = np.arange(0.0, 181, 2), np.arange(0.0, 360, 15)
DOWN = np.radians(THETA)[:, None]
GAIN = (1 + np.cos(DOWN)) ** 2 * (1 + 0.5 * np.sin(DOWN) * np.sin(np.radians(PHI)))


def saved(folder, gain=GAIN, frequencies=(50, 75, 100), name="beam.npz"):
    arrays = {"frequencies": frequencies, "gain": [gain] * len(frequencies)}
    np.savez(folder / name, theta=THETA[: len(gain)], phi=PHI, **arrays)
    return {"file": str(folder / name)}


def config(beam, horizon=0, sky=(), **data):
    experiment = {
        "frequencies": {"step": 25},
        "site": {"latitude": -27, "horizon": horizon},
        "lst": [2, 18],
        "beam": beam,
        "sky": {"uncertainty": "none", **dict(sky)},
    }
    data |= {"truth": "none", "noise_factor": 0}
    return small(experiment=experiment, data=data, foreground={}, signal__max_terms=None)


def built(*arguments, **keys):
    problem = build_problem(read_config(config(*arguments, **keys)))
    return problem.dataset.observation.data, " ".join(problem.warnings)


def test_check_says_how_the_beam_and_the_horizon_were_read(cli, tmp_path):
    (tmp_path / "h.csv").write_text("az,za,range\n0,88,1\n120,80,1\n240,91,1\n")
    beam = saved(tmp_path) | {"rotation": 10}
    printed = cli("check", write_config(tmp_path, config(beam, "h.csv"))).out
    for words in (
        "az as azimuth in deg, za as zenith angle in deg",
        "h.csv: skipped range",
        "from -1 to 10 degrees; highest at compass azimuth 120",
        "gain as linear power by theta and phi",
        "3 frequencies from 50 to 100 MHz; 91 elevations from -90 to 90 degrees, by 24 azimuths",
        "peak at 75 MHz is at elevation 68, azimuth 280",
    ):
        assert words in printed
    assert "warning" not in printed


def test_a_beam_that_cannot_be_meant_earns_a_warning(tmp_path):
    assert "points down" in built(saved(tmp_path, GAIN[::-1]))[1]
    one_polarisation = GAIN * np.cos(np.radians(PHI)) ** 2
    assert "disagrees with itself" in built(saved(tmp_path, one_polarisation))[1]
    beam = Beam(75, 90 - THETA, PHI, GAIN[::-1])
    with pytest.warns(UserWarning, match="points down"):
        drift_scan(beam, SkyModel.analytic(uncertainty=()), Site(0), Times.lst(0), 75)


def test_a_half_sky_beam_has_no_gain_below_its_plane(tmp_path):
    beam = saved(tmp_path, GAIN[:46])
    found, warnings = built(beam, [[0, 6], [120, -2], [240, -2]])
    expected, none = built(beam, [[0, 6], [90, 0], [270, 0]])
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert "no gain below" in warnings and not none
    with pytest.raises(InputError, match="raise the site's horizon to -4"):
        built(saved(tmp_path, GAIN[:48]), -10)


def test_an_achromatic_beam(tmp_path):
    expected, _ = built(several := saved(tmp_path))
    beam = saved(tmp_path, frequencies=[60], name="one.npz")
    found, warnings = built(beam | {"achromatic": True})
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    assert not warnings
    with pytest.raises(InputError, match="set `achromatic`"):
        built(beam)
    with pytest.raises(InputError, match="has one frequency, but this has 3"):
        built(several | {"achromatic": True})
    one, sky = Beam(60, 90 - THETA, -PHI, GAIN, achromatic=True), SkyModel.analytic(uncertainty=())
    scan = drift_scan(one, sky, Site(-27), Times.lst([2, 18]), [50, 75, 100])
    np.testing.assert_allclose(scan.spectra(), expected, rtol=1e-12)


def test_idle_keys_are_named(tmp_path):
    sky = {"frequency": 150, "units": "mK", "dataset": "I", "ordering": "RING"}
    _, warnings = built(saved(tmp_path) | {"feed": "y"}, sky=sky)
    for name in ("beam.feed", *(f"sky.{key}" for key in sky)):
        assert f"experiment.{name} applies to" in warnings


def test_a_true_gaussian_under_a_fit_with_a_beam_file(tmp_path):
    gaussian = {"fwhm_mean": [60], "fwhm_scatter": [0]}
    beam = saved(tmp_path) | {"uncertainty": {"rotation": 1}}
    found, _ = built(beam, experiment={"beam": gaussian})
    np.testing.assert_array_equal(found, built(gaussian)[0])


def test_a_true_map_leaves_the_fits_dataset():
    stated = config(
        {}, sky={"map": "a.fits", "dataset": "Q"}, experiment={"sky": {"map": "b.fits"}}
    )
    assert true_experiment(read_config(stated).validated()).sky.dataset is None


@pytest.mark.parametrize(
    "change",
    [
        "site.latitude=26d42mS",
        "site.latitude=-26:42:53",
        "site.longitude=1:30",
        "site.horizon=5 deg",
        "site.horizon=[[0, 5d], [180, 2d]]",
        "beam.rotation=6°",
    ],
)
def test_an_angle_is_in_decimal_degrees(tmp_path, change):
    with pytest.raises(InputError, match="decimal degrees"):
        read_config(write_config(tmp_path, config({})), [f"experiment.{change}"]).validated()


def test_a_map_in_the_other_ordering_earns_a_warning_in_python():
    with pytest.warns(UserWarning, match="smooth only in RING"):
        SkyModel.healpix(np.linspace(20, 40, 3072), nested=True)
