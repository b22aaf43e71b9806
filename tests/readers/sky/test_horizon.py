import h5py
import numpy as np
import pytest

from hpcsig.errors import InputError
from hpcsig.readers.sky.horizon import read_horizon

ROWS = np.array([[0, 3], [120, 5.5], [240, -1]])
AZIMUTH, ELEVATION = ROWS.T


def read(folder, heading, *columns):
    np.savetxt(folder / "h", np.column_stack(columns), "%.12g", ",", header=heading, comments="")
    return read_horizon(folder / "h")


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("", (AZIMUTH, ELEVATION)),
        ("Elevation (deg),Azimuth (°)", (ELEVATION, AZIMUTH)),
        ("el_rad,az_rad", np.radians([ELEVATION, AZIMUTH])),
        ("az [rad],alt,distance", (np.radians(AZIMUTH), ELEVATION, AZIMUTH)),
        ("azimuth (deg east of north),elevation in degrees", (AZIMUTH, ELEVATION)),
        ("az,za", (AZIMUTH, 90 - ELEVATION)),
        ("ZenithAngle [rad],Azimuth", (np.radians(90 - ELEVATION), AZIMUTH)),
        ("az,za\ndeg,rad", (AZIMUTH, np.radians(90 - ELEVATION))),
        ("bearing,elevation [m],horizon [arcmin]", (AZIMUTH, AZIMUTH, 60 * ELEVATION)),
        ("az,elevation_error,elevation,electrons", (AZIMUTH, AZIMUTH, ELEVATION, AZIMUTH)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_names_and_units_are_honoured(tmp_path, heading, columns):
    found = read(tmp_path, heading, *columns)
    assert found.rows == pytest.approx(ROWS)
    assert not found.warnings and len(found.reading) == 1 + (len(columns) > 2)


@pytest.mark.parametrize(
    ("heading", "columns", "message"),
    [
        ("", (ELEVATION, AZIMUTH), "not azimuth"),
        ("", np.radians(ROWS.T), "span only"),
        ("", (AZIMUTH, ELEVATION, ELEVATION), "3 columns"),
        ("", (AZIMUTH, 88 - ELEVATION), "may be zenith angles"),
        ("phi,theta", (AZIMUTH, 88 - ELEVATION), "'phi' does not say"),
        ("azimuth from south,elevation", ROWS.T, "does not say"),
        ("azimuth,altitude [m]", ROWS.T, "is in 'm'"),
        ("azimuth,elevation [%]", ROWS.T, "is in '%'"),
        ("azimuth [rad],elevation", np.radians(ROWS.T), "radians too"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_tables_are_refused(tmp_path, heading, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, heading, *columns)


def test_unknown_names_and_other_origins_earn_a_warning(tmp_path):
    assert "x as azimuth" in read(tmp_path, "x,y", *ROWS.T).warnings[0]
    assert "0 at North" in read(tmp_path, "# it is measured from South\naz,el", *ROWS.T).warnings[0]


def test_arrays(tmp_path):
    np.savez(tmp_path / "h.npz", profile=ELEVATION, azimuth=AZIMUTH)
    np.save(tmp_path / "h.npy", ROWS)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["azimuth"], file["za"] = AZIMUTH, np.radians(90 - ELEVATION)
        file["za"].attrs["units"] = "radians"
    for name in ("h.npz", "h.npy", "h.h5"):
        assert read_horizon(tmp_path / name).rows == pytest.approx(ROWS)
