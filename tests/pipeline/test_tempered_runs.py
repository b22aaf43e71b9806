"""Whole jobs whose chains follow tempering: their calls, their ranks, and their checkpoints."""

import numpy as np
import pytest
from support import assert_same_bits, launch, run, write_config

import hpcsig
from hpcsig.errors import InputError
from hpcsig.pipeline import chains
from hpcsig.store.checkpoint import Checkpoint
from hpcsig.store.sampler_state import state_from_arrays

MODEL = """
import os
import numpy as np

def dip(frequencies, gain, depth, centre):
    if log := os.environ.get("CALL_LOG"):
        with open(f"{log}/{os.getpid()}", "a") as file:
            file.write("." * np.size(depth))
    return gain * depth * np.exp(-0.5 * ((frequencies - centre) / 4) ** 2)
"""
PRIORS = {
    "gain": {"uniform": [0.2, 2]},
    "depth": {"uniform": [-1, 0]},
    "centre": {"uniform": [60, 90]},
}


def config_in(folder, vectorized, priors=PRIORS, **sampler):
    """The data fix only the product of gain and depth, which makes a curved ridge."""
    (folder / "model.py").write_text(MODEL)
    frequencies = np.linspace(50, 100, 26)
    dip = -0.2 * np.exp(-0.5 * ((frequencies - 75) / 4) ** 2)
    spectrum = (
        2000 * (frequencies / 75) ** -2.5 + dip + np.random.default_rng(0).normal(0, 0.01, 26)
    )
    np.savetxt(folder / "spectrum.txt", np.column_stack([frequencies, spectrum]), header="freq T")
    signal = {"model": f"{folder}/model.py:dip", "vectorized": vectorized, "priors": priors}
    return {
        "data": {"file": f"{folder}/spectrum.txt", "noise": 0.01},
        "foreground": {"basis": {"kind": "polynomial", "terms": 2}},
        "signal": signal | {"training": {"curves": 300}},
        "sampler": sampler,
        "output": {"report": False},
    }


@pytest.mark.parametrize("vectorized", [True, False])
def test_calls_are_counted_and_spread_and_change_no_bit(tmp_path, vectorized):
    config = config_in(tmp_path, vectorized, chains=32 if vectorized else 2)
    alone = run(config, tmp_path / "alone").summary
    assert alone["status"] == "converged"
    assert alone["sampler"]["surveys"]
    assert all(0 < e < 0.1 for e in alone["parameters"]["centre"]["interval_99_error"])

    (log := tmp_path / "log").mkdir()
    words = "run", write_config(tmp_path, config), "-o", tmp_path / "team"
    launch(*words, ranks=4, env={"CALL_LOG": str(log)})
    assert_same_bits(tmp_path / "team", tmp_path / "alone")
    calls = sorted(path.stat().st_size for path in log.iterdir())
    # Checking the config takes a few more, and a slow model is never asked the same thing twice.
    assert alone["sampler"]["model_calls"] == pytest.approx(sum(calls), abs=150)
    if not vectorized:  # more ranks than chains, and each had work
        assert sum(calls) < 10_000
        assert calls[-3] > 500


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_stop_in_tempering_or_the_chains_changes_no_bit(cli, tmp_path, vectorized):
    config = config_in(tmp_path, vectorized)
    run(config, tmp_path / "whole")
    words = "run", write_config(tmp_path, config), "-o", tmp_path / "broken", "--resume"
    for _ in range(12):
        cli(*words, "--set", "sampler.max_steps=100", "--max-seconds", 0, expect=75)
    for steps in (100, 200):
        cli(*words, "--set", f"sampler.max_steps={steps}", expect=3)
    cli(*words)
    assert_same_bits(tmp_path / "broken", tmp_path / "whole")


def test_a_slow_job_of_format_1_goes_on_with_its_own_chains(cli, tmp_path):
    """It keeps the defaults of its own release, too."""
    config = config_in(tmp_path, False, max_steps=600, thin=2, min_ess=1000)
    config["signal"]["training"]["curves"], folder = 2000, tmp_path / "out"
    with pytest.MonkeyPatch.context() as patch:  # format 1 knew no tempering
        drive = chains.drive
        patch.setattr(chains, "drive", lambda *given: drive(*given[:3]))
        before = run(config, folder)
    checkpoint = Checkpoint.load(folder / "checkpoint")
    new = ("survey", "weights.", "chain_calls", "audit_calls")
    checkpoint.sampler = {k: v for k, v in checkpoint.sampler.items() if not k.startswith(new)}
    checkpoint.save()
    state = state_from_arrays(checkpoint.sampler)
    assert state.chain_calls == 8 * 2 * state.drawn
    config["sampler"], config["signal"]["training"] = {}, {}
    cli("run", write_config(tmp_path, config), "-o", folder, "--resume")
    history = hpcsig.load(folder)["history/steps"]
    np.testing.assert_array_equal(history[: len(before["history/steps"])], before["history/steps"])


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_parameter_that_cannot_move_is_named_at_once(tmp_path, vectorized):
    config = config_in(tmp_path, vectorized, PRIORS | {"gain": {"normal": [1, 1e-20]}})
    summary = run(config, tmp_path / "out").summary
    assert summary["status"] == "unconverged"
    assert summary["sampler"]["steps"] < 5000
    assert any("gain: {fixed: 1}" in warning for warning in summary["warnings"])


def test_metropolis_is_never_tempered(tmp_path):
    config = config_in(tmp_path, True, method="metropolis", max_steps=400)
    assert not run(config, tmp_path / "out").summary["sampler"]["surveys"]
    with pytest.raises(InputError, match=r"sampler\.survey needs"):
        run(config_in(tmp_path, True, method="metropolis", survey=True), tmp_path / "refused")
