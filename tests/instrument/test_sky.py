import numpy as np
import pytest
from astropy_healpix import HEALPix

from hpcsig.instrument.sky import analytic_sky, nested_pixels


@pytest.mark.parametrize("nside", [1, 8, 64])
def test_pixels_are_astropys_even_on_their_borders(nside):
    scattered = np.random.default_rng(0).normal(size=(5000, 3))
    scattered /= np.linalg.norm(scattered, axis=1, keepdims=True)
    for directions in (scattered, analytic_sky().directions) if nside < 64 else (scattered,):
        expected = HEALPix(nside, "nested").xyz_to_healpix(*directions.T)
        np.testing.assert_array_equal(nested_pixels(directions, nside), expected)
