import h5py
import numpy as np
import pytest

from hpcsig import InputError
from hpcsig.config import file_keys
from hpcsig.problem.training_sets import FOLDS, from_file
from hpcsig.readers.curves.files import CurveFile

CHANNELS = np.array([55.0, 61.5, 70.0, 93.25])
REDSHIFTS = np.linspace(10, 30, 400)
GRID = 1420.40575 / (1 + REDSHIFTS)


def curves(frequencies):
    return -0.1 * np.sin(frequencies / np.arange(8, 28)[:, None])


def opened(path, interpolate=True, channels=CHANNELS, **config):
    return CurveFile(
        file_keys.CurveFile(file=str(path), **config), "training", channels, interpolate
    )


def test_every_format_is_interpolated_to_the_channels(tmp_path):
    values, axis = curves(GRID), {"redshifts": {"start": 10, "stop": 30}}
    np.save(tmp_path / "a.npy", 1e3 * values)
    np.savez(tmp_path / "a.npz", z=REDSHIFTS, signals=values)
    np.savetxt(tmp_path / "rows.txt", values)
    header = ",".join(["freq [GHz]", *(f"T{i} [mK]" for i in range(20))])
    np.savetxt(
        tmp_path / "columns.csv",
        np.column_stack([GRID / 1e3, 1e3 * values.T]),
        delimiter=",",
        header=header,
    )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(frequencies=GRID * 1e6, curves=values)
        file["frequencies"].attrs["units"] = "Hz"
    files = {
        "a.npy": axis | {"units": "mK"},
        "a.npz": {"dataset": "signals"},
        "rows.txt": axis,
        "columns.csv": {},
        "a.h5": {},
    }
    for name, config in files.items():
        for picks in (np.array([19, 0, 19]), np.arange(20)):
            np.testing.assert_allclose(
                opened(tmp_path / name, **config).take(picks), curves(CHANNELS)[picks], atol=1e-8
            )


def test_nothing_is_guessed(tmp_path):
    np.save(tmp_path / "a.npy", curves(GRID))
    np.savez(path := tmp_path / "a.npz", frequencies=GRID, curves=curves(GRID))
    with pytest.raises(InputError, match="spectral axis"):
        opened(tmp_path / "a.npy")
    with pytest.raises(InputError, match="never extrapolated"):
        opened(path, channels=np.array([40.0, 60.0]))
    with pytest.raises(InputError, match="never interpolated"):
        opened(path, interpolate=False)
    np.savez(path, frequencies=GRID, curves=curves(GRID).T)
    with pytest.raises(InputError, match="last axis"):
        opened(path)
    np.savez(path, frequencies=CHANNELS, curves=np.where(np.eye(20, 4, -7), np.nan, 1))
    with pytest.raises(InputError, match="curve 7 is not finite"):
        from_file(opened(path), None, np.ones(4, bool))


def test_folds_never_test_on_a_training_curve_or_its_copy(tmp_path):
    values = curves(CHANNELS)[np.random.default_rng(0).integers(0, 20, 90)]
    np.savez(tmp_path / "a.npz", frequencies=CHANNELS, curves=values)
    source, _ = from_file(opened(tmp_path / "a.npz"), None, np.ones(4, bool))
    tested = []
    for fold in map(source.fold, range(FOLDS)):
        trained = {tuple(curve) for curve in fold.training(range(fold.count))}
        assert not trained & {tuple(curve) for curve in fold.fresh(np.random.default_rng(0), 200)}
        tested += list(fold.test)
    assert sorted(tested) == list(range(90))
    assert values[3, 0] not in values[source.without(3).train, 0]


def test_a_table_is_never_read_the_wrong_way_round(tmp_path):
    path, columns = tmp_path / "a.csv", np.column_stack([GRID, curves(GRID).T])
    for values in (columns, columns.T):
        np.savetxt(path, values)
        with pytest.raises(InputError, match="its own frequencies"):
            opened(path, frequencies={"start": GRID[0], "stop": GRID[-1]})
    np.savetxt(path, columns[:, 2::-1], "%.12f,%.12f,%.12f,", header="b,a,frequency,")
    np.testing.assert_allclose(opened(path).take(np.arange(2)), curves(CHANNELS)[1::-1], atol=1e-8)
    assert opened(path).shape == (2, 400)


def test_an_uneven_axis_may_be_a_list_a_file_or_any_dataset(tmp_path):
    z = np.geomspace(11, 31, 300) - 1
    values, path = curves(1420.40575 / (1 + z)), tmp_path / "a.npz"
    np.savetxt(tmp_path / "z.txt", z)
    np.savetxt(tmp_path / "nu.txt", 1.42040575 / (1 + z), header="nu [GHz]")
    np.save(tmp_path / "z.npy", z)
    np.savez(path, Tb=values)
    with pytest.raises(InputError, match=r"Tb.*training\.dataset"):
        opened(path)
    with pytest.raises(InputError, match="Only if they are evenly spaced"):
        opened(path, dataset="Tb")
    with pytest.raises(InputError, match="one list of the redshift"):
        opened(path, dataset="Tb", redshifts=str(tmp_path / "nu.txt"))
    (note,) = opened(path, dataset="Tb", redshifts={"start": 10, "stop": 30}).notes
    assert "taken as evenly spaced" in note and "step: 0.0668896" in note
    for grid in ({"stop": 30, "step": 0.0668896}, {"stop": 39.9}):
        assert not opened(path, dataset="Tb", redshifts={"start": 10} | grid).notes
    np.savez(path, Tb=values, zs=z)
    for config in (
        {"redshifts": z.tolist()},
        {"redshifts": str(tmp_path / "z.txt")},
        {"redshifts": str(tmp_path / "z.npy")},
        {"frequencies": str(tmp_path / "nu.txt")},
        {"columns": {"redshift": "zs"}},
    ):
        file = opened(path, dataset="Tb", **config)
        np.testing.assert_allclose(file.take(np.arange(20)), curves(CHANNELS), atol=1e-8)
        assert ("holds zs," in "".join(file.notes)) == ("columns" not in config)


def test_an_unnamed_axis_of_redshifts_is_not_taken_for_megahertz_in_silence(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", np.column_stack([REDSHIFTS, curves(GRID).T]))
    assert "{redshift: 0}" in opened(path, channels=np.array([20.0, 25])).notes[0]
    for config in ({}, {"redshifts": {"start": 10, "stop": 30}}):
        with pytest.raises(InputError, match="redshift: 0"):
            opened(path, **config)
    file = opened(path, columns={"redshift": 0})
    np.testing.assert_allclose(file.take(np.arange(20)), curves(CHANNELS), atol=1e-8)
    assert not file.notes


@pytest.mark.parametrize(
    ("key", "scale", "unit"),
    [
        ("signal.training", 1e3, "K"),
        ("signal.training", 1, "mK"),
        ("foreground.training", 1e8, "K"),
    ],
)
def test_curves_are_checked_against_a_stated_unit(tmp_path, key, scale, unit):
    np.savez(path := tmp_path / "a.npz", nu=CHANNELS, curves=scale * curves(CHANNELS))
    config = file_keys.CurveFile(file=str(path), units=unit)
    assert f"{key}.units" in CurveFile(config, key, CHANNELS, True).notes[0]
