import gzip

import h5py
import numpy as np
import pytest
from astropy.coordinates import FK5, ICRS, FK4NoETerms, Galactic
from astropy.io import fits
from astropy_healpix import HEALPix
from reference import dipole_integral
from support import outside

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.readers.sky import maps
from hpcsig.readers.sky.maps import read_index_map, read_sky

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
    return dipole_integral(sky, np.array([[0.0, 90], [120, 45], [300, -20]]), [50.0, 90.0]), notes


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
    np.savetxt(tmp_path / "a.txt", np.c_[np.arange(3072), 1e3 * pixels()], header="pixel, T [mK]")
    np.testing.assert_allclose(seen(tmp_path / "a.txt", ordering="RING")[0], expected, atol=0.01)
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
        (pixels(), "K", {"ORDERING": "RING", "COORDSYS": "G", "SKYCOORD": "C"}, "disagree"),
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


def test_two_releases_of_the_sky_survey_agree():
    coarse, _ = seen(outside("sky/gmoss408_nside16_nested.txt"), ordering="NESTED")
    fine, _ = seen(outside("sky/haslam408_nside64.fits"))
    np.testing.assert_allclose(coarse[..., 0], fine[..., 0], rtol=0.05)


USUAL = {"ORDERING": "RING", "COORDSYS": "G"}


def test_a_header_like_lambdas(tmp_path):
    expected, _ = seen(save(tmp_path / "a.fits", pixels(), **USUAL))
    cards = {"ORDERING": "NESTED", "SKYCOORD": "Celestial", "FREQ": "408 MHz", "REFERENC": "LAMBDA"}
    raw = save(tmp_path / "a.fits", pixels("nested", ICRS), **cards).read_bytes()
    assert b"'LAMBDA  '" in raw
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress(raw.replace(b"'LAMBDA  '", b"'LAMBDA   ")))
    found, notes = seen(tmp_path / "a.fits.gz")
    np.testing.assert_allclose(found, expected, atol=0.01)
    assert not notes


@pytest.mark.parametrize("unit", ["K", None])
@pytest.mark.parametrize(
    ("frequency", "cards"),
    [
        (50, {}),
        (150, {}),
        (350, {"FREQ": 350}),
        (350, {"FREQ": "0.35 GHz"}),
        (350, {"RESTFRQ": 3.5e8}),
    ],
)
def test_a_map_of_another_frequency_is_refused_until_that_is_set(tmp_path, frequency, cards, unit):
    path = save(tmp_path / "a.fits", pixels() * (frequency / 408) ** -2.5, unit, **USUAL, **cards)
    with pytest.raises(InputError, match=r"experiment\.sky\.frequency"):
        seen(path)
    assert not seen(path, frequency=frequency)[1]


@pytest.mark.parametrize("blank", [0, -32768])
def test_pixels_at_or_below_zero_count_as_unseen(tmp_path, blank):
    hole = np.arange(3072) < 12
    expected, _ = seen(save(tmp_path / "a.fits", np.where(hole, UNSEEN, pixels()), **USUAL))
    found, (note,) = seen(save(tmp_path / "a.fits", np.where(hole, blank, pixels()), **USUAL))
    np.testing.assert_array_equal(found, expected)
    assert "0.39% of the sky is at or below 0 K" in note


def test_an_image_is_called_one(tmp_path):
    fits.writeto(tmp_path / "a.fits", np.ones((18, 36)))
    with pytest.raises(InputError, match=r"a FITS image.*Regrid"):
        seen(tmp_path / "a.fits")


def test_any_column_or_dataset_can_be_the_map(tmp_path):
    expected, _ = seen(save(tmp_path / "a.fits", pixels(), **USUAL))
    columns = [
        fits.Column("Q", "1024E", "K", array=np.full((3, 1024), 20)),
        fits.Column("I", "1024E", "mK", array=1e3 * pixels().reshape(3, -1)),
    ]
    fits.BinTableHDU.from_columns(columns, fits.Header(USUAL)).writeto(tmp_path / "b.fits")
    assert "holds I," in seen(tmp_path / "b.fits")[1][0]
    np.savez(tmp_path / "a.npz", I=pixels(), Q=pixels(), ordering="RING", coordsys="G")
    with pytest.raises(InputError, match=r"experiment\.sky\.dataset"):
        seen(tmp_path / "a.npz")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("I", data=1e3 * pixels()[None]).attrs.update(USUAL, units="mK")
    for name in ("b.fits", "a.npz", "a.h5"):
        found, notes = seen(tmp_path / name, dataset="i")
        np.testing.assert_allclose(found, expected, atol=1e-4)
        assert not notes


def test_a_list_of_pixels_is_a_map(tmp_path):
    values = np.where(np.arange(3072) % 7, pixels(), UNSEEN)
    expected, _ = seen(save(tmp_path / "a.fits", values, **USUAL))
    listed = np.flatnonzero(values > 0)
    columns = fits.Column("PIXEL", "J", array=listed), fits.Column("T", "E", array=values[listed])
    header = fits.Header(USUAL | {"INDXSCHM": "EXPLICIT", "NSIDE": 16})
    fits.BinTableHDU.from_columns(columns, header).writeto(tmp_path / "b.fits")
    np.testing.assert_array_equal(seen(tmp_path / "b.fits")[0], expected)


def test_a_fine_map_is_averaged_as_it_is_read(tmp_path, monkeypatch):
    config = file_keys.SkyMap(map=str(save(tmp_path / "a.fits", pixels(), **USUAL)))
    monkeypatch.setattr(maps, "_FINEST", 4)
    monkeypatch.setattr(maps, "_FINEST_HELD", 8)
    monkeypatch.setattr("hpcsig.readers.sky.pixels._PIECE", 500)
    expected = pixels("nested").reshape(-1, 16).mean(axis=1)
    np.testing.assert_allclose(read_sky(config)[0].temperature, expected, rtol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_map_of_the_index_has_either_sign(tmp_path, sign):
    path, config = tmp_path / "a.fits", file_keys.SkyMap(ordering="NESTED")
    index, notes = read_index_map(save(path, sign * (2.2 + pixels() / 100), None, **USUAL), config)
    np.testing.assert_allclose(index.temperature, -2.2 - pixels("nested") / 100, rtol=1e-6)
    assert not notes
    with pytest.raises(InputError, match="flux density"):
        read_index_map(save(path, sign * (0.2 + pixels() / 100), None, **USUAL), config)


def loaded(path, **config):
    return read_sky(file_keys.SkyMap(map=str(path), **config))


@pytest.mark.parametrize(
    ("frame", "cards"),
    [
        (FK4NoETerms, {"COORDSYS": "C", "EPOCH": 1950.0}),
        (FK4NoETerms, {"COORDSYS": "C", "RADECSYS": "FK4"}),
        (FK4NoETerms, {"COORDSYS": "B1950"}),
        (lambda: FK5(equinox="J2025"), {"SKYCOORD": "Q", "EQUINOX": "J2025"}),
        (ICRS, {"COORDSYS": "C", "EQUINOX": 2000, "EPOCH": 1971.5}),
    ],
)
def test_the_equinox_is_honoured(tmp_path, frame, cards):
    sky, notes = loaded(save(tmp_path / "a.fits", pixels("ring", frame), ORDERING="RING", **cards))
    x, y, z = sky.directions.T
    np.testing.assert_allclose(sky.temperature, 30 + 10 * x + 5 * y * z - 12 * z * z, atol=1e-4)
    assert not notes


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        ({"COORDSYS": "C", "RADESYS": "GAPPT"}, "frame is not clear"),
        ({"COORDSYS": "J2000", "RADECSYS": "FK4"}, "frame is not clear"),
        ({"RADECSYS": "FK5"}, "no COORDSYS"),
        ({"BSCALE": 0.1}, "TSCALn"),
        ({"NSIDE": 32}, "NSIDE = '32'"),
        ({"TUNIT1": "K 0.1"}, "not understood"),
    ],
)
def test_no_card_is_half_read(tmp_path, cards, message):
    path = save(tmp_path / "a.fits", pixels(), ORDERING="RING")
    for name, value in cards.items():
        fits.setval(path, name, value=value, ext=1)
    with pytest.raises(InputError, match=message):
        loaded(path)


def test_a_scaled_column_with_its_own_blank(tmp_path):
    hole = np.arange(3072) < 12
    expected, _ = loaded(save(tmp_path / "a.fits", np.where(hole, UNSEEN, pixels()), **USUAL))
    path = save(tmp_path / "a.fits", np.where(hole, 999.9, pixels() / 2), BAD_DATA=999.9, **USUAL)
    path.write_bytes(path.read_bytes().replace(b"COORDSYS= 'G       '", b"TSCAL1  =        2.0"))
    found, _ = loaded(path)
    np.testing.assert_allclose(found.temperature, expected.temperature, rtol=1e-6)


def test_cards_above_a_text_map(tmp_path):
    header = "ORDERING = 'NESTED' / of the pixels\nunits: mK\ncoordsys = G"
    np.savetxt(tmp_path / "a.txt", 1e3 * pixels("nested"), header=header)
    sky, notes = loaded(tmp_path / "a.txt")
    np.testing.assert_allclose(sky.temperature, pixels("nested"))
    assert not notes


@pytest.mark.parametrize(("true", "stated"), [("RING", "NESTED"), ("NESTED", "RING")])
def test_the_other_ordering_earns_a_warning(tmp_path, true, stated):
    np.save(tmp_path / "a.npy", pixels(true.lower()))
    (note,) = loaded(tmp_path / "a.npy", ordering=stated, coordinates="galactic")[1]
    assert f"smooth only as {true}" in note
    np.save(tmp_path / "a.npy", np.random.default_rng(0).uniform(20, 30, 3072))
    assert not loaded(tmp_path / "a.npy", ordering=stated, coordinates="galactic")[1]


def test_the_other_frame_earns_a_warning(tmp_path):
    where = HEALPix(16, "ring", ICRS()).healpix_to_skycoord(np.arange(3072))
    values = 20 + 60 * np.exp(-np.abs(where.galactic.b.deg) / 10)
    (note,) = loaded(save(tmp_path / "a.fits", values, **USUAL))[1]
    assert "lies as in equatorial" in note
    assert not loaded(save(tmp_path / "a.fits", values, ORDERING="RING", COORDSYS="C"))[1]
