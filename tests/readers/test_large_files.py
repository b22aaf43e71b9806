"""Sizes are judged from shapes, and only the wanted part of a file is brought into memory."""

import gzip
import pickle
import tracemalloc
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

from hpcsig import InputError, limits
from hpcsig.config import file_keys
from hpcsig.readers.curves.files import CurveFile
from hpcsig.readers.formats import npy, table
from hpcsig.readers.formats.containers import open_container
from hpcsig.readers.spectra.files import read_spectra


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 1e6 * megabytes
    finally:
        tracemalloc.stop()


def test_a_waterfall_is_cut_to_the_band_or_refused_unread(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["frequencies"] = np.linspace(40, 200, 32768)
        file.create_dataset("data", (5000, 32768), "f8", chunks=True, fillvalue=9)

    def read(band):
        return read_spectra(file_keys.DataFile(file=str(path), band=band), 1.0)

    with within(20):
        assert read([50, 50.05]).observation.data.shape == (5000, 11)
        for band in (None, [50, 60]):
            with pytest.raises(InputError, match="GB of memory"):
                read(band)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_parts_of_arrays_are_those_that_numpy_gives(tmp_path, monkeypatch, save, order):
    monkeypatch.setattr(npy, "_WINDOW", 300)
    values = np.arange(420, dtype=">f4").reshape((20, 3, 7), order=order)
    with (tmp_path / "a").open("wb") as stream:
        save(stream, values)
    with open_container(tmp_path / "a", "npy" if save is np.save else "npz") as file:
        for part in np.s_[(), 3, 4:17, (5, 1), (slice(2, 99), slice(1, 2), slice(3, 6)), 5:5]:
            np.testing.assert_array_equal(file.read(file.names[0], part), values[part])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_only_the_wanted_curves_are_read_and_none_is_sent(tmp_path, save):
    nu, curves = np.arange(50.0, 150), np.zeros((50_000, 100))
    curves[:, 0] = np.arange(50_000)
    save(path := tmp_path / "a.npz", nu=nu, curves=curves)
    with within(8):
        file = CurveFile(file_keys.CurveFile(file=str(path)), "training", nu, True)
        assert len(np.unique(file.inspect(1000, nu > 0)[0])) == 1000
    assert len(sent := pickle.dumps(file)) < 5000
    assert pickle.loads(sent).take(np.array([49_999, 3]))[:, 0].tolist() == [49_999, 3]


def test_a_long_table_is_read_in_blocks_with_the_same_care(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK", 200)
    lines = ["nu;T", *(f"{50 + i / 8};{i}.5" for i in range(400))]
    lines[101], lines[201] = "62.5;", "# a remark"

    def read(line):
        (tmp_path / "a.csv").write_text("\n".join([*lines[:301], line, *lines[302:]]))
        return table.read_table(tmp_path / "a.csv").matrix()

    expected = np.c_[50 + np.arange(400) / 8, np.arange(400) + 0.5]
    expected[100, 1] = np.nan
    np.testing.assert_array_equal(read(lines[301]), np.delete(expected, 200, axis=0))
    for line, message in [("8;3OO", "line 302: '3OO'"), ("8", "line 302: 1 v"), ("8;4,5", "marks")]:
        with pytest.raises(InputError, match=message):
            read(line)


def test_a_compressed_file_is_held_to_the_limit_and_must_be_whole(tmp_path, monkeypatch):
    packed, path = gzip.compress(b"50 1\n" * 1000), tmp_path / "a.txt.gz"
    path.write_bytes(packed[:-9])
    with pytest.raises(InputError, match="copied whole"):
        table.read_table(path)
    path.write_bytes(packed)
    monkeypatch.setitem(limits.LIMITS, "bytes of text", 1000)
    with pytest.raises(InputError, match="bytes of text"):
        table.read_table(path)
