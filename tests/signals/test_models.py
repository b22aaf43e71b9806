import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from support import outside

from hpcsig import InputError
from hpcsig.jit import split_exp
from hpcsig.signals import Prior, flattened_gaussian, turning_point
from hpcsig.signals.catalogue import BUILT_IN


@pytest.mark.parametrize("model", [flattened_gaussian, turning_point])
def test_curves_match_the_authors(model):
    curves = np.genfromtxt(outside("pylinex/signal_curves.csv"), delimiter=",", names=True)
    cases = list(
        csv.DictReader(outside(f"pylinex/{model.__name__}_inputs.csv").read_text().splitlines())
    )
    assert len(cases) >= 4
    for case in cases:
        values = {k.removesuffix("_MHz"): float(v) for k, v in case.items() if k != "name"}
        theta = [
            values[n] if n in values else values[f"{n}_mK"] / 1e3
            for n in BUILT_IN[model.__name__].training
        ]
        ours = 1e3 * model(curves["frequency_MHz"], theta)
        np.testing.assert_allclose(ours, curves[f"{case['name']}_mK"], rtol=0, atol=1e-8)


@given(st.integers(0, 10**6))
def test_turning_points_are_scipys_spline(seed):
    rng, known = np.random.default_rng(seed), BUILT_IN["turning_point"]
    (theta,) = Prior(known.sampling, known.ordered, known.gap).draw(rng, 1)
    # Uneven, unordered, and on and between the pairs of knots.
    frequencies = np.concatenate([rng.uniform(0.001, 220, 60), theta[::2], theta[::2] - 0.005])
    knots = np.concatenate([[0, 0.02], (theta[::2, None] + [-0.01, 0.01]).ravel()])
    spline = CubicSpline(knots, np.repeat([0, *theta[1::2], 0], 2), bc_type="not-a-knot")
    expected = np.where(frequencies <= theta[8], spline(frequencies), 0)
    np.testing.assert_allclose(turning_point(frequencies, theta), expected, rtol=0, atol=1e-11)


@given(st.floats(1, 40), st.floats(0.01, 100))
def test_flattened_gaussian_follows_its_formula(width, tau):
    frequencies = np.linspace(50, 100, 77)
    exponent = (2 * (frequencies - 75) / width) ** 2 * np.log(-np.log((1 + np.exp(-tau)) / 2) / tau)
    expected = -0.5 * (1 - np.exp(-tau * np.exp(exponent))) / (1 - np.exp(-tau))
    np.testing.assert_allclose(
        flattened_gaussian(frequencies, [-0.5, 75, width, tau]), expected, atol=1e-12
    )


@pytest.mark.parametrize("tau", [0, 1e-300, 1e-14])
def test_no_flattening_is_a_gaussian(tau):
    frequencies = np.linspace(50, 100, 51)
    gaussian = -np.exp(-4 * np.log(2) * ((frequencies - 70) / 12) ** 2)
    np.testing.assert_allclose(
        flattened_gaussian(frequencies, [-1, 70, 12, tau]), gaussian, rtol=1e-12
    )


def test_exponential_is_good_to_rounding():
    x = -np.geomspace(1e-20, 690, 3000)
    scale, series = np.transpose([split_exp(value) for value in x])
    np.testing.assert_allclose(scale + scale * series, np.exp(x), rtol=5e-16)
    np.testing.assert_allclose(scale - 1 + scale * series, np.expm1(x), rtol=7e-16)


def test_outside_the_domain_is_nan():
    assert np.isnan(flattened_gaussian([70, 80], [[-1, 70, -2, 1], [-1, 70, 2, -1]])).all()
    assert np.isnan(turning_point([70, 80], [20, -0.05, 90, 0, 80, -0.1, 120, 0.01, 180])).all()
    assert np.isnan(turning_point([70, 80], np.full(9, np.nan))).all()


def test_wrong_shape_names_the_parameters():
    with pytest.raises(InputError, match="nu0"):
        flattened_gaussian([70, 80], [1, 2, 3])
