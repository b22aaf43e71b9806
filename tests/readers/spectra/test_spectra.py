import re

import h5py
import numpy as np
import pytest
from spellings import ENCODINGS

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.readers.spectra import pieces
from hpcsig.readers.spectra.files import read_spectra

CLEAN = """\
Frequency [MHz],Weight,a: Tsky [K]
50.5,1,4645.468
51.25,0,0
52.125,4,4469.75
53.5,1,-385.5
54.0,1,4301.0
"""
COLUMNS = {"frequency": "Frequency [MHz]", "temperature": "a: Tsky [K]", "weight": "Weight"}
FREQUENCIES, DATA, ERROR = (
    [50.5, 52.125, 53.5, 54.0],
    [[4645.468, 4469.75, -385.5, 4301.0]],
    [[1, 0.5, 1, 1]],
)


def numbers(change):
    return lambda text: re.sub(r"-?\d+\.\d+", lambda number: change(float(number[0])), text)


LAYOUTS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", " "),
    "aligned": lambda text: "  " + text.replace(",", "    ").replace("\n", "\n  "),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', text),
    "thousands": numbers(lambda x: f'"{x:,}"'),
    "all quoted": lambda text: re.sub(r"[^,\n]+", lambda cell: f'"{cell[0]}"', text),
    "title": lambda text: "EDGES low band, run 5\n" + text,
    "padded title": lambda text: "Night 12,,\n,,\n" + text + ",,\n",
    "commented header": lambda text: "# " + text,
    "separator hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "trailing delimiters": lambda text: text.replace("\n", ",\n"),
    "units row": lambda text: "Frequency,Weight,a: Tsky\nMHz,,K\n" + text.partition("\n")[2],
    "Fortran exponents": numbers(lambda x: f"{x:.8E}".replace("E", "D")),
    "descending": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
    "gap for a flag": lambda text: text.replace("51.25,0,0", "51.25,1,"),
    "NaN for a flag": lambda text: text.replace("51.25,0,0", "51.25,1,NaN"),
    "a text column": lambda text: text.replace("\n", ",some note\n"),
}


def read(path, content=None, noise=None, **config):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_spectra(file_keys.DataFile(file=str(path), **config), noise).observation


def assert_clean(observation):
    np.testing.assert_allclose(observation.frequencies, FREQUENCIES, rtol=1e-14)
    np.testing.assert_allclose(observation.data, DATA, rtol=1e-14)
    np.testing.assert_allclose(observation.error, ERROR, rtol=1e-14)


@pytest.mark.parametrize("spelling", ENCODINGS | LAYOUTS)
def test_every_spelling_gives_the_clean_result(tmp_path, spelling):
    assert_clean(
        read(tmp_path / "a.csv", (ENCODINGS | LAYOUTS)[spelling](CLEAN), columns=COLUMNS, noise=1)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("4469.75", "44b9.75"), "line 4: '44b9.75'"),
        (CLEAN.replace("50.5", "5O.5"), "line 2: '5O.5'"),
        (CLEAN.replace("50.5,1,4645.468", "5O.5,l,4645.468"), "line 2"),
        (CLEAN.replace("50.5", "#DIV/0!"), "line 2: '#DIV/0!'"),
        (CLEAN.replace("53.5", ""), "line 5: the frequency"),
        (CLEAN.replace("53.5,1,", "53.5,"), "line 5: 2 values"),
        (CLEAN.replace("50.5,1,", "50.5,"), "line 2: 2 values"),
        (CLEAN.replace(".", ","), "values where other rows"),
        (CLEAN.replace(",", ";").replace("52.125", "52,125"), "different decimal marks"),
        (
            "Frequency [MHz]\tWeight\ta: Tsky [K]\n50\t1\t4,645\n51\t1\t4,556\n52\t1\t4,469\n",
            "decimals or thousands",
        ),
        (CLEAN.replace("54.0", "53.5"), "appears 2 times"),
        (CLEAN.replace("53.5,1", "53.5,-1"), "negative"),
        (CLEAN.replace("Tsky", "Tskky"), "Did you mean"),
        (CLEAN.splitlines()[0], "no row of numbers"),
        ("", "empty"),
        ("\x7fELF\0\0\0\1\2 binary", "not a text file"),
    ],
)
def test_ambiguous_or_broken_tables_name_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv", text, columns=COLUMNS, noise=1)


def table(header, *columns):
    return (
        header
        + "\n"
        + "\n".join(" ".join(map(repr, row)) for row in np.column_stack(columns).tolist())
    )


def test_units_and_redshifts(tmp_path):
    path, (f, (t,), (e,)) = tmp_path / "a.txt", map(np.array, (FREQUENCIES, DATA, ERROR))
    assert_clean(read(path, table("freq_GHz T[mK] sigma", f / 1e3, t * 1e3, e * 1e3)))
    assert_clean(read(path, table("z temperature error", 1420.40575 / f - 1, t, e)))
    positions = {"frequency": 0, "temperature": 1, "error": 2}
    assert_clean(
        read(
            path,
            table("", f * 1e6, t * 1e3, e * 1e3),
            columns=positions,
            units="mK",
            frequency_units="Hz",
        )
    )
    with pytest.raises(InputError, match="do not look like MHz"):
        read(path, columns=positions)
    with pytest.raises(InputError, match=r"says mK, but data\.units is K"):
        read(path, table("nu T[mK] err", f, t, e), units="K")
    with pytest.raises(InputError, match=r"data\.noise"):
        read(path, table("nu T", f, t))


def test_binary_formats(tmp_path):
    arrays = {"frequencies": FREQUENCIES[::-1], "data": np.fliplr(DATA), "error": np.fliplr(ERROR)}
    np.savez(tmp_path / "a.npz", **arrays)
    assert_clean(read(tmp_path / "a.npz"))
    np.save(tmp_path / "a.npy", np.column_stack([FREQUENCIES, *DATA, *ERROR]))
    assert_clean(read(tmp_path / "a.npy", columns={"frequency": 0, "temperature": 1, "error": 2}))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays | {"data": arrays["data"] * 1e3, "error": arrays["error"] * 1e3})
        file["data"].attrs["units"] = "mK"
    assert_clean(read(tmp_path / "a.h5"))
    for name in ("a.h5", "a.npz", "a.npy"):
        with pytest.raises(InputError, match="copied whole"):
            read(tmp_path / name, (tmp_path / name).read_bytes()[:140])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.ones((4, 2))}, "Arrange it"),
        ({"error": np.ones(3)}, "'error' has shape"),
        ({"error": np.zeros((1, 4))}, "above zero"),
        ({"signal_weight": [0]}, "no unflagged channel"),
        ({"group": [0.5]}, "whole number"),
        ({"data": np.array([["a"] * 4])}, "real numbers"),
        ({"frequencies": np.linspace(50, 60, 5000), "data": np.ones(5000), "error": 1}, "GB of"),
    ],
)
def test_bad_arrays_name_the_cause(tmp_path, change, message):
    np.savez(
        tmp_path / "a.npz", **{"frequencies": FREQUENCIES, "data": DATA, "error": ERROR} | change
    )
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.npz")


@pytest.mark.parametrize(
    "header",
    [
        "# nu T[mK] err\n# made on Monday",
        "nu T err\nmhz MK mk",
        "# nu T err\n# [MHZ] (milliKelvin) -",
        "run of Monday\nnu T/mK err",
        "# nu [MHz], T [mK] err [mK]",
        "# nu,T[mK] err",
        "# Frequency (MHz), Sky temperature (mK) rms of the mean (mK)",
        "nu; T in mK  err {mK}",
    ],
)
def test_units_are_found_among_remarks(tmp_path, header):
    text = table(header, FREQUENCIES, 1e3 * np.ravel(DATA), 1e3 * np.ravel(ERROR))
    assert_clean(
        read(tmp_path / "a.txt", text, columns={"frequency": 0, "temperature": 1, "error": 2})
    )


@pytest.mark.parametrize("stated", [{}, {"units": "K"}])
@pytest.mark.parametrize(
    "header",
    [
        "nu,T,err\nMHz,K,uK",
        "nu,T,err\nMHz,dB,dB",
        "nu T err\n[MHz] [K] [%]",
        "nu,T,err [K x 1e-3]",
        "nu,T,err [K] * 1000",
        "nu,log10(T [K]),err",
        "nu,T,err_mK2",
        "nu_THz,T,err",
    ],
)
def test_a_unit_that_cannot_be_honoured_is_refused(tmp_path, header, stated):
    text, columns = table(header, FREQUENCIES, *DATA, *ERROR), ("frequency", "temperature", "error")
    with pytest.raises(InputError, match="is not one of"):
        read(tmp_path / "a.txt", text, columns=dict(zip(columns, range(3), strict=True)), **stated)


def test_bands_and_spectra_are_chosen(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE", 20)
    nu, data = np.arange(50.0, 60), np.arange(70.0).reshape(7, 10)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update(nu=nu, early=data[:3], late=data[3:], error=1 + data, group=np.arange(7))
    columns, rows, kept = {"temperature": ["early", "late"]}, [0, 2, 3, 4, 6], [1, 2, 6, 7, 9]
    cuts = {"band": [51, 70], "exclude": [[53, 55], [57.5, 58.5]], "spectra": [6, 0, [2, 4]]}
    found = read(path, columns=columns, **cuts)
    assert (found.frequencies.tolist(), found.group.tolist()) == (nu[kept].tolist(), rows)
    assert np.array_equal(found.data, data[np.ix_(rows, kept)])
    np.testing.assert_allclose(found.error, 1 + found.data)
    with pytest.raises(InputError, match="spectrum 7, but there are 7"):
        read(path, columns=columns, spectra=[7])
    with pytest.raises(InputError, match=r"outside data\.exclude"):
        read(path, columns=columns, exclude=[50, 58])


def test_nothing_that_might_flag_a_channel_is_ignored_in_silence(tmp_path):
    columns = [*FREQUENCIES, 60], [*DATA[0], 9e9], [*ERROR[0], 1], [0, 0, 0, 0, 1]
    assert_clean(read(tmp_path / "a.txt", table("nu T err flag", *columns)))
    np.savez(
        tmp_path / "a.npz",
        **dict(zip(("Freq", "data", "errors", "flags"), columns, strict=True)),
        signal_weights=[0.5],
    )
    assert_clean(observation := read(tmp_path / "a.npz"))
    assert observation.signal_weight == 0.5
    (tmp_path / "a.txt").write_text(table("nu T err rfi_mask", *columns))
    np.savez(
        tmp_path / "a.npz", **dict(zip(("nu", "data", "error", "rfi_mask"), columns, strict=True))
    )
    for name in ("a.txt", "a.npz"):
        (warning,) = read_spectra(file_keys.DataFile(file=str(tmp_path / name))).warnings
        assert "rfi_mask" in warning
    assert_clean(read(tmp_path / "a.npz", columns={"flag": "rfi_mask"}))


@pytest.mark.parametrize(
    ("where", "name", "value"),
    [("data", "Unit", "mK"), ("data", "units", [b"mK"]), ("/", "units", "mK")],
)
def test_hdf5_units_wherever_they_are_written(tmp_path, where, name, value):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(frequencies=FREQUENCIES, data=1e3 * np.array(DATA), error=1e3 * np.array(ERROR))
        file[where].attrs[name] = value
    assert_clean(read(tmp_path / "a.h5"))


def measure(path, noise=None, **config):
    return read_spectra(file_keys.DataFile(file=str(path), **config), noise)


def test_every_column_has_a_role_or_is_named(tmp_path):
    columns = [*FREQUENCIES, 60], [*DATA[0], 9], [1, 4, 1, 1, 0], [7] * 5
    (path := tmp_path / "a.txt").write_text(table("# freq T wt nsamples", *columns))
    measured = measure(path, 1.0)
    assert_clean(measured.observation)
    assert measured.reading == ["freq: frequency in MHz", "T: temperature in K", "wt: weight"]
    assert "holds nsamples," in measured.warnings[0]
    assert not measure(path, 1.0, columns={"skip": "nsamples"}).warnings
    path.write_text(table("", *columns))
    (warning,) = measure(path, 1.0, columns={"frequency": 0, "temperature": 1}).warnings
    assert "column 2, column 3" in warning


def test_any_dataset_can_be_chosen(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"axes/f": FREQUENCIES, "night/sky": DATA, "night/rms": ERROR, "sun": [3]})
    with pytest.raises(InputError, match=r"night/sky.*data\.columns\.temperature"):
        measure(path)
    columns = {"frequency": "axes/f", "temperature": "/Night/sky", "error": "night/rms"}
    measured = measure(path, columns=columns)
    assert_clean(measured.observation)
    assert "holds sun," in measured.warnings[0]


def test_the_gaps_and_packing_of_netcdf_are_undone(tmp_path):
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        file.update(nu=[*FREQUENCIES, 60], data=[*np.round(1e3 * np.array(DATA[0])), -9999])
        file["data"].attrs.update(_FillValue=-9999, scale_factor=1e-3)
    np.testing.assert_allclose(read(path, noise=1).data, DATA)


@pytest.mark.parametrize("header", ["nu T", "nu T[K]"])
def test_a_sky_in_millikelvin_is_caught(tmp_path, header):
    (path := tmp_path / "a.txt").write_text(table(header, FREQUENCIES, 1e3 * np.array(DATA[0])))
    assert "brighter than the sky" in measure(path, 1.0).warnings[0]
