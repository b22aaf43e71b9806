"""Variants of one experiment share work through a memo, which must change none of their bits."""

import numpy as np
import pytest
from support import FG1, small

from hpcsig.config.source import read_config
from hpcsig.instrument import emission, scan
from hpcsig.problem import checksums
from hpcsig.problem.build import build_problem
from hpcsig.problem.experiment import sky
from hpcsig.readers.beams import files
from hpcsig.reuse import Memo, digest

SCAN = {"frequencies": {"step": 10}, "site": {"latitude": 34}, "lst": [3, 18]}
GAUSSIAN = {"fwhm_scatter": [1, 0, 0]}
# Each changes the foreground's training set.
CHANGES = [
    {},
    {"sky": {"uncertainty": "none"}},
    {"sky": {"uncertainty": [0.1, 0.1]}},
    {"sky": {"spectral_index": -2.4}},
    {"beam": GAUSSIAN, "sky": {"polarization": {"fraction": 0.01}}},
    {"ground": {"temperature": 300}},
    {"ground": {"temperature": 280}},
    {"loss": {"efficiency": 0.9}},
    {"gain_scatter": [0.01]},
    {"gain_scatter": [0.02]},
    {"beam": GAUSSIAN},
    {"lst": [3, 17]},
]


@pytest.fixture
def beam(tmp_path):
    theta, phi = np.arange(0.0, 181, 5), np.arange(0.0, 360, 30)
    gain = np.outer((1.1 + np.cos(np.radians(theta))) ** 2, np.ones(len(phi)))
    np.savez(tmp_path / "b.npz", theta=theta, phi=phi, frequencies=[50, 100], gain=[gain, gain**2])
    return {"file": str(tmp_path / "b.npz")}


def built(beam, change, memo=None, truth=FG1, **others):
    experiment = SCAN | {"beam": beam} | change
    foreground = {"training": {"curves": 32}, "max_terms": 3, "marginalized_terms": 3}
    config = small(
        experiment=experiment,
        foreground=foreground,
        data={"truth": truth},
        signal__max_terms=3,
        **others,
    )
    return build_problem(read_config(config), memo=memo).dataset


def drawn(dataset):
    """Return the data, some training curves, two fresh ones, and the generator's next number."""
    rng = np.random.default_rng(4)
    training = dataset.foreground.training(range(3))
    return dataset.observation.data, training, dataset.foreground.fresh(rng, 2), rng.random()


def test_a_variant_has_the_same_bits_whatever_was_built_before_it(beam):
    memo = Memo()
    shared = [built(beam, change, memo) for change in CHANGES]
    keys = [digest(dataset.foreground) for dataset in shared]
    assert len(set(keys)) == len(CHANGES)
    for change, dataset, key in zip(CHANGES, shared, keys, strict=True):
        for with_memo, alone in zip(drawn(dataset), drawn(built(beam, change)), strict=True):
            np.testing.assert_array_equal(with_memo, alone, err_msg=str(change))
        assert digest(dataset.foreground) == key, "use has changed its key"


def test_a_training_set_has_one_key_whatever_the_signal_and_the_time(beam):
    everything = CHANGES[4] | CHANGES[5] | CHANGES[7] | CHANGES[8]
    key = digest(built(beam, everything, Memo()).foreground)
    other = built(beam, everything | {"hours": 3}, Memo(), truth=FG1 | {"A": -0.2})
    assert digest(other.foreground) == key
    assert digest(other.foreground.resized(31)) != key
    assert digest(built(beam, everything, Memo(), seed=2).foreground) != key


@pytest.mark.parametrize("has_memo", [True, False])
def test_only_a_memo_saves_work(beam, monkeypatch, has_memo):
    calls = []

    def count(module, name):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: calls.append(name) or function(*given))

    count(scan, "region_shares")
    count(emission, "_fields")
    count(files, "_read_file")
    count(sky, "_read")
    count(checksums, "checksum")
    memo = Memo() if has_memo else None
    drawn(built(beam, {}, memo))
    first_calls = calls.copy()
    assert len(set(first_calls)) == 5
    calls.clear()
    drawn(built(beam, {"hours": 3}, memo))
    assert calls == ([] if has_memo else first_calls)
