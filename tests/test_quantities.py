"""astropy's quantities are converted or refused throughout the public interface."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import Latitude
from astropy.table import Column
from astropy.time import Time
from support import small

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.instrument import Beam, BeamErrors, Site, SkyModel, Times, drift_scan
from hpcsig.linear import LinearModel, Observation, analytic_modes, train_foreground, train_signal
from hpcsig.signals import Distribution, Prior, flattened_gaussian

NU, ELEVATION, AZIMUTH = np.array([50.0, 75, 100]), np.arange(0.0, 91, 15), np.arange(0.0, 360, 30)
UP = np.radians(ELEVATION)[:, None]
GAIN = np.sin(UP) + np.cos(UP) * (1 + np.cos(np.radians(AZIMUTH))) * NU[:, None, None] / 200
OTHER = {"deg": "rad", "MHz": "GHz", "K": "mK", "hourangle": "rad", "h": "s", "": "%"}


def plain(values, _):
    return values


def quantity(values, unit):
    return (values * u.Unit(unit)).to(OTHER[unit])


def test_a_drift_scan():
    def simulated(q):
        beam = Beam(q(NU, "MHz"), q(ELEVATION, "deg"), q(AZIMUTH, "deg"), GAIN, q(20, "deg"))
        sky = SkyModel.healpix(q(20 + np.arange(12), "K"), q(408, "MHz"), cmb=q(2.7, "K"))
        site = Site(q(-27, "deg"), horizon=[[q(0, "deg"), q(10, "deg")], q([180, 3], "deg")])
        errors = BeamErrors(q(2, "deg"), frequency_scale=q(0.01, ""))
        times, tilt = Times.lst(q([2, 18], "hourangle")), (q(1, "deg"), 0)
        scan = drift_scan(beam, sky, site, times, q(NU, "MHz"), errors=errors, tilt=tilt)
        noise = scan.noise(q(scan.spectra(), "K"), q(25, "MHz"), q(800, "h"))
        return np.array([*scan.training_set(2), noise])

    np.testing.assert_allclose(simulated(quantity), simulated(plain), rtol=1e-9)


def test_sites_and_times():
    assert Site(Latitude("26d42mS")).latitude == pytest.approx(-26.7)
    assert Times.lst([120, 180] * u.min).ranges[:, 0] == pytest.approx([2, 3])
    moment = Time("2026-01-01T00:01:09.184", scale="tt")
    for dates in (moment, [moment], moment + [0] * u.s, [2461041.5 * 24] * u.h):
        assert Times.utc(dates).ranges == pytest.approx(2461041.5, abs=1e-8)
    config = read_config({"experiment": {"date": moment}}).validated()
    assert config.experiment.date == "2026-01-01"


def test_a_linear_fit():
    nu, rng = np.linspace(50, 100, 20), np.random.default_rng(0)
    theta = rng.uniform([-1, 60, 10, 1], [-0.1, 90, 30, 5], (30, 4))
    skies = 1500 * (nu / 75) ** rng.normal(-2.5, 0.02, (30, 1, 1))

    def fitted(q):
        signals = flattened_gaussian(q(nu, "MHz"), theta)
        data = q(skies[0] + signals[0], "K")
        observation = Observation(Column(q(nu, "MHz")), data, q(0.01, "K"))
        signal = train_signal(observation, [q(curve, "K") for curve in signals], 4)
        model = LinearModel(observation, signal, train_foreground(observation, q(skies, "K"), 4))
        ripple = analytic_modes("sinusoid", q(nu, "MHz"), period=q(12, "MHz"))
        return [model.fit().signal_mean, model.fit(data).signal_mean, *ripple]

    np.testing.assert_allclose(fitted(quantity), fitted(plain), atol=1e-8)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Site(-27, horizon=3 * u.m),
        lambda: Beam(NU, ELEVATION, AZIMUTH, GAIN * u.V / u.m),
        lambda: Beam(NU, ELEVATION, AZIMUTH, GAIN * u.dB),
        lambda: SkyModel.healpix(np.ones(12) * u.MJy / u.sr),
        lambda: Observation(NU, np.ones(3) * u.W, 1),
        lambda: flattened_gaussian(NU, [-500 * u.mK, 78, 19, 7]),
        lambda: Distribution("uniform", (-500 * u.mK, 0)),
        lambda: Prior({"A": Distribution("uniform", (-1, 0))}).log_density([[-5]] * u.mK),
        lambda: hpcsig.build_posterior(small(experiment__hours=3 * u.day)),
        lambda: hpcsig.build_posterior(small(data__band=Column([5e7, 9e7], unit="Hz"))),
    ],
)
def test_what_cannot_be_converted_is_refused(call):
    with pytest.raises(hpcsig.InputError, match="quantity in"):
        call()
