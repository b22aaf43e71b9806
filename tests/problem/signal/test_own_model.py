import platform
import re

import pytest
from support import (
    FG1,
    assert_recovered,
    assert_same_bits,
    assert_same_posterior,
    launch,
    run,
    small,
    write_config,
)

import hpcsig

GAUSSIAN = """
import numpy as np

def dip(frequencies, depth, centre, width):
    {first_line}
    return depth * np.exp(-4 * np.log(2) * ((frequencies - centre) / width) ** 2)
"""
PRIORS = {"depth": {"uniform": [-1, -0.1]}, "centre": {"uniform": [60, 90]}, "width": {"fixed": 10}}


def own(folder, first_line="pass", **signal):
    (folder / "dip_model.py").write_text(GAUSSIAN.format(first_line=first_line))
    section = {
        "model": f"{folder}/dip_model.py:dip",
        "priors": PRIORS,
        "training": {"curves": 500},
    } | signal
    return small(signal=section, data__truth={"depth": -0.4, "centre": 80}, sampler={})


def test_the_tanh_example_is_recovered_on_two_ranks(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init", "own_model")
    launch("run", "own_model.yaml", "-o", "out", "--set", "output.report=false", ranks=2)
    result = hpcsig.load("out")
    assert result.summary["fit"]["adequate"]
    assert_recovered(result, result.config["data"]["truth"])


def test_a_scalar_model_is_spread_with_the_same_bits_and_the_built_in_answer(cli, tmp_path):
    config = own(
        tmp_path, f"open('{tmp_path}/called-' + str(__import__('os').getpid()), 'w').close()"
    )
    alone = run(config, tmp_path / "alone")
    assert alone.config["sampler"]["chains"] == 8
    words = "run", write_config(tmp_path, config), "-o", tmp_path / "three", "--resume"
    launch(*words, ranks=3)
    assert len(list(tmp_path.glob("called-*"))) == 4
    assert_same_bits(tmp_path / "three", alone.path)

    priors = {"w": {"fixed": 10}, "tau": {"fixed": 0}}
    built_in = run(
        small(signal__priors=priors, data__truth={"A": -0.4, "nu0": 80}), tmp_path / "built-in"
    )
    for ours, theirs in zip(
        alone.summary["parameters"].values(), built_in.summary["parameters"].values(), strict=True
    ):
        assert ours["mean"] == pytest.approx(theirs["mean"], abs=0.15 * theirs["std"])
    assert alone.summary["evidence"]["ln_bayes_factor"] == pytest.approx(
        built_in.summary["evidence"]["ln_bayes_factor"], abs=0.1
    )


def test_a_model_from_a_module(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    from_file = run(own(tmp_path, vectorized=True), tmp_path / "file")
    assert_same_posterior(run(own(tmp_path, model="dip_model:dip"), tmp_path / "module"), from_file)


def test_nan_rejects_a_step_and_is_counted(tmp_path):
    config = own(
        tmp_path, "depth = np.where((centre > 80) | (depth < -0.9), np.nan, depth)", vectorized=True
    )
    result = run(config, tmp_path / "out")
    assert result["posterior/centre"].max() <= 80
    assert result.summary["sampler"]["nan_steps"] > 0
    warnings = " ".join(result.summary["warnings"])
    assert float(re.search(r"as at depth=\S+, centre=([\d.]+\d)", warnings)[1]) >= 80
    assert "training curves, which were left out" in warnings


@pytest.mark.parametrize(
    ("ranks", "vectorized", "failure"),
    [(1, True, "raise ValueError('too deep')"), (3, False, "raise SystemExit(0)")],
)
def test_an_exception_shows_the_parameters(tmp_path, ranks, vectorized, failure):
    config = own(tmp_path, f"if np.any(depth < -0.98): {failure}", vectorized=vectorized)
    ended = launch(
        "run", write_config(tmp_path, config), "-o", tmp_path / "out", ranks=ranks, expect=1
    )
    assert (
        float(
            re.search(r"dip_model.py, line 5\) at depth=(\S+), centre=.*width=10", ended.stderr)[1]
        )
        < -0.98
    )
    assert ended.stderr.count("hpcsig: error") == 1


@pytest.mark.parametrize(
    ("first_line", "signal", "message"),
    [
        ("return 1.0", {}, "shape ()"),
        ("return frequencies * np.nan", {}, "NaN almost everywhere"),
        ("not Python at all", {}, "SyntaxError"),
        ("pass", {"priors": {"depth": PRIORS["depth"]}}, "missing a required argument: 'centre'"),
        ("depth = depth + np.random.rand()", {}, "two different curves"),
        ("depth = depth + depth.sum()", {"vectorized": True}, "no row may depend"),
        ("pass", {"priors": {}}, "signal.priors is empty"),
        ("pass", {"model": "dip_model.py:dipp"}, "Did you mean 'dip'"),
        ("pass", {"model": "absent.py:dip"}, "no such file"),
        ("pass", {"model": "absent_module:dip"}, "No module named"),
    ],
)
def test_a_model_that_cannot_work_is_refused(cli, tmp_path, first_line, signal, message):
    config = own(tmp_path, first_line, **signal) | {"data": {}}
    assert message in cli("check", write_config(tmp_path, config), expect=2).err


def test_fixed_parameters_of_a_built_in_model(tmp_path):
    result = run(small(signal__priors={"tau": {"fixed": FG1["tau"]}}), tmp_path)
    assert result.names == ["A", "nu0", "w"]
    assert_recovered(result, {name: FG1[name] for name in result.names})


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("how", ["__import__('ctypes').CDLL(None).exit", "__import__('os')._exit"])
def test_a_model_that_ends_the_process_with_0_is_a_failure(tmp_path, ranks, how):
    if "ctypes" in how and platform.libc_ver()[0] != "glibc":
        pytest.skip("needs the GNU C library")
    config = own(tmp_path, f"if depth < -0.98: {how}(0)")
    ended = launch(
        "run", write_config(tmp_path, config), "-o", tmp_path / "out", ranks=ranks, expect=None
    )
    assert ended.returncode != 0
    assert "ended the process" in ended.stderr


def test_a_resume_with_reordered_parameters_is_refused(tmp_path):
    run(own(tmp_path, vectorized=True), tmp_path / "out")
    config = own(tmp_path, vectorized=True, priors=dict(reversed(PRIORS.items())))
    with pytest.raises(hpcsig.InputError, match="the order of signal"):
        run(config | {"sampler": {"min_ess": 1e4}}, tmp_path / "out", resume=True)
