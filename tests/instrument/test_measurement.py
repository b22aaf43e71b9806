"""Every stage at once, against an integral with no pixels, tables or Stokes angles."""

from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from astropy_healpix import HEALPix

from hpcsig import InputError
from hpcsig.instrument import (
    Beam,
    BeamErrors,
    Ground,
    Ionosphere,
    Loss,
    Polarization,
    Site,
    SkyModel,
    Times,
    drift_scan,
)
from hpcsig.instrument.antennas import dual_dipole
from hpcsig.instrument.dipole import Beams
from hpcsig.instrument.pattern import mounting
from hpcsig.instrument.products import PRODUCTS, Readout
from hpcsig.instrument.scan import Effects, simulate
from hpcsig.instrument.site import exposures
from hpcsig.instrument.sky import tangent_axes

NU, TURN = np.array([50.0, 62.0, 80.0]), 111.0
SITE = Site(34.0, horizon=[[0, -3], [70, 12], [200, 4], [300, -1]])
TIMES = Times.lst([3.0, 18.0])
STAGES = {
    "ionosphere": Ionosphere(0.02, 500, 7),
    "ground": Ground(300, 250),
    "loss": Loss([[40, 0.7], [90, 0.95]], 290),
}


def spherical(theta, phi):
    """Return the unit vectors of increasing theta, phi and radius, (3, ..., 3)."""
    return np.moveaxis(tangent_axes(*np.broadcast_arrays(phi, 90 - theta)), -2, 0)


def lopsided(nu, theta, phi):
    """Two unlike feeds, as (2, ..., 3): elliptical dipoles under a pattern with a back lobe."""
    n = spherical(theta, phi)[2]
    shape = 1.3 + n[..., 2] + 0.2 * (nu / 50) * n[..., 0]
    wires = np.array([[1, 0.2j, 0.1], [0.15, 1.4, -0.2j * nu / 50]])
    return np.array([shape[..., None] * (w - n * (n @ w)[..., None]) for w in wires])


def dipoles(nu, theta, phi):
    n, shape = spherical(theta, phi)[2], np.exp(-2 * np.log(2) * (theta / 120) ** 2)
    return np.array([shape[..., None] * (w - n * (n @ w)[..., None]) for w in np.eye(2, 3)])


@cache
def beam():
    theta, phi = np.arange(0.0, 181, 3), np.arange(0.0, 360, 3)
    fields = np.stack([lopsided(nu, theta[:, None], phi) for nu in NU], axis=1)
    parts = ((fields * unit).sum(axis=-1) for unit in spherical(theta[:, None], phi)[:2])
    return Beam.from_fields(NU, theta, phi, *parts, TURN)


def brightness(n):
    return 25 + 10 * n[..., 0] + 12 * n[..., 1] * n[..., 2]


def vibration(n):
    """The polarised part's electric vector, whose square is in K at 408 MHz."""
    vector = np.stack([1 + n[..., 1], 0.5 - n[..., 2], n[..., 0]], axis=-1)
    return vector - n * (vector * n).sum(axis=-1, keepdims=True)


def depth(n):
    return 0.02 + 0.02 * n[..., 2]


@cache
def maps():
    lon, lat = (angle.deg for angle in HEALPix(64).healpix_to_lonlat(np.arange(12 * 64**2)))
    south, east, n = spherical(90 - lat, lon)
    stokes = (vibration(n) * (south + 1j * east)).sum(axis=-1) ** 2
    sky = SkyModel.healpix(brightness(n), uncertainty=())
    return sky, Polarization.healpix(stokes.real, -stokes.imag, "iau", depth(n), "none")


def integral(fields):
    """Return xx, yy and the two parts of xy, (times, 4, F), through all of `STAGES`."""
    azimuth, (nodes, weights) = np.arange(1.0, 360, 2)[:, None], np.polynomial.legendre.leggauss(24)
    top = SITE.skyline(azimuth)
    edges = [-90 + 0 * top, np.minimum(top, 0), top, top + 15, 90 + 0 * top]
    spans = [(low, high - low) for low, high in pairwise(edges)]
    theta = 90 - np.hstack([low + span * (nodes + 1) / 2 for low, span in spans])
    area = np.hstack([span * weights for _, span in spans]) * np.sin(np.radians(theta))
    part, found = np.arange(96) // 24, np.zeros((2, 4, len(NU)))
    views = enumerate(exposures(SITE, TIMES, 1))
    for (time, exposure), (channel, nu) in product(views, enumerate(NU)):
        field = fields(nu, theta, TURN - azimuth)
        x, y = np.stack(
            [(field * u).sum(axis=-1) for u in spherical(theta, TURN - azimuth)[:2]], -1
        )
        p, index = 6371 * np.sin(np.radians(theta)), np.sqrt(1 - (7 / nu) ** 2)
        bent = sum(
            s * (np.arcsin(p / index / r) - np.arcsin(p / r)) for s, r in ((1, 6571), (-1, 6771))
        )
        *axes, n = spherical(theta + np.degrees(bent), 180 - azimuth) @ exposure.axes[0]
        turn = depth(n)[..., None] * (299.792458 / nu) ** 2  # from north to east, as the IAU has it
        turned = vibration(n) * np.cos(turn) - np.cross(n, vibration(n)) * np.sin(turn)
        v, scale = np.stack([(turned * axis).sum(axis=-1) for axis in axes], -1), (nu / 408) ** -2.5
        kept = np.exp(-0.02 * (75 / nu) ** 2 / np.sqrt(1 - (p / 6446) ** 2))
        sky = kept * ((brightness(n) - 2.725) * scale + 2.725) + (1 - kept) * 500
        seen = []
        for a, b in ((x, x), (y, y), (x, y)):
            power = (a * b.conj()).sum(axis=-1)
            linear = (
                2 * (a * v).sum(axis=-1) * (b.conj() * v).sum(axis=-1)
                - (v * v).sum(axis=-1) * power
            )
            total = np.choose(
                part.clip(0, 2), [300 * power, 250 * power, sky * power + kept * scale * linear]
            )
            norms = [(area * np.abs(feed**2).sum(axis=-1)).sum() for feed in (a, b)]
            seen.append((area * total).sum() / np.sqrt(np.prod(norms)))
        efficiency = 0.7 + 0.005 * (nu - 40)
        found[time, :, channel] = efficiency * np.array([*np.real(seen), seen[2].imag])
        found[time, :2, channel] += (1 - efficiency) * 290
    return found


def scan(sky=None, **stages):
    return drift_scan(beam(), sky or maps()[0], SITE, TIMES, NU, **stages)


def assert_close(found, expected, tolerance):
    found = found.reshape(expected.shape)
    assert np.abs((found - expected) / expected[:, :1]).max() < tolerance


def test_every_stage_at_once():
    expected = integral(lopsided)
    found = scan(products=PRODUCTS, polarization=maps()[1], **STAGES)
    assert_close(found.spectra(), expected, 1e-4)
    assert list(found.contributions) == ["sky", "ionosphere", "polarization", "ground", "loss"]
    np.testing.assert_allclose(sum(found.contributions.values()), found.spectra())
    np.testing.assert_allclose(found.contributions["sky"], scan(products=PRODUCTS).spectra(), 1e-6)
    xx, yy, real, imaginary = expected.swapaxes(0, 1)
    stokes = np.stack([(xx + yy) / 2, (xx - yy) / 2, real, imaginary], axis=1)
    assert_close(scan(products="IQUV", polarization=maps()[1], **STAGES).spectra(), stokes, 1e-4)
    assert_close(scan(polarization=maps()[1], **STAGES).spectra(), expected[:, :1], 1e-4)


def test_the_dual_dipole_has_the_fields_of_two_short_dipoles():
    (sky, polarization), widths = maps(), Beams.over(NU, (50, 80), np.array([120.0]), np.ones(1))

    def spectra(readout, effects, site=SITE):
        antenna = dual_dipole(widths, effects.wanted(readout), mounting(TURN))
        return simulate(
            antenna, sky, NU, exposures(site, TIMES, 1), site, readout, effects
        ).spectra()

    products, whole = Readout(PRODUCTS, of_feeds=True), Effects(polarization, **STAGES)
    assert_close(spectra(products, whole), integral(dipoles), 1e-4)
    level = Effects(polarization), Site(34.0)
    xx, yy, real, _ = spectra(products, *level).reshape(2, 4, -1).swapaxes(0, 1)
    stokes = np.stack([(xx + yy) / 2, (xx - yy) / 2, real], axis=1)
    assert_close(spectra(Readout(tuple("IQU")), *level), stokes, 1e-4)


def test_a_uniform_sky_among_things_at_its_own_temperature_is_unchanged():
    sky = SkyModel.healpix(np.full(12, 300.0), spectral_index=0, uncertainty=())
    same = {"uncertainty": {"temperature": 0}}
    stages = {
        "ionosphere": Ionosphere(temperature=300, **same),
        "ground": Ground(300, **same),
        "loss": Loss(0.8, 300, **same),
    }
    found = scan(sky, products=["xx", "yy"], errors=BeamErrors(1, 1), **stages)
    np.testing.assert_allclose(found.spectra(), 300, rtol=1e-12)
    np.testing.assert_allclose(found.training_set(20), 300, rtol=1e-12)


def test_the_signal_goes_through_every_stage_as_a_uniform_sky_does():
    cold, warm = (
        scan(SkyModel.healpix(np.full(12, t), 408, 0, uncertainty=()), products=PRODUCTS, **STAGES)
        for t in (10.0, 11.0)
    )
    np.testing.assert_allclose(cold.response(), warm.spectra() - cold.spectra(), atol=1e-11)
    assert cold.response().max() < 0.85 and np.abs(cold.response()[2::4]).min() > 0.01


class Steady:
    """A generator whose every normal draw is 1."""

    standard_normal = staticmethod(np.ones)


def test_a_draw_is_the_measurement_with_the_drawn_values():
    nominal = scan(products=PRODUCTS, **STAGES)
    drawn = nominal.measure(Steady(), 1)
    y, kept = np.log(NU / np.sqrt(50 * 80)), 0.7 + 0.005 * (NU - 40)
    efficiency = 1 / (1 + (1 / kept - 1) * np.exp(0.1 * (1 + y + y * y)))
    exact = scan(
        products=PRODUCTS,
        ionosphere=Ionosphere(*np.array([0.02, 500, 7]) * np.exp(1.7 * np.array([0.5, 0.3, 0.2]))),
        ground=Ground(310, 260),
        loss=Loss(np.c_[NU, efficiency], 300),
    )
    for name in ("foreground", "response"):
        before, found, after = (
            getattr(x, name)[0] for x in (nominal.nominal(), drawn, exact.nominal())
        )
        assert (np.abs(found - after) < 0.01 * np.abs(after - before).max(axis=0)).all()


def test_an_uncertain_sky_goes_through_the_drawn_stages_too():
    sky, polarization = maps()
    factor = np.exp(0.2 * np.sqrt(5))  # of the five scales of a field
    brighter = replace(sky.pixels, temperature=2.725 + factor * (sky.pixels.temperature - 2.725))
    stokes = replace(polarization.stokes, temperature=factor * polarization.stokes.temperature)
    drawn, exact = (
        scan(each, products=PRODUCTS, polarization=its, **STAGES).measure(Steady(), 2).foreground
        for each, its in (
            (replace(sky, uncertainty=[0.2]), polarization),
            (replace(sky, pixels=brighter), replace(polarization, stokes=stokes)),
        )
    )
    np.testing.assert_allclose(drawn, exact, atol=1e-3)


def test_the_ionosphere_changes_with_time():
    ionosphere = Ionosphere(plasma_frequency=0, uncertainty={"temperature": 0})
    found = scan(ionosphere=ionosphere).measure(np.random.default_rng(1), 2000)
    logs = np.log(-np.log(found.response[:, :, -1]))
    np.testing.assert_allclose(np.cov(logs.T), 0.25 * (1 + 0.49 * np.eye(2)), rtol=0.12)


def test_a_random_sky_is_averaged_over_each_channel():
    def curves(channels, **keys):
        sky = Polarization.random(0.01, **keys)
        found = drift_scan(beam(), maps()[0], SITE, TIMES, channels, polarization=sky)
        return found.training_set(64) - replace(found, polarised=None).spectra()

    wide, narrow = curves([60, 62]), curves(np.arange(59.05, 63, 0.1))
    means = narrow.reshape(64, 2, 2, 20).mean(axis=3)
    assert np.std(wide - means) < 0.08 * wide.std() < np.std(narrow[..., 10::20] - means) / 3
    known = curves([60, 62], uncertainty="none")
    assert np.ptp(known, axis=0).max() < 1e-9 and known.std() > 0.1 * wide.std()


def test_noise():
    found = scan(products=PRODUCTS, receiver_temperature=200, **STAGES)
    spectra, root = found.spectra(), np.sqrt(2e6 * 3600 * 400)
    xx, yy = spectra[::4] + 200, spectra[1::4] + 200
    expected = np.stack([xx, yy, *[np.sqrt(xx * yy / 2)] * 2], axis=1) / root
    np.testing.assert_allclose(found.noise(spectra, 2, 800), expected.reshape(8, -1))
    some = scan(products=["im_xy", "yy"], receiver_temperature=200, divided_by=NU, **STAGES)
    np.testing.assert_allclose(
        some.noise(some.spectra(), 2, 800) * NU, expected[:, 3:0:-2].reshape(4, -1)
    )
    stokes = scan(products="IQ", receiver_temperature=200, **STAGES)
    np.testing.assert_allclose(
        stokes.noise(stokes.spectra(), 2, 800)[1::2], np.hypot(xx, yy) / 2 / root
    )


def test_the_shortfall_of_a_beam_over_soil_is_ground():
    elevation, azimuth = np.arange(0.0, 91, 3), np.arange(0.0, 360, 30)
    gain = 2.4 * np.sin(np.radians(elevation))[:, None] * np.ones(12)  # 0.6 of 4 pi

    def response(gain, **keys):
        half = Beam(60, elevation, azimuth, gain, achromatic=True)
        return drift_scan(half, maps()[0], Site(0), TIMES, NU, ground=Ground(**keys)).response()

    np.testing.assert_allclose(response(gain), 1)
    np.testing.assert_allclose(response(gain, shortfall=True), 0.6, rtol=1e-4)
    for wrong in (gain * 60, gain / gain.max()):
        with pytest.raises(InputError, match="not the gain over an isotropic"):
            response(wrong, shortfall=True)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: drift_scan(beam(), maps()[0], Site(0, body="moon"), TIMES, NU, **STAGES), "Moon"),
        (lambda: scan(ionosphere=Ionosphere(plasma_frequency=15)), "Start the band above 64"),
        (lambda: scan(products=["re_xy"]), "xx, yy or I among them"),
        (lambda: scan(loss=Loss(95)), "percentage"),
        (lambda: scan(loss=Loss([[55, 0.9], [90, 0.9]])), "covers 55 to 90"),
        (lambda: scan(divided_by=[1, 1]), "each of 3 channels"),
        (lambda: Ground(uncertainty={"temperture": 1}), "temperature"),
        (lambda: Polarization.random(uncertainty={"amplitude": 1}), "its fraction"),
    ],
)
def test_what_cannot_be_meant_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
