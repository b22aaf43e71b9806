"""Complex fields, from each format that has them."""

import numpy as np
import pytest
from support import outside

from hpcsig import InputError
from hpcsig.instrument import Beam
from hpcsig.readers.beams.files import read_beam

THETA, PHI = np.arange(0.0, 181, 15), np.arange(0.0, 360, 15)


def field(theta, phi):
    """E_theta and E_phi of an elliptical dipole, on the unit vectors of any range of angles."""
    t, p, (x, y, z) = np.radians(theta), np.radians(phi), (1, 0.4j, 0.3 + 0.1j)
    return np.array(
        [np.cos(t) * (x * np.cos(p) + y * np.sin(p)) - z * np.sin(t), y * np.cos(p) - x * np.sin(p)]
    )


def write(path, kind, theta, phi):
    t, p = (grid.ravel() for grid in np.meshgrid(theta, phi, indexing="ij"))
    a, b = field(t, p)
    parts, power = [a.real, a.imag, b.real, b.imag], abs(a) ** 2 + abs(b) ** 2
    polar = [abs(a), np.angle(a, True), abs(b), np.angle(b, True)]
    header, columns, delimiter = {
        "feko": (
            '##File Type: Far Field\n#Frequency: 6e7\n# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" '
            '"Re(Ephi)" "Im(Ephi)" "Gain(Total)"',
            [t, p, *(7 * part for part in parts), 10 * np.log10(power)],
            " ",
        ),
        "cst": (
            "Theta [deg.] Phi [deg.] Abs(Gain)[dBi] Abs(Theta)[dBi] Phase(Theta)[deg.] "
            "Abs(Phi)[dBi] Phase(Phi)[deg.]",
            [
                t,
                p,
                10 * np.log10(power),
                *(x if i % 2 else 20 * np.log10(x) for i, x in enumerate(polar)),
            ],
            " ",
        ),
        "ffd": (f"{theta[0]} {theta[-1]} {len(theta)}\n{phi[0]} {phi[-1]} {len(phi)}", parts, " "),
        "hfss": (
            "Theta [deg],Phi [deg],re(rETheta) [mV],im(rETheta) [V],mag(rEPhi) "
            "[mV],ang_deg(rEPhi) [deg]",
            [t, p, 1e3 * a.real, a.imag, 1e3 * polar[2], polar[3]],
            ",",
        ),
    }[kind]
    np.savetxt(path, np.transpose(columns), header=header, comments="", delimiter=delimiter)
    return str(path)


def assert_is_the_dipole(beam):
    expected = field(90 - beam.elevation[:, None], -beam.azimuth + 0 * beam.elevation[:, None])
    np.testing.assert_allclose(beam.fields[0, :, 0], expected, atol=1e-9)
    assert not beam.doubts()


@pytest.mark.parametrize("kind", ["feko", "cst", "ffd", "hfss"])
@pytest.mark.parametrize("angles", [(THETA, PHI), (np.arange(-180.0, 181, 15), PHI[:12])])
def test_solvers(tmp_path, kind, angles):
    path = write(tmp_path / "beam_60MHz.txt", kind, *angles)
    assert_is_the_dipole(read_beam(path, fields=True).beam)
    assert read_beam(path).beam.fields is None


def test_arrays_and_a_turned_feed(tmp_path):
    theta, phi = np.meshgrid(THETA, PHI, indexing="ij")
    e_theta, e_phi = np.stack([field(theta, phi), field(theta, phi - 90)], axis=1)[:, :, None]
    np.savez(tmp_path / "a", frequencies=[60], theta=THETA, phi=PHI, E_theta=e_theta, E_phi=e_phi)
    both = read_beam(str(tmp_path / "a.npz"), fields=True).beam
    assert_is_the_dipole(both)
    turned = Beam.from_fields([60], THETA, PHI, e_theta[0], e_phi[0]).with_turned_feed()
    np.testing.assert_allclose(turned.fields, both.fields, atol=1e-12)
    assert "changes with phi" in Beam.from_fields([60], THETA, PHI, e_theta, -e_phi).doubts()[0]


def test_fields_that_solvers_wrote():
    folder = outside("instruments/beams/cst")
    first, *others = (
        read_beam(str(folder / f"memacs_FF_{name}.txt.gz"), [1000], fields=True).beam
        for name in (
            "spherical_lin_pos180",
            "L3_lin_pos180",
            "spherical_lin_pos360",
            "spherical_lin_sym180",
        )
    )
    for other in others:
        assert np.abs(other.fields - first.fields).max() < 2e-3 * np.abs(first.fields).max()
    for name in (
        "beamfits/hera_cst_efield_3deg.beamfits",
        "feko_ffe/memacs_Dip45.ffe.gz",
        "cst/memacs_FF.ffs.gz",
    ):
        assert not read_beam(str(folder.parent / name), fields=True).beam.doubts()
    with pytest.raises(InputError, match="only power"):
        read_beam(str(folder.parent / "beamfits/hera_cst_power_3deg.beamfits"), fields=True)


def test_fields_on_healpix(tmp_path):
    from astropy.io import fits
    from astropy_healpix import HEALPix

    pixels = np.arange(12 * 16**2)
    phi, latitude = (angle.deg for angle in HEALPix(16).healpix_to_lonlat(pixels))
    values = field(90 - latitude, phi)[::-1, None, None]
    primary = fits.PrimaryHDU(np.array([values.real, values.imag]))
    primary.header.update(
        BTYPE="efield", FEEDLIST="[x]", NSIDE=16, ORDERING="ring", CRVAL2=6e7, CDELT2=1
    )
    for number, name in enumerate(("PIX_IND", "FREQ", "FEEDIND", "VECIND", "COMPLEX"), 1):
        primary.header[f"CTYPE{number}"] = name
    basis = fits.ImageHDU(np.eye(2)[..., None] + 0 * pixels, name="BASISVEC")
    listed = fits.BinTableHDU.from_columns([fits.Column("i", "K", array=pixels)], name="HPX_INDS")
    fits.HDUList([primary, basis, listed]).writeto(tmp_path / "a.beamfits")
    beam = read_beam(str(tmp_path / "a.beamfits"), fields=True).beam
    expected = field(90 - beam.elevation[:, None], -beam.azimuth + 0 * beam.elevation[:, None])
    np.testing.assert_allclose(beam.fields[0, :, 0], expected, atol=0.01)
