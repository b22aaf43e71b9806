"""beamfits as pyuvdata lays it out, for two short dipoles."""

import numpy as np
import pytest
from astropy.io import fits
from astropy_healpix import HEALPix

from hpcsig.errors import InputError
from hpcsig.readers.beams.files import read_beam

ZENITH, AZIMUTH = np.meshgrid(np.arange(0.0, 91, 15), np.arange(0.0, 360, 15), indexing="ij")
GRID = [("AZIMUTH", 0, 15), ("ZENANGLE", 0, 15), ("FREQ", 75e6, 1)]
EAST, NORTH = 0, 90  # in the file, whose azimuth runs from East to North


def field(along, zenith=ZENITH, azimuth=AZIMUTH):
    zenith, azimuth = np.radians(zenith), np.radians(azimuth - along)
    return np.array(np.broadcast_arrays(-np.sin(azimuth), np.cos(zenith) * np.cos(azimuth)))


def power(*arguments):
    return (field(*arguments) ** 2).sum(axis=0)


def save(folder, data, axes, *parts, **cards):
    header = fits.Header(cards)
    for n, (name, start, step) in enumerate(axes, 1):
        header.update({f"CTYPE{n}": name, f"CRVAL{n}": start, f"CDELT{n}": step, f"CRPIX{n}": 1})
    fits.HDUList([fits.PrimaryHDU(data, header), *parts]).writeto(folder / "b", overwrite=True)
    return str(folder / "b")


def assert_lies(read, along, tolerance=1e-9):
    beam = read.beam
    expected = power(along, 90 - beam.elevation[:, None], -beam.azimuth)
    assert beam.gain[0] == pytest.approx(expected, abs=tolerance)
    assert beam.rotation == 90


@pytest.mark.parametrize(
    ("cards", "stored", "x"),
    [
        ({"FEEDLIST": "[x, y]"}, (EAST, NORTH), EAST),
        ({"FEEDLIST": "[y, x]", "XORIENT": "north"}, (EAST, NORTH), NORTH),
        ({"FEEDLIST": "[n, e]", "XORIENT": "north"}, (NORTH, EAST), NORTH),
        ({"FEEDLIST": "[N, E]", "XORIENT": "east"}, (NORTH, EAST), EAST),
        ({"FEEDLIST": "[n, e]"}, (NORTH, EAST), NORTH),
        ({"FEEDLIST": "[e, n]"}, (EAST, NORTH), EAST),
    ],
    ids=str,
)
def test_feeds_are_named_as_pyuvdata_names_them(tmp_path, cards, stored, x):
    fields = np.stack([field(along) for along in stored], axis=1)[:, None, :, None]
    axes = GRID + [(name, 1, 1) for name in ("FEEDIND", "IF", "VECIND", "COMPLEX")]
    basis = fits.ImageHDU(np.multiply.outer(np.eye(2), np.ones(ZENITH.shape)), name="BASISVEC")
    data = np.array([0.6 * fields, 0.8 * fields])
    path = save(tmp_path, data, axes, basis, BTYPE="efield", COORDSYS="az_za", **cards)
    assert_lies(read_beam(path, feed="x"), x)
    assert_lies(read_beam(path, feed="y"), 90 - x)


def test_products_may_lie_along_either_axis(tmp_path):
    both = np.array([power(EAST), power(NORTH)])[:, None]
    axes = [*GRID, ("STOKES", -5, -1), ("IF", 1, 1), ("VECIND", 1, 1)]
    for data in (both[None, None], both[None, :, None]):
        assert_lies(read_beam(save(tmp_path, data, axes, BTYPE="power"), feed="y"), NORTH)
    assert_lies(read_beam(save(tmp_path, both, axes[:4], BUNIT="Jy/beam"), feed="y"), NORTH)

    for data, stokes, cards, message in [
        (np.array([[both, both]]), -5, {}, "IF axis has length 2"),
        (both[None, None, :1], -5, {}, "only xx. If that .*feed to x"),
        (both[None, None], -1, {}, "only rr, ll. Save"),
        (both[None, None], -5, {"CUNIT1": "grad"}, "AZIMUTH is in 'grad'"),
        (both[None, None], -5, {"BTYPE": "voltage"}, "BTYPE is 'voltage'"),
    ]:
        axes[3] = "STOKES", stokes, -1
        with pytest.raises(InputError, match=message):
            read_beam(save(tmp_path, data, axes, **{"BTYPE": "power"} | cards), feed="y")


@pytest.mark.parametrize("ordering", ["ring", "nested"])
def test_pixels_above_the_horizon_are_enough(tmp_path, ordering):
    azimuth, elevation = (a.deg for a in HEALPix(16, ordering).healpix_to_lonlat(np.arange(3072)))

    def above(lowest):
        (pixels,) = np.nonzero(elevation > lowest)
        data = power(EAST, 90 - elevation[pixels], azimuth[pixels])[None, None]
        column = fits.Column("hpx_inds", "K", array=pixels)
        table = fits.BinTableHDU.from_columns([column], name="HPX_INDS")
        axes = [("Pix_Ind", 1, 1), GRID[2], ("STOKES", -5, 1)]
        return save(tmp_path, data, axes, table, BTYPE="power", NSIDE=16, ORDERING=ordering)

    assert_lies(read := read_beam(above(0.1)), EAST, 0.01)
    assert read.beam.elevation[0] == 0
    with pytest.raises(InputError, match="from 5 to 90"):
        read_beam(above(3))
