"""The steps of the average over hypotheses, against dense Gaussians that list every hypothesis."""

import itertools
import math

import numpy as np
import pytest
from reference import dense_modes
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from hpcsig.inference import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.inference.likelihood.nuisance import Template
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.processes.averaging import average_over_hypotheses
from hpcsig.inference.processes.covariances import Clock, Process
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.noise_level import NoiseGrid
from hpcsig.inference.processes.sample import NeighbourhoodPool, draw_hypotheses
from hpcsig.inference.processes.search import best_first_search
from hpcsig.linear import Observation, train_foreground

NU = np.linspace(50, 100, 10)
ERROR = 0.01  # K
SIGNAL = -0.1 * np.exp(-(((NU - 75) / 10) ** 2))
PATTERN = np.c_[[1.0, 0.0, 2.0]] * np.ones(NU.size)  # nothing touches the second spectrum
TEMPLATE = Template(PATTERN, mean=0.004, std=0.003)
TEMPLATE_CURVE = np.sin(NU / 3)
OUTPUT = np.concatenate([SIGNAL, TEMPLATE_CURVE, [1.0]])  # which ends in the noise scale

CLOCK = Clock(np.arange(3.0))
RIPPLE = Process(NU, CLOCK, PATTERN, amplitude=0.005, length=30.0, period=17.0, probability=0.4)
SPIKES = Process(NU, CLOCK, PATTERN, amplitude=0.02, length=None, probability=0.3, copies=2)
HYPOTHESES = list(itertools.product(range(2), range(NU.size + 1), range(NU.size + 1)))


def observed():
    """Return data with a ripple and a spike, faint enough that many hypotheses matter."""
    structure = 0.005 * np.sin(2 * np.pi * NU / 17) + 0.015 * (np.arange(NU.size) == 6)
    data = PATTERN * (SIGNAL + 0.006 * TEMPLATE_CURVE + structure)
    data += np.random.default_rng(0).normal(0, ERROR, data.shape)
    return Observation(NU, data, np.full(data.shape, ERROR), signal_weight=PATTERN[:, 0])


def foreground_of(observation, size):
    """Return a foreground of two power laws, each of about this `size` in K."""
    curves = np.random.default_rng(1).normal(0, size, (50, 2)) @ (NU / 75) ** -np.c_[[2, 3]]
    return train_foreground(observation, curves[:, None].repeat(3, axis=1), 2)


def library_of(observation, foreground_size=1e-9):
    """By default, the foreground is too faint to matter."""
    marginalizer = Marginalizer(observation, foreground_of(observation, foreground_size))
    return Library(marginalizer, Embedding(observation.response, [TEMPLATE]), [RIPPLE, SPIKES])


def dense_terms(residual, covariance):
    """Return ln (prior x L) (H,) and each process's mean (H, 2, cells), for all ``HYPOTHESES``.

    `residual` is the data less the signal, and `covariance` is without the template and processes.
    """
    template = (PATTERN * TEMPLATE_CURVE).ravel()
    residual = residual.ravel() - TEMPLATE.mean * template
    covariance = covariance + TEMPLATE.std**2 * np.outer(template, template)
    lags = NU[:, None] - NU
    ripple = 0.005**2 * np.exp(-(lags**2) / (2 * 30**2)) * np.cos(2 * np.pi * lags / 17)
    between_spectra = np.outer(PATTERN[:, 0], PATTERN[:, 0])

    scores = []
    means = []
    for has_ripple, *spike_options in HYPOTHESES:
        spikes = 0.02**2 * np.diag(np.bincount(spike_options, minlength=NU.size + 1)[1:])
        kernels = [np.kron(between_spectra, kernel) for kernel in (has_ripple * ripple, spikes)]
        total = covariance + sum(kernels)
        prior = 0.4 if has_ripple else 0.6
        prior *= math.prod(0.3 / NU.size if option else 0.7 for option in spike_options)
        scores.append(math.log(prior) + multivariate_normal(cov=total).logpdf(residual))
        means.append(np.array(kernels) @ np.linalg.solve(total, residual))
    return np.array(scores), np.array(means)


def test_the_sum_and_the_mean_curves_beside_a_foreground_and_a_template():
    observation = observed()
    foreground = foreground_of(observation, 0.1)
    library = library_of(observation, 0.1)
    average = average_over_hypotheses(
        NoiseGrid(lambda step: library),
        observation.data,
        model=None,
        prior=None,
        samples=PriorSamples(np.empty((1, 0)), OUTPUT[None]),
        count=len(HYPOTHESES),
        rng=np.random.default_rng(0),
        poll=lambda: None,
    )

    modes = ERROR * dense_modes(observation, foreground)
    basis = foreground[0].basis
    covariance = ERROR**2 * np.eye(PATTERN.size) + modes * basis.prior_std**2 @ modes.T
    residual = (observation.data - PATTERN * SIGNAL).ravel() - modes @ basis.prior_mean
    scores, means = dense_terms(residual, covariance)
    assert average.likelihood(OUTPUT) == pytest.approx(logsumexp(scores), abs=0.01)

    hypothesis = (1, 3, 7)
    fit = average.whitened.linearised_fit(average.whitened.linearise(OUTPUT))
    _, ripple, *spikes = fit.curves(hypothesis)
    curves = library.as_spectra(np.array([ripple, sum(spikes)])).reshape(2, -1)
    expected = means[HYPOTHESES.index(hypothesis)]
    np.testing.assert_allclose(curves, expected, rtol=0, atol=2e-5)  # faint modes are dropped


@pytest.fixture(scope="module")
def searched():
    """A library, what a search from no process scored in it, and the dense scores of all."""
    observation = observed()
    library = library_of(observation)
    whitened = NoiseGrid(lambda step: library).level(observation.data, 0).whitened
    fit = whitened.linearised_fit(whitened.linearise(OUTPUT))
    neighbourhoods = best_first_search(fit, [(0, 0, 0)], 10, lambda: None)
    scores, _ = dense_terms(observation.data - PATTERN * SIGNAL, ERROR**2 * np.eye(PATTERN.size))
    return library, neighbourhoods, scores.reshape(2, NU.size + 1, NU.size + 1)


def test_a_search_scores_each_neighbour_and_reaches_the_best(searched):
    _, neighbourhoods, dense = searched
    constant = neighbourhoods[0].score - dense[0, 0, 0]
    for neighbourhood in neighbourhoods:
        for slot, scores in enumerate(neighbourhood.scores):
            neighbours = list(neighbourhood.hypothesis)
            neighbours[slot] = slice(None)
            np.testing.assert_allclose(scores - constant, dense[tuple(neighbours)], atol=0.01)
    best = max(neighbourhood.score for neighbourhood in neighbourhoods)
    assert best - constant == pytest.approx(dense.max(), abs=0.01)


def test_a_small_sample_gives_the_sum_over_all_hypotheses_on_average(searched):
    library, neighbourhoods, dense = searched
    rng = np.random.default_rng(0)
    ratios = []
    for _ in range(200):
        sample = draw_hypotheses(library, [NeighbourhoodPool(1.0, neighbourhoods)], 24, rng)
        options = tuple(sample.hypotheses.T)
        slots = zip(library.slot_grids, options, strict=True)
        log_likelihoods = dense[options] - sum(grid.log_prior[option] for grid, option in slots)
        ratios.append(math.exp(logsumexp(sample.log_weights + log_likelihoods) - logsumexp(dense)))
    assert np.std(ratios) > 0
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
