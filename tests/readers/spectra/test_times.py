import h5py
import numpy as np
import pytest
from astropy.table import Table

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.readers.spectra.files import read_spectra
from hpcsig.readers.spectra.times import read_times

NU, HOURS = np.array([50.5, 52, 55, 60.25]), [22.5, 0.25, 6.5]
SKY = 1750 * (NU / 75) ** -2.5 * np.array([[1.0], [1.5], [2.0]])
DATES = ["2026-01-31T18:00:00", "2026-02-01T00:00:00", "2026-02-01T06:00:00"]
JULIAN = [2461072.25, 2461072.5, 2461072.75]


def lines(header, rows, delimiter=","):
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in rows)])


def read(path, **config):
    return read_spectra(file_keys.DataFile(file=str(path), **config), 1.0)


def assert_scan(measured, clock="lst", starts=HOURS):
    np.testing.assert_allclose(measured.observation.frequencies, NU)
    np.testing.assert_allclose(measured.observation.data, SKY)
    assert measured.scan.clock == clock
    np.testing.assert_allclose(measured.scan.times.by(clock)[:, 0], starts, rtol=0, atol=1e-8)
    assert not measured.warnings


@pytest.mark.parametrize(
    ("text", "clock", "ends"),
    [
        ("22.5\n0.25\n6.5", "lst", None),
        ("22.5 0.25 6.5", "gha", None),
        ("LST\n22:30\n00:15:00\n6h30m", "lst", None),
        ("LST [deg]\n337.5\n3.75\n97.5", "lst", None),
        ("sun,lst_deg\n1,337.5\n1,3.75\n0,97.5", "lst", None),
        (",lst\n0,22.5\n1,0.25\n2,6.5", "lst", None),
        ("22.5 0.25\n0.25 1\n6.5 7", "lst", [24.25, 1, 7]),
        ("lst_end,lst_start\n2,22.5\n1,0.25\n7,6.5", "lst", [26, 1, 7]),
        ("\n".join(DATES), "times", None),
        ("\n".join(DATES).replace("T", " "), "times", None),
        ("MJD\n61071.75\n61072\n61072.25", "times", None),
    ],
)
def test_files_of_times(tmp_path, text, clock, ends):
    (path := tmp_path / "times.txt").write_text(text)
    starts = JULIAN if clock == "times" else HOURS
    found = read_times(path, clock).by(clock)
    np.testing.assert_allclose(found.T, [starts, ends or starts], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 6.5\n1 7.5\n2 8.5", "ranges that overlap"),
        ("6,5\n7,5\n8,5", "decimal point"),
        ("gha\n1.5\n2.5\n3.5", "one list of lst"),
        ("lst [min]\n1.5\n2.5\n3.5", "min, is not one of"),
        ("lst\n337.5\n3.75\n97.5", "decimal hours"),
        ("lst\n#DIV/0!\n2.5\n3.5", "decimal hours"),
        ("lst\n1.5\n2.5\n12:75", "decimal hours"),
    ],
)
def test_unclear_times_are_refused(tmp_path, text, message):
    (path := tmp_path / "times.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_times(path, "lst")


def test_times_among_arrays(tmp_path):
    np.savez(path := tmp_path / "a.npz", frequencies=NU, data=SKY, gha=HOURS)
    assert_scan(read(path), "gha")
    np.savez(path, frequencies=NU, data=SKY, times=np.array(DATES, dtype="datetime64[ns]"))
    assert_scan(read(path), "times", JULIAN)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(nu=NU, data=SKY, when=DATES, angle=np.radians(15 * np.array(HOURS)))
        file["angle"].attrs["units"] = "rad"
    assert_scan(read(path, columns={"lst": "angle", "skip": "when"}))
    assert_scan(read(path, columns={"times": "when", "skip": "angle"}), "times", JULIAN)
    np.save(path := tmp_path / "lst.npy", HOURS)
    assert read_times(path, "lst").ranges[:, 0].tolist() == HOURS


def test_times_that_make_no_sense_do_not_stop_the_reading(tmp_path):
    np.savez(path := tmp_path / "a.npz", frequencies=NU, data=SKY, times=[60, 60, 60])
    assert "is not a date" in read(path).scan.doubt


def test_a_table_with_a_row_for_each_cell(tmp_path):
    cells = [(t, nu, SKY[i, j]) for j, nu in enumerate(NU) for i, t in enumerate(DATES)]
    (path := tmp_path / "a.csv").write_text(lines("UTC,freq,T", cells))
    assert_scan(read(path), "times", JULIAN)
    Table(rows=cells, names=["UTC", "freq", "T"]).write(tmp_path / "a.fits")
    assert_scan(read(tmp_path / "a.fits"), "times", JULIAN)
    path.write_text(lines("UTC,freq,T", cells[:-1]))
    assert np.argwhere(~read(path).observation.live).tolist() == [[2, 3]]
    path.write_text(lines("UTC,freq,T", cells + cells[:1]))
    with pytest.raises(InputError, match="several temperatures"):
        read(path)


def test_a_table_with_a_row_for_each_spectrum(tmp_path):
    rows, path = np.column_stack([HOURS, SKY]), tmp_path / "a.txt"
    path.write_text(lines("lst," + ",".join(map(str, NU)), rows))
    assert_scan(read(path))
    path.write_text(lines("", rows, " "))
    assert_scan(read(path, columns={"lst": 0}, frequencies=NU.tolist()))
    with pytest.raises(InputError, match="column holds the frequencies or the times"):
        read(path, frequencies=NU.tolist())
    np.save(path := tmp_path / "a.npy", np.vstack([[np.nan, *NU], rows]))
    assert_scan(read(path, columns={"lst": 0, "frequency": "header"}))


@pytest.mark.parametrize("name", ["a.npy", "a.txt", "a.npz"])
def test_a_bare_array_takes_its_channels_from_the_config(tmp_path, name):
    def save(values):
        writers = {"a.npy": np.save, "a.txt": np.savetxt, "a.npz": lambda p, x: np.savez(p, data=x)}
        writers[name](tmp_path / name, values)
        return tmp_path / name

    np.savetxt(axis := tmp_path / "nu.txt", NU * 1e6, header="freq [Hz]")
    found = read(save(SKY), frequencies=str(axis)).observation
    np.testing.assert_allclose([found.frequencies, *found.data], [NU, *SKY])
    with pytest.raises(InputError, match=r"data\.frequencies"):
        read(tmp_path / name)
    with pytest.raises(InputError, match=r"Arrange it as \(spectra, frequencies\)"):
        read(save(SKY.T), frequencies=str(axis))
    with pytest.raises(InputError, match="first row holds the frequencies"):
        read(save(np.vstack([NU, SKY])), frequencies=str(axis))
