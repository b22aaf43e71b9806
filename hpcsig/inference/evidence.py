"""The Bayesian evidence, by bridge sampling (Meng & Wong 1996)."""

import math
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.diagnostics import diagnose
from hpcsig.inference.draws import Draws
from hpcsig.inference.metropolis import LogProb
from hpcsig.inference.mixture import Mixture, affordable_components


@dataclass(frozen=True)
class Evidence:
    """ln Z, its standard error, and the overlap of the bridge's two ends, from 0 to 1."""

    log_evidence: float
    error: float
    overlap: float


def bridge(draws: Draws, log_prob: LogProb, count: int, rng: np.random.Generator) -> Evidence:
    """Estimate the integral of exp(`log_prob`), from `draws` of it.

    A mixture is fitted to the first half of each chain. The second half is bridged to `count`
    draws from that mixture; using the same draws for both would bias the result.
    """
    chains, size, length = draws.theta.shape
    half = length // 2
    fitting = np.concatenate(draws.theta[:, :, :half].mT)
    if half < 4 or len(fitting) < 10 * size:
        return Evidence(math.nan, math.nan, 0.0)
    try:
        covariance = np.atleast_2d(np.cov(fitting.T))
        mixture = Mixture.of(np.ones(1), fitting.mean(axis=0)[None], covariance[None])
        for components in (2, 4, 8):
            if components <= affordable_components(*fitting.shape):
                mixture = mixture.split(components).refitted(fitting)
    except np.linalg.LinAlgError:
        return Evidence(math.nan, math.nan, 0.0)
    mixture = mixture.guarded()

    held = np.concatenate(draws.theta[:, :, half:], axis=1)
    ours = draws.log_prob[:, half:].ravel() - mixture.log_density(held)
    (points,), (density,) = mixture.draw(
        rng.standard_normal((1, count, size)), rng.random((1, count))
    )
    theirs = np.fmax(log_prob(points.T), -np.inf) - density

    log_evidence = float(np.median(ours))
    for _ in range(200):
        forward, backward = _logistic(theirs - log_evidence), _logistic(log_evidence - ours)
        change = math.log(forward.mean() / backward.mean())
        log_evidence += change
        if abs(change) < 1e-9:
            break
    effective = np.fmin(diagnose(backward.reshape(chains, -1)).ess_bulk, backward.size)
    variance = forward.var() / count + backward.var() / effective
    return Evidence(log_evidence, math.sqrt(variance) / forward.mean(), float(2 * forward.mean()))


def _logistic(x: Array) -> Array:
    return 1 / (1 + np.exp(-np.clip(x, -300, 300)))
