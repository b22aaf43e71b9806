"""The variants of a job reuse what they have in common, and that changes no bit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from support import assert_same_bits, run, small, write_config

import hpcsig
from hpcsig.config.source import read_config
from hpcsig.pipeline import calibration, foreground, signal_training
from hpcsig.pipeline.variants import grouped_warnings
from hpcsig.reuse import digest

DRIFT = small(
    experiment={"frequencies": {"step": 4}, "site": {"latitude": -27}, "lst": {"bins": 3}},
    signal={"model": "flattened_gaussian", "training": {"curves": 500}},
    foreground={},
    calibration={"realizations": 64},
    sampler={"chains": 8, "min_ess": 100, "min_ess_ends": 20},
    evidence={"draws": 0},
)
WORK = {"signal": (signal_training, "_train"), "foreground": (foreground, "_train")}
WORK["calibration"] = calibration, "_fit"


@pytest.mark.parametrize(
    ("key", "values", "repeated"),
    [
        ("data.truth.A", [-0.3, -0.6], set()),
        (
            "signal.priors.A",
            [{"uniform": [-1, 0]}, {"uniform": [-2, 0]}],
            {"signal", "calibration"},
        ),
        ("experiment.sky.uncertainty", [[0.1], [0.2]], set(WORK)),
        ("data.correlation", [[1, 0.2], [1, 0.4]], {"foreground", "calibration"}),
        ("calibration.realizations", [32, 64], {"calibration"}),
    ],
)
def test_a_sweep_trains_again_only_for_what_has_changed(
    cli, tmp_path, monkeypatch, key, values, repeated
):
    done = []
    for name, (module, function) in WORK.items():
        work = getattr(module, function)
        monkeypatch.setattr(module, function, lambda *a, n=name, w=work: done.append(n) or w(*a))
    cli("sweep", write_config(tmp_path, DRIFT | {"sweep": {key: values}}), "-o", tmp_path / "sweep")
    assert {name: done.count(name) for name in WORK} == {n: 1 + (n in repeated) for n in WORK}

    alone = read_config(DRIFT).changed(key, values[1], "").validated()
    run(alone.model_dump(exclude_unset=True), tmp_path / "alone")
    assert_same_bits(tmp_path / "sweep/runs/001", tmp_path / "alone")
    swept, single = (hpcsig.load(tmp_path / name).summary for name in ("sweep/runs/001", "alone"))
    assert swept["warnings"] == single["warnings"]


@dataclass
class Thing:
    values: np.ndarray
    other: np.ndarray

    @cached_property
    def total(self):
        return self.values.sum()


def test_a_digest_depends_on_content_alone():
    values = np.arange(4.0)
    first, second = Thing(values, values), Thing(values.copy(), values.copy())
    assert first.total == 6 and digest(first) == digest(second)
    second.other[0] = 1e-300
    assert digest(first) != digest(second)


def test_a_warning_is_given_once_and_names_its_variants_unless_all_have_it():
    warnings = {
        index: ["all", *["most"] * (index > 0), *["one"] * (index == 3)] for index in range(11)
    }
    assert grouped_warnings(warnings, "Run") == [
        "all",
        "Run 1, 2, 3, 4, 5, 6, 7, 8 and 2 more: most",
        "Run 3: one",
    ]
