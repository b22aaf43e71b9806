import threading

import numpy as np
import pytest

from hpcsig.errors import InputError
from hpcsig.store.late_files import once_visible
from hpcsig.store.pieces import ChainFiles, Piece


def test_draws_that_another_host_wrote_are_waited_for(tmp_path):
    np.save(hidden := tmp_path / "hidden.npy", draws := np.arange(6.0).reshape(1, 2, 3))
    files = ChainFiles(tmp_path, [Piece("late.npy", 0, 0, 1, 0, 3)], 1, 2, range(3))
    threading.Timer(0.1, hidden.rename, [tmp_path / "late.npy"]).start()
    assert np.array_equal(files.column(1), draws[:, 1])


def test_the_wait_has_an_end(tmp_path, monkeypatch):
    monkeypatch.setenv("HPCSIG_FILE_DELAY", "0.05")
    assert not once_visible(tmp_path / "never").exists()
    monkeypatch.setenv("HPCSIG_FILE_DELAY", "long")
    with pytest.raises(InputError, match="HPCSIG_FILE_DELAY is 'long'"):
        once_visible(tmp_path / "never")
