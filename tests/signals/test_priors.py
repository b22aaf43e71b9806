import numpy as np
import pytest
from scipy import stats

from hpcsig import InputError
from hpcsig.signals import Distribution, Prior

UNIT = Distribution("uniform", (0, 1))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Distribution("uniform", (-2, 3)), stats.uniform(-2, 5)),
        (Distribution("normal", (1, 0.5)), stats.norm(1, 0.5)),
        (Distribution("log_uniform", (0.1, 20)), stats.loguniform(0.1, 20)),
        (Distribution("exponential", (3,)), stats.expon(scale=3)),
        (Distribution("periodic", (-1, 5)), stats.uniform(-1, 6)),
        (Distribution("truncated_normal", (1, 2, 0, 4)), stats.truncnorm(-0.5, 1.5, 1, 2)),
        (Distribution("truncated_normal", (0, 1, 6, 1e99)), stats.truncnorm(6, np.inf)),
        (Distribution("truncated_normal", (9, 1, -2, 3)), stats.truncnorm(-11, -6, 9)),
    ],
)
def test_each_kind_matches_scipy(ours, theirs):
    prior, x = Prior({"x": ours}), np.linspace(-3.05, 25, 100)
    np.testing.assert_allclose(prior.log_density(x[:, None]), theirs.logpdf(x), rtol=1e-12)
    assert stats.kstest(prior.draw(np.random.default_rng(0), 5000)[:, 0], theirs.cdf).pvalue > 0.001
    cube = np.array([[0], [0.01], [0.5], [0.999], [1]])
    np.testing.assert_allclose(prior.transform(cube), theirs.ppf(cube), rtol=1e-10)


def test_constraints_keep_the_prior_normalised():
    wide = Distribution("log_uniform", (1e-3, 1))
    distributions = {"a": UNIT, "b": wide, "c": Distribution("fixed", (2,))}
    prior = Prior(distributions, constraints=["ratio > 1"], derived={"ratio": "2 * a / (b * c)"})
    mass = 1 - (1 - 1e-3) / np.log(1e3)  # one less the mean of b
    assert prior.log_density(np.array([0.5, 0.1])) == pytest.approx(
        -np.log(0.1 * np.log(1e3) * mass), abs=3 * prior.log_mass_error
    )
    assert prior.log_density(np.array([0.1, 0.5])) == -np.inf
    longer = prior.extended({"noise": UNIT})
    assert longer.derive(longer.draw(np.random.default_rng(0), 1000))["ratio"].min() > 1


def test_the_transform_starts_at_a_floor():
    prior = Prior({"x": Distribution("normal", (0, 1))}, floors={"x": 0})
    assert prior.transform([0.3]) == pytest.approx(stats.halfnorm.ppf(0.3))


def test_an_ordered_prior_is_normalised():
    prior = Prior(dict.fromkeys("abc", UNIT), ordered="abc", gap=0.1)
    volume = 0.8**3 / 6
    assert prior.log_density(np.array([0.1, 0.5, 0.9])) == pytest.approx(
        -np.log(volume), abs=3 * prior.log_mass_error
    )
    assert prior.log_density(np.array([0.1, 0.15, 0.9])) == -np.inf
    assert np.diff(prior.draw(np.random.default_rng(0), 1000)).min() >= 0.1


def test_a_fixed_neighbour_bounds_the_others():
    prior = Prior({"a": UNIT, "b": Distribution("fixed", (0.5,)), "c": UNIT}, "abc", 0.1)
    assert prior.names == ("a", "c")
    np.testing.assert_allclose([prior.low, prior.high], [[0, 0.6], [0.4, 1]])
    assert prior.mass == pytest.approx(0.16, rel=0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Distribution("uniform", (2, 1)), "empty"),
        (lambda: Distribution("log_uniform", (0, 1)), "above zero"),
        (lambda: Distribution("normal", (0, 0)), "above zero"),
        (lambda: Distribution("truncated_normal", (0, 1, 50, 60)), "almost none"),
        (lambda: Prior({"a": UNIT}, constraints=["a > 2"]), "allow a > 2"),
        (lambda: Prior({"a": UNIT}, derived={"a": "1"}), "has this name"),
        (lambda: Distribution("unifrom", (0, 1)), "Did you mean 'uniform'"),
        (lambda: Prior(dict.fromkeys("ab", UNIT), "ab", 2.0), "empty"),
        (lambda: Prior({"a": Distribution("fixed", (1,))}), "every parameter is fixed"),
    ],
)
def test_bad_priors_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
