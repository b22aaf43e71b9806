"""A term that spans groups and data sets, and its reduction, against dense Gaussians in K."""

from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, stats

from hpcsig.errors import InputError
from hpcsig.inference import Marginalizer
from hpcsig.inference.fisher.information import Information
from hpcsig.inference.likelihood.covariance import Covariance
from hpcsig.inference.likelihood.curve_products import CurveProducts
from hpcsig.inference.likelihood.noise_levels import LevelsMarginalizer
from hpcsig.inference.likelihood.nuisance import NuisanceMarginalizer, Template
from hpcsig.linear import Observation
from hpcsig.linear.expansion import Expansion
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.problem.joint.cells import correlations, join

GRIDS = np.arange(50.0, 62), np.arange(56.0, 72, 1.5)
SPECTRA = 3, 2
GROUPS = np.array([0, 1, 0, 2, 2])
MODES = 4  # of the term


def signal_at(frequencies):
    return -0.5 * np.exp(-(((frequencies - 60) / 4) ** 2))


def data_set(rng, frequencies, spectra, lag_one):
    """Return an observation with a flag, and the covariance of its cells in K^2."""
    shape = spectra, len(frequencies)
    error = rng.uniform(0.05, 0.2, shape)
    data = rng.normal(0, 1, shape)
    data[1, 3] = np.nan
    lags = linalg.toeplitz(lag_one ** np.arange(shape[1]))
    noise = linalg.block_diag(*(np.outer(row, row) * lags for row in error))
    weights = rng.uniform(0.5, 1, spectra)
    return Observation(frequencies, data, error, weights, 0, lags if lag_one else None), noise


@pytest.fixture(params=[(0.0, MODES), (0.4, MODES), (0.4, 2)], ids=["white", "lags", "singular"])
def case(request):
    """Two data sets in three groups. The term spans all but one of their spectra."""
    lag_one, rank = request.param
    rng = np.random.default_rng(0)
    first, first_noise = data_set(rng, GRIDS[0], SPECTRA[0], lag_one)
    second, second_noise = data_set(rng, GRIDS[1], SPECTRA[1], -lag_one / 2)
    members = [first, second]
    whole, places = join(members)
    lags = correlations(members, places)
    observation = Observation(
        whole.frequencies, whole.data, whole.error, 1.0, GROUPS, lags, whole.response
    )

    widths = np.array([1e-8, 1.0, 1e7, 30.0])  # as of a delay in s and a resistance in ohms
    mixing = widths[:, None] * rng.normal(size=(MODES, rank))
    covariance = mixing @ mixing.T
    mean = widths * rng.normal(size=MODES)
    pieces, designs = [], []
    for member, cells, spectra in zip(members, places, ([2, 1], [0, 1]), strict=True):
        shape = MODES, len(spectra), len(member.frequencies)
        added, response = rng.normal(size=(2, *shape)) / widths[:, None, None]
        piece = GaussianTerm(np.array(spectra), added, mean, None, response=response)
        piece = piece.with_covariance(covariance)
        pieces.append(piece.moved(cells.spectra, cells.channels, len(whole.frequencies)))
        design = np.zeros((MODES, *member.data.shape))
        design[:, spectra] = added + response * signal_at(member.frequencies)
        designs.append(design[:, member.live])
    design = np.hstack(designs)

    live = np.concatenate([member.live.ravel() for member in members])
    total = linalg.block_diag(first_noise, second_noise)[np.ix_(live, live)]
    noise = total.copy()
    foreground = []
    for terms, spectra in enumerate(observation.groups, 2):
        curves = rng.normal(size=(terms, *observation.data.shape))
        curves[:, np.setdiff1d(np.arange(len(GROUPS)), spectra)] = 0
        foreground.append(GaussianTerm.about_zero(spectra, curves[:, spectra], 2.0))
        total += 4 * curves[:, observation.live].T @ curves[:, observation.live]
    return SimpleNamespace(
        observation=observation,
        foreground=foreground,
        term=GaussianTerm.shared(pieces),
        signal=signal_at(whole.frequencies),
        rng=rng,
        noise=noise,
        without_term=total,
        total=total + design.T @ covariance @ design,
        mean=mean @ design,
        covariance=covariance,
    )


def placed(case):
    """Return the observation, the foreground and the extras."""
    observation = case.observation
    foreground = [term.placed(observation) for term in case.foreground]
    return observation, foreground, [case.term.at_signal(case.signal).placed(observation)]


def spread(observation, patterns):
    """Return the matrix that takes a curve for each of `patterns` to the unflagged cells."""
    channels = np.eye(len(observation.frequencies))
    return np.hstack([(pattern[..., None] * channels)[observation.live] for pattern in patterns])


def test_the_likelihood_equals_the_dense_gaussian(case):
    observation = case.observation
    curves = case.signal + case.rng.normal(0, 0.1, (3, len(case.signal)))
    residuals = (observation.data - observation.response * curves[:, None])[:, observation.live]
    expected = stats.multivariate_normal(case.mean, case.total).logpdf(residuals)
    np.testing.assert_allclose(Marginalizer(*placed(case)).reduce()(curves), expected, rtol=1e-9)


def test_the_reduction_gives_the_dense_products(case):
    observation = case.observation
    patterns = case.rng.normal(size=(2, *observation.data.shape))
    expansion = Expansion(observation, patterns / observation.error)
    covariance = Covariance(*placed(case))
    design = spread(observation, patterns)
    inverse = np.linalg.inv(case.total)
    gram = design.T @ inverse @ design
    data = observation.data[observation.live] - case.mean

    np.testing.assert_allclose(covariance.gram(expansion), gram, atol=1e-7)
    root = covariance.gram_root(expansion)
    np.testing.assert_allclose(root.T @ root, gram, atol=1e-7)
    chi2, projections = covariance.projections(expansion, observation.data)
    assert chi2 == pytest.approx(data @ inverse @ data, rel=1e-9)
    np.testing.assert_allclose(projections, design.T @ inverse @ data, atol=1e-7)
    log_determinant = np.linalg.slogdet(2 * np.pi * case.total)[1]
    assert covariance.log_normalisation == pytest.approx(-log_determinant / 2, rel=1e-9)
    left = inverse @ case.noise
    assert observation.size - covariance.effective_terms == pytest.approx(np.trace(left))
    of_cell = np.nonzero(observation.live)[0]
    taken = np.bincount(of_cell, 1 - np.diag(left))
    np.testing.assert_allclose(covariance.effective_terms_by_spectrum, taken)
    assert covariance.noise_dof == pytest.approx(np.trace(left @ left))


@pytest.mark.parametrize("ways", [1, 3])
def test_sets_of_curves_have_the_dense_products(case, ways):
    observation = case.observation
    times = case.rng.normal(size=(ways, len(GROUPS)))
    pattern = case.rng.normal(size=observation.data.shape)
    sets = case.rng.normal(size=(2, 5, len(case.signal)))
    products = CurveProducts(Covariance(*placed(case)), times, pattern).of(sets)
    for curves, ours in zip(sets, products, strict=True):
        shapes = np.einsum("as,sf,cf->acsf", times, pattern, curves)[..., observation.live]
        shapes = shapes.reshape(-1, observation.size)
        np.testing.assert_allclose(ours, shapes @ np.linalg.solve(case.total, shapes.T), atol=1e-6)


def test_a_forecast_at_another_noise_level_has_the_dense_information(case):
    observation, foreground, extras = placed(case)
    patterns = observation.response[None]
    root = Information.of(observation, patterns, foreground, extras, 0.3).root
    design = spread(observation, patterns)
    expected = design.T @ np.linalg.solve(case.total + (0.3**2 - 1) * case.noise, design)
    np.testing.assert_allclose(root.T @ root, expected, atol=1e-6)


def test_errors_of_the_response_alone_are_exact_templates(case):
    observation, foreground, _ = placed(case)
    term = replace(case.term, added=0 * case.term.added, mean=np.zeros(MODES))
    patterns = term.response_patterns(observation.data.shape)
    templates = [Template(pattern, 0.0, 1.0) for pattern in patterns]
    nominal = Marginalizer(observation, foreground).reduce()
    marginalizer = NuisanceMarginalizer(observation, foreground, [], templates, 1.0)
    likelihood = marginalizer.reduce(observation.data, nominal)
    for signal in (case.signal, 3 * case.signal[::-1]):
        design = np.zeros((MODES, *observation.data.shape))
        design[:, term.spectra] = term.response * signal
        design = design[:, observation.live]
        dense = stats.multivariate_normal(
            cov=case.without_term + design.T @ case.covariance @ design
        )
        expected = dense.logpdf(
            (observation.data - observation.response * signal)[observation.live]
        )
        output = np.append(np.tile(signal, 1 + len(templates)), 1.0)
        assert likelihood(output[None])[0] == pytest.approx(expected, rel=1e-8)
    with pytest.raises(ValueError, match="hold the signal"):
        case.term.response_patterns(observation.data.shape)


def noise_at(case, levels, scales):
    """Return the covariance of the noise in K^2, with one of `scales` on each of its `levels`."""
    factors = scales[levels][np.nonzero(case.observation.live)[0]]
    return case.noise * np.outer(factors, factors)


@pytest.mark.parametrize("has_term", [False, True])
def test_each_data_set_may_have_its_own_noise_level(case, has_term):
    observation, foreground, extras = placed(case)
    extras = extras if has_term else []
    modes = (case.total if has_term else case.without_term) - case.noise
    levels = np.array([0, 0, 1, 1, 2])  # so that two groups each span two levels
    pattern = case.rng.normal(size=observation.data.shape)
    templates = [Template(pattern, 0.3, 0.5), Template(observation.response, 1.0, 0.0)]
    templates.append(Template(pattern**2, 0.0, np.inf))
    nominal = Marginalizer(observation, foreground, extras)
    marginalizer = LevelsMarginalizer(
        nominal.covariance, foreground, extras, templates, levels, 0.01
    )
    likelihood = marginalizer.reduce(observation.data, nominal.reduce())

    curves = case.rng.normal(0, 0.3, (3, 4, len(case.signal)))
    scales = np.array([[1, 1, 1], [0.5, 3, 1], [20, 0.05, 2]])
    outputs = np.hstack([curves.reshape(3, -1), scales])
    for ours, (signal, normal, fixed, flat), scale in zip(
        likelihood(outputs), curves, scales, strict=True
    ):
        normal, flat = (pattern * normal)[observation.live], (pattern**2 * flat)[observation.live]
        residual = (observation.data - observation.response * (signal + fixed))[observation.live]
        residual -= 0.3 * normal + (case.mean if has_term else 0)
        total = noise_at(case, levels, scale) + modes + 0.5**2 * np.outer(normal, normal)
        weighed = np.linalg.solve(total, flat)
        integral = (weighed @ residual) ** 2 / (weighed @ flat) - np.log(weighed @ flat / 2 / np.pi)
        expected = stats.multivariate_normal(cov=total).logpdf(residual) + integral / 2
        assert ours == pytest.approx(expected, rel=1e-8)
    outputs[:, -1] = 0.0, -1.0, np.nan
    np.testing.assert_array_equal(likelihood(outputs), [-np.inf, -np.inf, np.nan])


def test_several_noise_levels_have_the_dense_information(case):
    observation, foreground, extras = placed(case)
    levels, scales = np.array([0, 0, 1, 1, 1]), np.array([0.4, 2.0])
    patterns = observation.response[None]
    ours = Information.of(observation, patterns, foreground, extras, scales[levels], levels)
    noise = noise_at(case, levels, scales)
    inverse = np.linalg.inv(case.total - case.noise + noise)
    design = spread(observation, patterns)
    np.testing.assert_allclose(ours.root.T @ ours.root, design.T @ inverse @ design, atol=1e-6)
    of_cell = levels[np.nonzero(observation.live)[0]]
    slopes = [inverse @ (2 * noise * (of_cell == level)) for level in (0, 1)]  # C^-1 dC / d ln s
    expected = [[np.trace(first @ second) / 2 for first in slopes] for second in slopes]
    np.testing.assert_allclose(ours.of_noise, expected, rtol=1e-7)


def test_draws_have_the_terms_mean_and_covariance(case):
    count, observation = 20_000, case.observation
    draws = np.zeros((count, *observation.data.shape))
    draws[:, case.term.spectra] = case.term.fresh(case.rng, count, np.tile(case.signal, (count, 1)))
    draws = draws[:, observation.live]
    expected = case.total - case.without_term
    std = np.sqrt(np.diag(expected))
    assert (np.abs(draws.mean(axis=0) - case.mean) <= 5 * std / np.sqrt(count)).all()
    assert (np.abs(np.cov(draws.T) - expected) <= 7 * np.outer(std, std) / np.sqrt(count)).all()


def test_cutting_and_reordering_the_spectra_changes_nothing():
    """Six spectra as one data set; and dealt among three, one of them cut at a channel."""
    rng = np.random.default_rng(3)
    frequencies = GRIDS[0]
    shape = 6, len(frequencies)
    whole = Observation(frequencies, rng.normal(size=shape), rng.uniform(0.05, 0.2, shape))
    added, response = rng.normal(size=(2, 3, *shape))
    term = GaussianTerm(np.arange(6), added, rng.normal(size=3), None, response=response)
    term = term.with_covariance(np.cov(rng.normal(size=(3, 8))))
    sky = GaussianTerm.about_zero(np.arange(6), rng.normal(size=(4, *shape)), 5.0)

    cuts = [([4, 0], slice(None)), ([5, 1, 3], slice(None)), ([2], slice(7)), ([2], slice(7, None))]
    members = [
        Observation(frequencies[band], whole.data[rows, band], whole.error[rows, band])
        for rows, band in cuts
    ]
    joined, places = join(members)

    def dealt(term):
        pieces = []
        for (rows, band), cells in zip(cuts, places, strict=True):
            piece = replace(term, spectra=np.arange(len(rows)), added=term.added[:, rows, band])
            if term.response is not None:
                piece = replace(piece, response=term.response[:, rows, band])
            pieces.append(piece.moved(cells.spectra, cells.channels, len(frequencies)))
        return GaussianTerm.shared(pieces[::-1])

    signal = signal_at(frequencies)
    curves = signal + rng.normal(0, 0.1, (3, len(signal)))
    as_one = Marginalizer(whole, [sky.placed(whole)], [term.at_signal(signal).placed(whole)])
    extras = [dealt(term).at_signal(signal).placed(joined)]
    as_four = Marginalizer(joined, [dealt(sky).placed(joined)], extras)
    np.testing.assert_allclose(as_four.reduce()(curves), as_one.reduce()(curves), rtol=1e-11)


def exact_product(columns, std, curve):
    """Return x^T (1 + A s^2 A^T)^-1 x in rational arithmetic, by Gaussian elimination."""
    exact = np.vectorize(Fraction, otypes=[object])
    scaled = exact(columns) * exact(std)
    covariance = scaled @ scaled.T + np.diag([Fraction(1)] * len(curve))
    matrix = np.block([[covariance, exact(curve)[:, None]], [exact(curve), Fraction(0)]])
    for pivot in range(len(curve)):
        below = slice(pivot + 1, None)
        matrix[below] -= np.outer(matrix[below, pivot] / matrix[pivot, pivot], matrix[pivot])
    return -float(matrix[-1, -1])


@pytest.mark.parametrize("scale", [1.0, 1e-3])
def test_a_bright_foreground_at_a_low_noise_costs_no_precision(scale):
    """The modes span the spectrum, so all that is known of a signal comes from their priors."""
    rng = np.random.default_rng(4)
    channels = 8
    spectrum = np.arange(1)
    axes = np.linalg.qr(rng.normal(size=(channels, channels))).Q
    std = np.append(np.geomspace(1e6, 1e-2, channels - 1), 50.0)
    modes = np.vstack([axes[:-1], rng.normal(size=channels)])[:, None]
    observation = Observation(np.arange(channels) + 50, np.zeros(channels), 1.0)
    foreground = GaussianTerm(spectrum, modes[:-1], np.zeros(channels - 1), std[:-1])
    extra = GaussianTerm.about_zero(spectrum, modes[-1:], std[-1])
    root = Information.of(
        observation,
        observation.response[None],
        [foreground.placed(observation)],
        [extra.placed(observation)],
        scale,
    ).root
    for curve in axes[1:]:
        expected = exact_product(modes[:, 0].T, std / scale, curve) / scale**2
        assert ((root @ curve) ** 2).sum() == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    "matrix",
    [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]], [[1, 0], [0, np.nan]], [[1]]],
)
def test_a_matrix_that_is_no_covariance_is_refused(matrix):
    term = GaussianTerm.about_zero(np.arange(1), np.ones((2, 1, 5)))
    with pytest.raises(InputError, match="covariance"):
        term.with_covariance(np.array(matrix, dtype=float))
