import h5py
import numpy as np
import pandas as pd
import pytest

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.readers.spectra.covariance import read_covariance
from hpcsig.readers.spectra.files import read_spectra

NU = np.array([60.0, 58, 56, 54, 52, 50])  # as the data's file has them
COVARIANCE = np.outer(NU, NU) * 0.5 ** np.abs(NU - NU[:, None]) * 1e-7
KEPT = [4, 2, 1, 0]


@pytest.fixture
def measured(tmp_path):
    np.savez(tmp_path / "data.npz", nu=NU, data=NU, flag=NU == 54)
    config = file_keys.DataFile(file=str(tmp_path / "data.npz"), band=[51, 70])
    return read_spectra(config, flags_only=True)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.update(frequencies=NU[::-1], noise=1e6 * COVARIANCE[::-1, ::-1])
        file["noise"].attrs["units"] = "mK2"


WRITERS = {
    "a.txt": lambda path: np.savetxt(path, COVARIANCE),
    "mK.txt": lambda path: np.savetxt(path, 1e6 * COVARIANCE, header="Covariance [mK^2]"),
    "a.csv": pd.DataFrame(COVARIANCE).to_csv,
    "labelled.csv": pd.DataFrame(COVARIANCE, NU, NU).iloc[::-1, ::-1].to_csv,
    "commas.csv": lambda p: pd.DataFrame(COVARIANCE, NU, NU).to_csv(p, sep=";", decimal=","),
    "a.npy": lambda path: np.save(path, COVARIANCE),
    "a.npz": lambda path: np.savez(path, freq_GHz=NU[:5] / 1e3, cov_mK2=1e6 * COVARIANCE[:5, :5]),
    "a.h5": hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_covariance_is_cut_to_the_data(tmp_path, measured, name):
    WRITERS[name](tmp_path / name)
    found = read_covariance(tmp_path / name, measured.observation.frequencies, measured)
    np.testing.assert_allclose(found, COVARIANCE[np.ix_(KEPT, KEPT)])


def test_channels_are_traced_to_the_file(measured):
    assert (measured.columns.tolist(), measured.channel_count) == (KEPT, 6)
    assert measured.ranks.tolist() == [1, 3, 4, 5]
    assert (measured.observation.error == 1).all()


def test_each_spectrum_may_have_its_own(tmp_path, measured):
    np.save(tmp_path / "a.npy", [COVARIANCE, 2 * COVARIANCE])
    assert read_covariance(tmp_path / "a.npy", np.arange(6.0)).shape == (2, 6, 6)
    found = read_covariance(tmp_path / "a.npy", measured.observation.frequencies, measured)[1]
    np.testing.assert_allclose(found, 2 * COVARIANCE[np.ix_(KEPT, KEPT)])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"cov": COVARIANCE[:4]}, "has shape"),
        ({"cov": COVARIANCE[:4, :4]}, "has 6 channels"),
        ({"cov": COVARIANCE, "nu": NU + 1}, "no channel at 52"),
        ({"cov_mK": COVARIANCE}, "not clear"),
        ({"a": COVARIANCE, "b": COVARIANCE}, "cannot tell"),
    ],
)
def test_one_that_does_not_fit_is_refused(tmp_path, measured, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_covariance(tmp_path / "a.npz", measured.observation.frequencies, measured)
