"""The steps of the average over hypotheses, against dense Gaussians that list every hypothesis."""

import itertools
import math

import numpy as np
import pytest
from reference import dense_modes
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from hpcsig.inference import Marginalizer
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.inference.likelihood.nuisance import Template
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.processes.averaging import average_over_hypotheses
from hpcsig.inference.processes.covariances import Clock, Process
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.noise_level import LEVEL_STEP, NoiseGrid
from hpcsig.inference.processes.sample import Source, draw_hypotheses
from hpcsig.inference.processes.search import best_first_search
from hpcsig.linear import Observation, train_foreground

NU = np.linspace(50, 100, 10)
ERROR = 0.01  # K
SIGNAL = -0.1 * np.exp(-(((NU - 75) / 10) ** 2))
PATTERN = np.c_[[1.0, 0.0, 2.0]] * np.ones(NU.size)  # nothing touches the second spectrum
TEMPLATE = Template(PATTERN, mean=0.004, std=0.003)
TEMPLATE_CURVE = np.sin(NU / 3)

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


def library_of(observation, foreground_size=1e-9, scale=1.0):
    """By default, the foreground is too faint to matter."""
    scaled = Observation(NU, observation.data, scale * observation.error, PATTERN[:, 0])
    foreground = foreground_of(scaled, foreground_size)
    embedding = Embedding(scaled.response, [TEMPLATE])
    return Library(Marginalizer(scaled, foreground), embedding, [RIPPLE, SPIKES])


def output_at(noise_scale):
    return np.concatenate([SIGNAL, TEMPLATE_CURVE, [noise_scale]])


def dense_terms(residual, covariance, process_factor=1.0):
    """Return ln (prior x L) (H,) and each process's mean (H, 2, cells), for all ``HYPOTHESES``.

    `residual` is the data less the signal, and `covariance` is without the template and processes.
    """
    template = (PATTERN * TEMPLATE_CURVE).ravel()
    residual = residual.ravel() - TEMPLATE.mean * template
    covariance = covariance + TEMPLATE.std**2 * np.outer(template, template)
    lags = NU[:, None] - NU
    ripple = 0.005**2 * np.exp(-(lags**2) / (2 * 30**2)) * np.cos(2 * np.pi * lags / 17)
    between_spectra = process_factor**2 * np.outer(PATTERN[:, 0], PATTERN[:, 0])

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


def averaged(noise_grid, observation):
    samples = PriorSamples(np.empty((1, 0)), output_at(1.0)[None])
    rng = np.random.default_rng(0)
    return average_over_hypotheses(
        noise_grid, observation.data, None, None, samples, len(HYPOTHESES), rng, lambda: None
    )


def assert_means_match(found, scores, means):
    assert softmax(scores).max() < 0.7  # so that there is something to average
    expected = np.tensordot(softmax(scores), means, 1).reshape(2, *PATTERN.shape)
    assert np.abs(expected).max(axis=(1, 2)).min() > 1e-3
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-5)  # the faintest modes are dropped


def test_the_mean_of_each_process_beside_a_foreground_and_a_template():
    observation = observed()
    foreground = foreground_of(observation, 0.1)
    library = library_of(observation, 0.1)
    average = averaged(NoiseGrid(lambda step: library), observation)

    modes = ERROR * dense_modes(observation, foreground)
    basis = foreground[0].basis
    covariance = ERROR**2 * np.eye(PATTERN.size) + modes * basis.prior_std**2 @ modes.T
    residual = (observation.data - PATTERN * SIGNAL).ravel() - modes @ basis.prior_mean
    assert_means_match(average.mean_curves(output_at(1.0)), *dense_terms(residual, covariance))


def test_the_mean_of_each_process_away_from_the_noise_level():
    observation = observed()
    noise_grid = NoiseGrid(
        lambda step: library_of(observation, scale=math.exp(step * LEVEL_STEP)), low=0.3, high=5.0
    )
    average = averaged(noise_grid, observation)
    level = average.whitened.noise.level
    assert 0.6 < level < 1.3

    covariance = (1.4 * level * ERROR) ** 2 * np.eye(PATTERN.size)
    terms = dense_terms(observation.data - PATTERN * SIGNAL, covariance, process_factor=1.4)
    assert_means_match(average.mean_curves(output_at(1.4 * level)), *terms)


@pytest.fixture(scope="module")
def searched():
    """A library, what a search from no process scored in it, and the dense scores of all."""
    observation = observed()
    library = library_of(observation)
    whitened = NoiseGrid(lambda step: library).level(observation.data, 0).whitened
    fit = whitened.linearised_fit(whitened.linearise(output_at(1.0)))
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
        sample = draw_hypotheses(library, [Source(1.0, neighbourhoods)], 24, rng)
        options = tuple(sample.hypotheses.T)
        slots = zip(library.slot_grids, options, strict=True)
        log_likelihoods = dense[options] - sum(grid.log_prior[option] for grid, option in slots)
        ratios.append(math.exp(logsumexp(sample.log_weights + log_likelihoods) - logsumexp(dense)))
    assert np.std(ratios) > 0
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
