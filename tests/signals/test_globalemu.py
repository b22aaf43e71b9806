import json
import pickle
import shutil

import h5py
import numpy as np
import pytest
from scipy import special
from support import (
    assert_recovered,
    assert_same_bits,
    launch,
    outside,
    run,
    small,
    write_config,
)

import hpcsig
from hpcsig.config.signal import Signal
from hpcsig.inference import Posterior
from hpcsig.inference.posterior.coordinates import Coordinates, WorkingPosterior
from hpcsig.problem.signal.model import model_and_prior, signal_settings

NU = np.linspace(50, 150, 37)
Z = np.linspace(6, 30, 49)
CDF, AFB, STD = np.sqrt((Z - 5) / 25), -0.1 * Z, 60.0
LEAST, MOST = np.array([-2.0, 1.0]), np.array([1.0, 5.0])
OWN = {"parameters": ["f", "a"], "logs": ["f"]}
ACTIVATIONS = {
    "linear": lambda x: x,
    "tanh": np.tanh,
    "relu": lambda x: x.clip(0),
    "relu6": lambda x: x.clip(0, 6),
    "leaky_relu": lambda x: np.where(x > 0, x, 0.2 * x),
    "elu": lambda x: np.where(x > 0, x, np.expm1(x)),
    "selu": lambda x: 1.05070098736 * np.where(x > 0, x, 1.67326324235 * np.expm1(x)),
    "sigmoid": special.expit,
    "swish": lambda x: x * special.expit(x),
    "softplus": lambda x: np.logaddexp(0, x),
    "softsign": lambda x: x / (1 + abs(x)),
    "gelu": lambda x: x * special.ndtr(x),
    "mish": lambda x: x * np.tanh(np.logaddexp(0, x)),
    "exponential": np.exp,
    "hard_sigmoid": lambda x: (0.2 * x + 0.5).clip(0, 1),
}


def save(
    folder, sizes=(5, 3), activation="tanh", last="linear", order=slice(None), inputs=3, **switches
):
    """Write a random model in globalemu's layout. Return its curves in K, computed plainly."""
    switches = {"AFB": True, "std_division": True, "resampling": True} | switches
    rng, layers, described = np.random.default_rng(0), [], [{"class_name": "InputLayer"}]
    folder.mkdir(exist_ok=True)
    with h5py.File(folder / "model.h5", "w") as file:
        for i, shape in enumerate(zip((inputs, *sizes), (*sizes, 1), strict=True)):
            name, kind = f"dense_{i}", activation if i < len(sizes) else last
            scale = 1.0 if switches["std_division"] or i < len(sizes) else STD
            weights, biases = (scale * rng.normal(size=s).astype("f4") for s in (shape, shape[1]))
            layers.append((weights, biases, kind))
            group = file.create_group(f"model_weights/{name}")
            group[f"{name}/kernel:0"], group[f"{name}/bias:0"] = weights, biases
            group.attrs["weight_names"] = [f"{name}/kernel:0", f"{name}/bias:0"]
            config = {"name": name, "activation": kind, "use_bias": True}
            described += [{"class_name": "Dense", "config": config}, {"class_name": "Dropout"}]
        file.attrs["model_config"] = json.dumps({"config": {"layers": described}})
        file.attrs["keras_version"] = "2.4.0"
    tables = {"z": Z[order], "data_mins": LEAST, "data_maxs": MOST}
    tables |= {"cdf": CDF[order]} if switches["resampling"] else {}
    tables |= {"AFB": AFB[order]} if switches["AFB"] else {}
    for name, values in tables.items():
        np.savetxt(folder / f"{name}.txt", values)
    if switches["std_division"]:
        np.save(folder / "labels_stds.npy", STD)
    (folder / "preprocess_settings.pkl").write_bytes(pickle.dumps(switches))

    def curve(f, a):
        z = 1420.4057517667 / NU - 1
        place = np.interp(z, Z, CDF) if switches["resampling"] else (z - 6) / 24
        x = np.column_stack([np.tile(([np.log10(f), a] - LEAST) / (MOST - LEAST), (37, 1)), place])
        for weights, biases, kind in layers:
            x = ACTIVATIONS[kind](x @ weights + biases)
        scaled = x[:, 0] * (STD if switches["std_division"] else 1)
        return 1e-3 * (scaled + switches["AFB"] * np.interp(z, Z, AFB))

    return curve


def bound(folder, frequencies=NU, **keys):
    settings = signal_settings(Signal(model="GlobalEmu", weights=str(folder), **keys))
    return model_and_prior(settings, frequencies, training=False)


def test_the_released_model_matches_the_real_package():
    reference = np.load(outside("emulators/reference_curves.npz"))
    model, prior = bound(outside("emulators/T_release"), reference["nu"])
    curves = model(reference["globalemu_params"])
    np.testing.assert_allclose(curves, reference["globalemu_K"], rtol=0, atol=3e-7)
    assert prior.names == ("fstar", "Vc", "fX", "tau", "alpha", "nu_min", "Rmfp")
    np.testing.assert_allclose(prior.low, [1e-4, 4.2, 1e-6, 0.04, 1, 0.1, 10], rtol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        *({"activation": name, "sizes": (9,)} for name in ACTIVATIONS),
        *({"sizes": sizes} for sizes in [(), (1, 1), (33, 7, 20, 2)]),
        *({switch: False} for switch in ("AFB", "std_division", "resampling")),
        {"last": "softplus"},
        {"order": slice(None, None, -1)},
    ],
    ids=str,
)
def test_any_saved_model_matches_plain_algebra(tmp_path, options):
    curve = save(tmp_path, **options)
    model, prior = bound(tmp_path, **OWN)
    theta = prior.draw(np.random.default_rng(1), 5)
    np.testing.assert_allclose(model(theta), [curve(*row) for row in theta], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_switches_are_read_from_any_pickle(tmp_path, protocol):
    curve = save(tmp_path, resampling=False)
    switches = {"resampling": False, "AFB": True, "std_division": True}
    (tmp_path / "preprocess_settings.pkl").write_bytes(pickle.dumps(switches, protocol))
    model, _ = bound(tmp_path, parameters=["f", "a"], logs=[0], priors={"a": {"fixed": 2}})
    np.testing.assert_allclose(model(np.array([[0.5]]))[0], curve(0.5, 2), atol=1e-10)


@pytest.mark.parametrize("name", ["preprocess_settings.pkl", "labels_stds.npy"])
def test_nothing_in_the_folder_is_executed(tmp_path, name):
    class Touch:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    save(tmp_path)
    (tmp_path / "preprocess_settings.pkl" if "pkl" in name else tmp_path / name).write_bytes(
        pickle.dumps(Touch())
    )
    with pytest.raises(hpcsig.InputError, match=name):
        bound(tmp_path, **OWN)
    assert not (tmp_path / "ran").exists()


def test_a_missing_or_cut_file_is_named(tmp_path):
    save(tmp_path / "whole")
    for path in (tmp_path / "whole").iterdir():
        folder = shutil.copytree(tmp_path / "whole", tmp_path / f"cut-{path.stem}")
        (folder / path.name).write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        with pytest.raises(hpcsig.InputError, match=r"\.txt" if "z" in path.name else path.name):
            bound(folder, **OWN)
        if path.suffix != ".pkl":
            (folder / path.name).unlink()
            with pytest.raises(hpcsig.InputError, match=path.name):
                bound(folder, **OWN)


@pytest.mark.parametrize("has_baseline", [True, False])
def test_a_model_that_was_trained_in_kelvin(tmp_path, has_baseline):
    curve = save(tmp_path, AFB=has_baseline)
    np.save(tmp_path / "labels_stds.npy", STD / 1e3)
    np.savetxt(tmp_path / "AFB.txt", AFB / 1e3)
    with pytest.raises(hpcsig.InputError, match=r"signal\.temperature_units"):
        bound(tmp_path, **OWN)
    model, _ = bound(tmp_path, temperature_units="K", **OWN)
    np.testing.assert_allclose(model(np.array([[0.5, 2]]))[0], curve(0.5, 2), atol=1e-10)


def test_the_usual_logs_are_assumed_only_where_the_ranges_show_them(tmp_path):
    save(tmp_path, inputs=8)
    ranges = np.array([[1e-3, 4.2, 0.01, 0.04, 1, 0.1, 10], [0.5, 76.5, 10, 0.1, 1.5, 3, 50]])
    for logs in ([], [0], [0, 1], [0, 2], [0, 1, 2, 5], [0, 1, 2, 6], [0, 1, 2]):
        stored = np.where(np.isin(range(7), logs), np.log10(ranges), ranges)
        np.savetxt(tmp_path / "data_mins.txt", stored[0])
        np.savetxt(tmp_path / "data_maxs.txt", stored[1])
        if logs != [0, 1, 2]:
            with pytest.raises(hpcsig.InputError, match=r"signal\.logs is missing"):
                bound(tmp_path)
        if 1 not in logs:
            with pytest.raises(hpcsig.InputError, match="cannot be logarithms"):
                bound(tmp_path, logs=[0, 1, 2])
        _, prior = bound(tmp_path, logs=None if logs == [0, 1, 2] else logs)
        np.testing.assert_allclose([prior.low, prior.high], ranges)


@pytest.mark.parametrize(
    ("saved", "keys", "message"),
    [
        ({}, {}, "takes 2 parameters"),
        ({}, {"parameters": ["f", "a"]}, "signal.logs is missing"),
        ({}, OWN | {"logs": [2]}, "not a known parameter"),
        ({}, OWN | {"frequencies": np.array([40.0, 60.0])}, "trained from 45.8195 to 202.915 MHz"),
        ({}, OWN | {"priors": {"a": {"uniform": [0, 5]}}}, "priors.a: .* trained from 1 to 5"),
        ({}, OWN | {"priors": {"f": {"fixed": -1}}}, "trained from 0.01 to 10"),
        ({"activation": "softmax"}, OWN, "softmax is not built in"),
        ({"AFB": False, "std_division": False, "last": "sigmoid"}, OWN, "neutral fraction"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, saved, keys, message):
    save(tmp_path, **saved)
    with pytest.raises(hpcsig.InputError, match=message):
        bound(tmp_path, **keys)


def test_a_normal_prior_is_cut_to_the_trained_range(tmp_path):
    save(tmp_path)
    _, prior = bound(tmp_path, priors={"a": {"normal": [2, 3]}}, **OWN)
    assert (prior.low[1], prior.high[1]) == (1, 5)


def config(folder, **signal):
    save(folder / "model")
    section = {"model": "globalemu", "weights": str(folder / "model"), **OWN, **signal}
    return small(signal=section, data__truth={"f": 0.3, "a": 2.5}, calibration__realizations=0)


@pytest.mark.parametrize("constraints", [[], ["f < a"]])
def test_the_compiled_posterior_is_the_plain_one(tmp_path, constraints):
    whole = hpcsig.build_posterior(config(tmp_path, constraints=constraints))
    theta = np.random.default_rng(0).uniform([0.005, 0.5], [11, 5], (200, 2))
    plain = Posterior(whole.model, whole.prior, whole.likelihood, compiled=False).log_prob(theta)
    assert 20 < np.isfinite(plain).sum() < 190
    np.testing.assert_allclose(whole.log_prob(theta), plain, rtol=1e-9)
    assert [whole.log_prob(row) for row in theta] == whole.log_prob(theta).tolist()
    coordinates = Coordinates.suited_to(whole.prior)
    working = WorkingPosterior(whole.model, coordinates, whole.likelihood, compiled=True)
    in_logs = working.log_prob(coordinates.working(theta))
    np.testing.assert_allclose(in_logs, plain + np.log(theta[:, 0]), rtol=1e-9)


def test_a_fit_is_the_same_on_two_ranks_and_notices_new_weights(cli, tmp_path):
    path = write_config(tmp_path, config(tmp_path, derived={"g": "log10(f) * a"}))
    result = run(path, tmp_path / "alone")
    assert result.summary["status"] == "converged"
    assert_recovered(result, {"f": 0.3, "a": 2.5})
    launch("run", tmp_path / "alone/config.yaml", "-o", tmp_path / "two", ranks=2)
    assert_same_bits(tmp_path / "alone", tmp_path / "two")
    save(tmp_path / "model", sizes=(4,))
    assert "signal.weights" in cli("run", path, "-o", tmp_path / "two", "--resume", expect=2).err


@pytest.mark.parametrize(
    ("signal", "truth", "words"),
    [
        ({}, 5.02, "emulator's trained range at a (upper, 5)"),
        ({"priors": {"a": {"uniform": [1, 2.2]}}}, 2.5, "prior's edge at a (upper, 2.2)"),
        ({"constraints": "a > 2.52"}, 2.5, "prior's edge at a (lower, a constraint)"),
    ],
)
def test_a_pressed_edge_is_told_by_its_remedy(tmp_path, signal, truth, words):
    pressed = config(tmp_path, **signal) | {"data": {"truth": {"f": 0.3, "a": truth}}}
    assert words in " ".join(run(pressed, tmp_path / "out").summary["warnings"])
