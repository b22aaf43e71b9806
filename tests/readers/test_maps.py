import numpy as np
import pytest
from astropy.coordinates import ICRS, Galactic
from astropy.io import fits
from astropy_healpix import HEALPix
from support import outside

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.instrument.response import tabulate
from hpcsig.readers.maps import read_sky

UNSEEN = -1.6375e30


def pixels(order="ring", frame=Galactic):
    where = HEALPix(16, order, frame()).healpix_to_skycoord(np.arange(3072)).galactic
    x, y, z = where.cartesian.xyz.value
    return 30 + 10 * x + 5 * y * z - 12 * z * z


def save(path, values, unit="K", **cards):
    table = fits.BinTableHDU.from_columns([fits.Column("T", "E", unit, array=values)])
    table.header.update(cards)
    table.writeto(path, overwrite=True)
    return path


def seen(path, **config):
    sky, notes = read_sky(file_keys.SkyMap(map=str(path), **config))
    return tabulate(sky, np.array([[0.0, 90], [120, 45], [300, -20]]), (40, 100))(
        np.array([50.0, 90.0])
    ), notes


def test_orderings_frames_and_units_give_one_sky(tmp_path):
    path = tmp_path / "a.fits"
    expected, _ = seen(save(path, pixels(), ORDERING="RING", COORDSYS="G"))
    found, notes = seen(
        save(path, 1e3 * pixels("nested", ICRS), "mK", ORDERING="NEST", COORDSYS="C")
    )
    np.testing.assert_allclose(found, expected, atol=0.01)
    assert not notes
    np.savetxt(tmp_path / "a.txt", 1e3 * pixels("nested", ICRS))
    found, _ = seen(tmp_path / "a.txt", ordering="nested", coordinates="Equatorial", units="mk")
    np.testing.assert_allclose(found, expected, atol=0.01)
    found, (note,) = seen(save(path, pixels(), ORDERING="NESTED", COORDSYS="G"), ordering="RING")
    np.testing.assert_allclose(found, expected)
    assert "overrides" in note


def test_unseen_pixels_are_never_averaged_in(tmp_path):
    values = np.full(3072, 20.0)
    values[:400], values[1000] = UNSEEN, np.nan
    found, (note,) = seen(save(tmp_path / "a.fits", values, ORDERING="RING", COORDSYS="G"))
    np.testing.assert_allclose(found - [20, 0, 0], 0, atol=0.01)
    assert "UNSEEN" in note


@pytest.mark.parametrize(
    ("values", "unit", "cards", "message"),
    [
        (pixels(), "K", {}, "no ORDERING"),
        (pixels(), "K", {"ORDERING": "SPIRAL"}, "'SPIRAL' is not understood"),
        (pixels(), "K", {"ORDERING": "RING", "COORDSYS": "E"}, "'E' is not understood"),
        (pixels(), "MJy/sr", {"ORDERING": "RING"}, "experiment.sky.units"),
        (pixels() * 1e3, None, {"ORDERING": "RING"}, "is not the sky"),
        (pixels()[:-1], "K", {"ORDERING": "RING"}, "3071 values"),
        (np.full(3072, UNSEEN), "K", {"ORDERING": "RING"}, "100% of the sky"),
    ],
)
def test_unknown_conventions_are_refused(tmp_path, values, unit, cards, message):
    with pytest.raises(InputError, match=message):
        seen(save(tmp_path / "a.fits", values, unit, **cards))


def test_a_truncated_map_is_refused(tmp_path):
    path = save(tmp_path / "a.fits", pixels(), ORDERING="RING")
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="copied whole"):
        seen(path)


def test_two_releases_of_the_survey_agree():
    coarse, _ = seen(outside("sky/gmoss408_nside16_nested.txt"), ordering="NESTED")
    fine, _ = seen(outside("sky/haslam408_nside64.fits"))
    np.testing.assert_allclose(coarse[..., 0], fine[..., 0], rtol=0.05)
