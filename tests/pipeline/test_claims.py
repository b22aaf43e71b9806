"""A result claims no more than its statistics can show."""

import numpy as np
import pytest
from support import run, small

import hpcsig
from hpcsig.config.schema import Data
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.tempering import missed_mass, tempering
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.report.tables.terminal import describe


def test_a_rejected_fit_announces_no_signal(finished):
    summary = hpcsig.load(finished).summary
    assert "favour this signal" in describe(summary)
    summary["fit"] |= {"adequate": False}
    text = " ".join(describe(summary).split())
    assert "favour" not in text and "says nothing for or against a signal" in text


def test_a_stalled_tempering_and_a_check_that_cannot_judge_are_told(tmp_path, monkeypatch):
    class Astray(ProbitMixture):
        def draw(self, rng, count):
            theta, log_density = super().draw(rng, count)
            return theta + 1e6, log_density

    monkeypatch.setattr(tempering, "_MOST_STAGES", 3)
    monkeypatch.setattr(missed_mass, "ProbitMixture", Astray)
    config = small(sampler__survey=True, calibration__realizations=0)
    summary = run(config, tmp_path).summary
    warnings = " ".join(summary["warnings"])
    assert "Tempering stalled" in warnings and not summary["evidence"]["reliable"]
    assert "could not judge" in warnings and summary["sampler"]["missed_mass"] is None


@pytest.mark.parametrize(
    ("prior", "least"),
    [
        ({"normal": [1, 0.1]}, 1 - 3.09 * 0.1),
        ({"truncated_normal": [1, 0.1, 0.001, 9]}, 1 - 3.09 * 0.1),
        ({"uniform": [0, 5]}, 0.005),
        ({"log_uniform": [0.5, 2]}, 0.5),
    ],
)
def test_modes_are_sized_for_a_noise_that_the_prior_allows(prior, least):
    level = NoiseLevel.of(Data(noise_scale=prior))
    assert level.least_scale == pytest.approx(least, rel=1e-3)
    assert level.scales[0] == level.least_scale and np.diff(np.log(level.scales)).max() <= 0.05
