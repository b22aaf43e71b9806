"""Drift scans from plain arrays, against astropy and a direct sum of formulae over pixels."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from hpcsig.errors import InputError
from hpcsig.instrument import Beam, BeamErrors, Site, SkyModel, Times, drift_scan
from hpcsig.instrument.emission import draw_fields
from hpcsig.instrument.site import exposures

FREQUENCIES = np.array([50.0, 61.0, 77.7, 100.0])
SKY = SkyModel.analytic()
SITE = Site(40.0, -110.0)
TIMES = Times.lst([3.0, 19.5], "2020-03-01")


def formula(frequency, elevation, azimuth):
    """A beam that has no symmetry, and is dark at the horizon."""
    up, around = np.radians(elevation), np.radians(azimuth)
    lobes = 0.4 * np.cos(up) * np.sin(around + frequency / 60)
    return np.sin(up) ** 2 * (1 + lobes + 0.3 * np.cos(up) ** 2 * np.cos(2 * around))


def beam(rotation=0.0, scale=1.0, step=5.0):
    axes = np.arange(50, 100.1, 2.5), np.arange(0, 90.1, step), np.arange(0, 360, step)
    frequency, elevation, azimuth = np.meshgrid(*axes, indexing="ij")
    return Beam(*axes, formula(scale * frequency, elevation, azimuth), rotation)


def direct(sky, axes, rotation=0.0, factor=1.0, skyline=lambda azimuth: 0.0):
    south, east, up = axes @ sky.pixels.directions.T
    elevation, azimuth = np.degrees([np.arcsin(up), np.arctan2(east, -south) % (2 * np.pi)])
    nu = FREQUENCIES[:, None]
    gain = formula(nu, elevation, azimuth - rotation) * (elevation > skyline(azimuth))
    galaxy = (sky.pixels.temperature - sky.cmb) * (nu / 408) ** sky.spectral_index * factor
    weights = gain * sky.pixels.area
    return (weights * galaxy).sum(axis=1) / weights.sum(axis=1) + sky.cmb


def instants(site, times):
    return [exposure.axes[0] for exposure in exposures(site, times, 1.0)]


def test_orientations_are_astropys():
    dates = ["1995-06-01T03:00:00", "2019-11-20T17:30:00"]
    place = EarthLocation.from_geodetic(SITE.longitude, SITE.latitude)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        for date, axes in zip(dates, instants(SITE, Times.utc(dates)), strict=True):
            moment = Time(date, location=place)
            frame = AltAz(obstime=moment, location=place)
            local = SkyCoord([180, 90, 0] * units.deg, [0, 0, 90] * units.deg, frame=frame)
            # Aberration and UT1 - UTC, which we leave out, make up to 35 arcseconds.
            assert axes == pytest.approx(local.galactic.cartesian.xyz.value.T, abs=2e-4)
            sidereal = Times.lst(moment.sidereal_time("apparent").hour, date)
            assert instants(SITE, sidereal)[0] == pytest.approx(axes, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_any_date_works_and_the_moon_turns_in_a_month():
    far = Times.utc(["2150-01-01", "2150-01-14T15:51:36", "2150-01-28T07:43:12"])
    first, half, whole = (axes[2] for axes in instants(Site(0, 0, "moon"), far))
    assert first @ half == pytest.approx(-1, abs=1e-4) and first @ whole == pytest.approx(
        1, abs=1e-4
    )
    assert np.linalg.det(instants(SITE, far)) == pytest.approx(1)


def test_spectra_are_the_direct_sums():
    sky = replace(SKY, spectral_index=-2.6 + 0.2 * SKY.pixels.directions[:, 2] ** 2)
    table = [[0, 5], [100, 30], [200, 0]]
    site = replace(SITE, horizon=table)
    found = drift_scan(beam(25.0), sky, site, TIMES, FREQUENCIES).spectra()
    for spectrum, axes in zip(found, instants(site, TIMES), strict=True):
        skyline = lambda azimuth: np.interp(azimuth, *np.transpose(table), period=360)  # noqa: E731
        assert spectrum == pytest.approx(direct(sky, axes, 25.0, skyline=skyline), rel=1e-4)


def test_a_range_is_the_mean_over_it():
    found = drift_scan(beam(), SKY, SITE, Times.lst([[22, 2]]), FREQUENCIES).spectra()
    middles = Times.lst(22 + (np.arange(100) + 0.5) / 25)
    each = drift_scan(beam(), SKY, SITE, middles, FREQUENCIES).spectra()
    assert found[0] == pytest.approx(each.mean(axis=0), rel=1e-5)


def test_an_antenna_leans_the_stated_way():
    leaning = drift_scan(beam(), SKY, SITE, TIMES, FREQUENCIES, tilt=(3, 0)).spectra()
    north = drift_scan(beam(), SKY, replace(SITE, latitude=43.0), TIMES, FREQUENCIES).spectra()
    assert leaning == pytest.approx(north, rel=2e-4)
    equator, later = Site(0.0), Times.lst([3.2, 19.7], "2020-03-01")
    leaning = drift_scan(beam(), SKY, equator, TIMES, FREQUENCIES, tilt=(0, 3)).spectra()
    assert leaning == pytest.approx(
        drift_scan(beam(), SKY, equator, later, FREQUENCIES).spectra(), 2e-4
    )


def test_a_random_sky_is_summed_exactly():
    (curve,) = drift_scan(beam(step=1.0), SKY, SITE, TIMES, FREQUENCIES).draw(
        np.random.default_rng(3), 1
    )
    fields = draw_fields(np.random.default_rng(3), 7)[:, SKY.regions()]
    y = np.log(FREQUENCIES / np.sqrt(50 * 100))[:, None]
    factor = np.exp(
        sum(s * c * y**k for k, (s, c) in enumerate(zip(SKY.uncertainty, fields, strict=True)))
    )
    expected = [direct(SKY, axes, factor=factor) for axes in instants(SITE, TIMES)]
    assert curve == pytest.approx(np.array(expected), rel=2e-5)


def test_fields_are_correlated_on_every_scale():
    fields = draw_fields(np.random.default_rng(0), 4000)
    shared = [np.mean(fields[:, ::128] * fields[:, lag::128]) for lag in (0, 1, 4, 16, 64)]
    assert shared == pytest.approx([1, 0.8, 0.6, 0.4, 0.2], abs=0.03)


class Stated:
    """Stands for a generator, and returns the given normal deviates."""

    def __init__(self, *values):
        self.standard_normal = lambda shape: np.reshape(values, shape)


@pytest.mark.parametrize(
    ("deviates", "true_beam", "tilt"),
    [
        ((-2, 0, 0, 0), {"scale": 0.99}, (0, 0)),
        ((0, 2, 0, 0), {"rotation": 2.0}, (0, 0)),
        ((0, 0, -2, 0), {}, (-1, 0)),
        ((0, 0, 0, 2), {}, (0, 1)),
    ],
)
def test_stated_errors_give_the_beams_that_they_state(deviates, true_beam, tilt):
    known = replace(SKY, uncertainty=())
    scan = drift_scan(beam(), known, SITE, TIMES, FREQUENCIES, errors=BeamErrors(1, 0.5, 0.005))
    true = drift_scan(beam(**true_beam), known, SITE, TIMES, FREQUENCIES, tilt=tilt).spectra()
    missed = np.abs(scan.draw(Stated(*deviates), 1)[0] - true).max()
    assert missed < 2e-3 * np.abs(scan.spectra() - true).max()


def test_draws_spread_as_the_variants_do():
    known, variants = replace(SKY, uncertainty=()), [beam(5.0), beam(scale=1.1)]
    scan = drift_scan(beam(), known, SITE, TIMES, FREQUENCIES, variants)
    each = np.array([drift_scan(v, known, SITE, TIMES, FREQUENCIES).spectra() for v in variants])
    spread = np.sqrt(((each - scan.spectra()) ** 2).mean(axis=0))
    assert scan.training_set(3000).std(axis=0) == pytest.approx(spread, rel=0.05)


def test_a_training_curve_is_the_same_however_it_is_asked_for():
    scan = drift_scan(beam(), SKY, SITE, TIMES, FREQUENCIES)
    whole = scan.training_set(200, seed=5)
    assert np.array_equal(scan.training(range(70, 131), 5), whole[70:131])
    assert len(np.unique(whole[:, 0, 0])) == 200


def test_a_uniform_healpix_sky_of_any_resolution_is_itself():
    sky = SkyModel.healpix(np.full(48, 22.725), spectral_index=np.full(12, 2.4))
    found = drift_scan(beam(), sky, SITE, TIMES, FREQUENCIES).spectra()
    assert found[1] == pytest.approx(20 * (FREQUENCIES / 408) ** -2.4 + 2.725, rel=1e-12)


def test_a_beam_is_never_extended():
    with pytest.raises(InputError, match="never extrapolated"):
        drift_scan(beam(), SKY, SITE, TIMES, [60, 100.1])
    with pytest.warns(UserWarning, match="no gain below"):
        dipping = drift_scan(beam(), SKY, replace(SITE, horizon=-5), TIMES, FREQUENCIES)
    level = drift_scan(beam(), SKY, replace(SITE, horizon=0), TIMES, FREQUENCIES)
    np.testing.assert_array_equal(dipping.spectra(), level.spectra())
