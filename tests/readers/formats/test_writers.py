"""Tables exactly as pandas, astropy and numpy write them, as data and as training sets."""

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import MaskedColumn, QTable, Table

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.readers.curves.files import CurveFile
from hpcsig.readers.spectra.files import read_spectra

NU = np.arange(50.0, 62.0, 2)
SKY, ERROR = 1750 * (NU / 75) ** -2.5, np.linspace(0.01, 0.02, 6)
CURVES = -0.1 * np.sin(NU / np.arange(21, 25)[:, None])
Z = 1420.40575 / NU - 1
FRAME = pd.DataFrame({"frequency": NU, "temperature": SKY, "error": ERROR})
QUANTITIES = QTable(
    {"nu": NU * 1e6 * units.Hz, "T": SKY * units.K, "sigma": 1e3 * ERROR * units.mK},
    meta={"observer": "night 3", "comments": ["one, two, three"]},
)


def savetxt(header, **options):
    return lambda path: np.savetxt(path, np.c_[NU, SKY, 1e3 * ERROR], header=header, **options)


SPECTRA = {
    "pandas.csv": FRAME.to_csv,
    "pandas.csv.gz": FRAME.to_csv,
    "pandas.csv.bz2": FRAME.to_csv,
    "pandas.csv.xz": FRAME.to_csv,
    "no index.csv": lambda path: FRAME.to_csv(path, index=False),
    "axis as index.csv": FRAME.set_index("frequency").to_csv,
    "sorted.csv": FRAME.sort_values("temperature").to_csv,
    "saved twice.csv": FRAME.rename_axis("Unnamed: 0").reset_index().to_csv,
    "tabs.tsv": lambda path: FRAME.to_csv(path, sep="\t"),
    "spaces.txt": lambda path: FRAME.to_csv(path, sep=" "),
    "printed.txt": lambda path: FRAME.to_string(path, float_format="%.17g"),
    "records.npy": lambda path: np.save(path, FRAME.to_records(index=False)),
    "astropy.ecsv": QUANTITIES.write,
    "commas.ecsv": lambda path: QUANTITIES.write(path, delimiter=","),
    "astropy.fits": QUANTITIES.write,
    "astropy.h5": lambda path: QUANTITIES.write(path, path="night/a", serialize_meta=True),
    "astropy.ipac": lambda path: QUANTITIES.write(path, format="ascii.ipac"),
    "astropy.csv": Table.from_pandas(FRAME).write,
    **{
        f"{style}.txt": lambda path, s=style: Table.from_pandas(FRAME).write(path, format=s)
        for style in ("ascii", "ascii.commented_header", "ascii.fixed_width", "ascii.rdb")
    },
    "header with commas.txt": savetxt("frequency [MHz], temperature [K], error [mK]"),
    "header with spaces.csv": savetxt("freq (MHz) T (K) err (mK)", delimiter=","),
    "header in words.txt": savetxt("Night 3\nColumns: frequency in MHz, T in K, error in mK"),
    "header of bare units.txt": savetxt("freq MHz T K err mK"),
    "header of two lines.txt": savetxt("freq, T, err\nMHz, K, mK"),
    "header run on.txt": savetxt("freqMHz T errmK", comments=""),
    "numpy.txt.gz": savetxt("nu T err_mK"),
}


def measure(path, noise=None, **config):
    return read_spectra(file_keys.DataFile(file=str(path), **config), noise)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyUserWarning")
@pytest.mark.parametrize("name", SPECTRA)
def test_a_spectrum_is_read_whole_and_with_its_units(tmp_path, name):
    SPECTRA[name](tmp_path / name)
    measured = measure(tmp_path / name)
    found = measured.observation
    np.testing.assert_allclose([found.frequencies, *found.data, *found.error], [NU, SKY, ERROR])
    assert not measured.warnings


@pytest.mark.parametrize("name", ["a.csv", "a.ecsv", "a.fits"])
def test_masks_and_true_flags_leave_channels_out(tmp_path, name):
    sky = MaskedColumn(SKY, mask=NU == 50)
    Table({"nu": NU, "T": sky, "flag": NU == 54, "note": ["a b"] * 6}).write(tmp_path / name)
    measured = measure(tmp_path / name, 1.0)
    assert measured.observation.frequencies.tolist() == [52, 56, 58, 60]
    assert "holds note," in measured.warnings[0]


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("width", [2, 3])
def test_the_numbers_that_pandas_gives_to_columns_are_no_channel(tmp_path, index, width):
    pd.DataFrame(FRAME.to_numpy()[:, :width]).to_csv(tmp_path / "a.csv", index=index)
    columns = {"frequency": int(index), "temperature": index + 1}
    found = measure(tmp_path / "a.csv", 1.0, columns=columns).observation
    np.testing.assert_allclose([found.frequencies, *found.data], [NU, SKY])


NAMED = pd.DataFrame({"frequency": NU} | {f"T{i}": curve for i, curve in enumerate(CURVES)})
BY_ROW, BY_COLUMN = pd.DataFrame(CURVES, columns=NU), pd.DataFrame(CURVES.T, index=NU)
GRID = {"frequencies": NU.tolist()}
MIXED = QTable(
    [Z, CURVES[0] * units.K, *(1e3 * CURVES[1:] * units.mK)], names=["z", "a", "b", "c", "d"]
)
TRAINING_SETS = {
    "named.csv": (NAMED.to_csv, {}),
    "named.csv.gz": (NAMED.to_csv, {}),
    "sorted.csv": (NAMED[::-1].to_csv, {}),
    "axis as index.csv": (NAMED.set_index("frequency").to_csv, {}),
    "unnamed index.csv": (BY_COLUMN.to_csv, {}),
    "numbered curves.csv": (BY_COLUMN.rename_axis("nu").to_csv, {}),
    "numbered curves and rows.csv": (BY_COLUMN.rename_axis("nu").reset_index().to_csv, {}),
    "all numbered.csv": (pd.DataFrame(np.c_[NU, CURVES.T]).to_csv, {}),
    "labelled by parameter.csv": (BY_COLUMN.set_axis([0.1, 0.2, 0.4, 0.8], axis=1).to_csv, {}),
    "rows.csv": (BY_ROW.to_csv, {}),
    "rows, no index.csv": (lambda path: BY_ROW.to_csv(path, index=False), {}),
    "rows, chosen.csv": (
        BY_ROW.set_axis([3, 7, 8, 20]).to_csv,
        {"columns": {"frequency": "header"}},
    ),
    "rows, named.csv": (BY_ROW.set_axis(list("abcd")).to_csv, {}),
    "rows of redshift.csv": (
        BY_ROW.set_axis(Z, axis=1).to_csv,
        {"columns": {"redshift": "header"}},
    ),
    "bare rows.csv": (pd.DataFrame(CURVES).to_csv, GRID),
    "bare rows, chosen.csv": (pd.DataFrame(CURVES, index=[3, 7, 8, 20]).to_csv, GRID),
    "bare rows, no index.csv": (lambda p: pd.DataFrame(CURVES).to_csv(p, index=False), GRID),
    "astropy rows.csv": (Table(CURVES).write, GRID),
    "astropy.ecsv": (MIXED.write, {}),
    "astropy.fits": (MIXED.write, {}),
    "numpy rows.txt": (lambda path: np.savetxt(path, np.vstack([NU, CURVES])), {}),
    "numpy.txt": (
        lambda path: np.savetxt(
            path, np.c_[Z, 1e3 * CURVES.T], header="z, a [mK], b [mK], c [mK], d [mK]"
        ),
        {},
    ),
}


def opened(path, **config):
    return CurveFile(file_keys.CurveFile(file=str(path), **config), "training", NU, True)


@pytest.mark.parametrize("name", TRAINING_SETS)
def test_a_training_set_has_all_its_curves_and_no_others(tmp_path, name):
    write, config = TRAINING_SETS[name]
    write(tmp_path / name)
    file = opened(tmp_path / name, **config)
    assert file.shape == CURVES.shape
    np.testing.assert_allclose(file.take(np.arange(4)), CURVES)
    assert not file.notes


@pytest.mark.parametrize(
    ("frame", "config", "extra"),
    [
        (NAMED.assign(band="low"), {}, "band"),
        (NAMED.assign(z=Z), {}, "z"),
        (NAMED.assign(channel=range(6)), {}, "channel"),
        (NAMED.assign(error=ERROR), {}, "error"),
        (BY_ROW.rename_axis("model"), {}, "model"),
        (BY_ROW.assign(fstar=[0.1, 0.3, 0.2, 0.5]), {}, "fstar"),
        (
            pd.DataFrame(CURVES).assign(fstar=0.1),
            {"frequencies": {"start": 50, "stop": 60}},
            "fstar",
        ),
    ],
)
def test_a_column_that_is_no_curve_is_named_or_skipped(tmp_path, frame, config, extra):
    frame.to_csv(path := tmp_path / "a.csv")
    file = opened(path, **config)
    np.testing.assert_allclose(file.take(np.arange(file.shape[0])), CURVES)
    assert f"holds {extra}," in file.notes[0]
    assert not opened(path, **config, columns={"skip": extra}).notes


def test_row_numbers_with_no_header_are_no_channel(tmp_path):
    pd.DataFrame(CURVES).to_csv(path := tmp_path / "a.csv", header=False)
    file = opened(path, frequencies={"start": 50, "stop": 60})
    np.testing.assert_allclose(file.take(np.arange(4)), CURVES)
    assert "holds column 0," in file.notes[0]


def test_a_first_row_with_no_frequency_is_not_lost_in_silence(tmp_path):
    FRAME.mask(FRAME == 50).to_csv(path := tmp_path / "a.csv", header=False, index=False)
    (warning,) = measure(path, columns={"frequency": 0, "temperature": 1, "error": 2}).warnings
    assert "first row" in warning


@pytest.mark.parametrize("name", ["err [mK] per channel", "err [mK] (1 sigma)", "T_mK_err"])
def test_a_unit_within_a_name(tmp_path, name):
    savetxt(f"nu, T, {name}")(path := tmp_path / "a.txt")
    np.testing.assert_allclose(measure(path, columns={"error": 2}).observation.error, [ERROR])


def test_a_unit_that_no_column_claims_is_not_dropped_in_silence(tmp_path):
    savetxt("All errors are in mK.\nnu T err")(path := tmp_path / "a.txt")
    assert "errors are in mK" in measure(path).warnings[0]
    np.savetxt(path, np.c_[NU, CURVES.T], header="Brightness in mK")
    assert "in mK" in opened(path).notes[0]
    QTable({"nu": NU * units.MHz, "T": SKY * units.Jy}).write(tmp_path / "a.ecsv")
    with pytest.raises(InputError, match="'Jy' is not one of"):
        measure(tmp_path / "a.ecsv", 1.0)
