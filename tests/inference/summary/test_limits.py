import numpy as np
import pytest
from scipy import stats

from hpcsig.inference.summary.limits import (
    inherited_ends,
    read_against,
    read_parameter,
    reported,
    unwrapping,
)
from hpcsig.signals import Distribution, Prior

FLAT, DECADES = Distribution("uniform", (0, 10)), Distribution("log_uniform", (1e-6, 1e3))
NORMAL, CIRCLE = Distribution("normal", (0, 1)), Distribution("periodic", (0, 360))


def posterior(prior, likelihood):
    rng = np.random.default_rng(0)
    theta = prior.draw(rng, 300_000)
    weights = likelihood(*theta.T)
    return theta[rng.random(len(theta)) < weights / weights.max()]


def peak(centre, width):
    return lambda x: np.exp(-0.5 * ((x - centre) / width) ** 2)


@pytest.mark.parametrize(
    ("distribution", "likelihood", "kind", "is_pressed"),
    [
        (FLAT, peak(5, 1), "measured", False),
        (FLAT, peak(1, 0.35), "measured", False),
        (FLAT, peak(0.5, 0.5), "upper_limit", True),
        (FLAT, peak(11, 1), "lower_limit", True),
        (FLAT, peak(10, 2.5), "lower_limit", False),
        (FLAT, np.exp, "lower_limit", True),
        (FLAT, peak(10, 1.6), "lower_limit", False),
        (FLAT, peak(5, 6), "unconstrained", False),
        (FLAT, lambda x: 0.1 * peak(0.6, 0.1)(x) + peak(7, 0.1)(x), "measured", False),
        (DECADES, peak(0, 10), "upper_limit", False),
        (DECADES, peak(0.01, 0.002), "measured", False),
        (DECADES, lambda x: x / (1 + x), "lower_limit", False),
        (NORMAL, peak(0, 5), "unconstrained", False),
        (NORMAL, peak(2.5, 0.6), "measured", False),
        (Distribution("exponential", (1,)), peak(0, 0.5), "upper_limit", False),
        (Distribution("exponential", (1,)), peak(6, 1), "measured", False),
    ],
)
def test_kinds(distribution, likelihood, kind, is_pressed):
    prior = Prior({"x": distribution})
    reading = read_parameter(posterior(prior, likelihood)[:, 0], prior, 0)
    assert (reading.kind, reading.is_pressed) == (kind, is_pressed)


def test_a_limit_is_one_sided():
    prior = Prior({"x": FLAT})
    values = stats.halfnorm.ppf(np.linspace(0, 1, 10_001)[:-1])
    assert read_parameter(values, prior, 0).limits[95] == pytest.approx(1.96, abs=0.01)
    assert read_parameter(10 - values, prior, 0).limits[95] == pytest.approx(8.04, abs=0.01)


def test_a_constraint_is_not_a_measurement():
    prior = Prior(dict.fromkeys("abc", FLAT), constraints=["a < b < c"])
    samples = prior.draw(np.random.default_rng(0), 20_000)
    assert read_parameter(samples[:, 1], prior, 1).kind == "unconstrained"


def test_derived_parameters_inherit_open_ends():
    derived = {"product": "a * b", "double": "2 * a"}
    prior = Prior({"a": Distribution("log_uniform", (1e-4, 10)), "b": DECADES}, derived=derived)
    samples = posterior(prior, lambda a, b: peak(1, 0.2)(a) * peak(0, 10)(b))
    readings = [read_parameter(samples[:, i], prior, i) for i in range(2)]
    specimens = prior.derive(prior.reference_draws)
    kinds = [
        read_against(values, specimens[name], inherited_ends(values, samples, readings)).kind
        for name, values in prior.derive(samples).items()
    ]
    assert kinds == ["upper_limit", "measured"]


@pytest.mark.parametrize(("centre", "width"), [(0, 5), (355, 40), (3, 0.01), (180, 30), (20, 60)])
def test_a_periodic_parameter_is_unwrapped_about_its_peak(centre, width):
    prior = Prior({"phase": CIRCLE})
    values = np.random.default_rng(0).normal(centre, width, (20_000, 1)) % 360
    samples, truth = reported(prior, values, np.array([centre]))
    assert samples.std() == pytest.approx(width, rel=0.03)
    assert abs(np.median(samples) - truth[0]) < 0.05 * width
    assert 0 <= np.median(samples) < 360
    assert read_parameter(samples[:, 0], prior, 0).kind == "measured"


def test_an_even_circle_is_unconstrained_and_keeps_its_range():
    values = np.random.default_rng(0).uniform(0, 360, 20_000)
    assert np.array_equal(unwrapping(values, 0, 360)(values), values)
    assert read_parameter(values, Prior({"phase": CIRCLE}), 0).kind == "unconstrained"
