"""Learning a surrogate from the calls of a slow model, and knowing how far to trust it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.posterior.draws import LogProb
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.proposals.screened import ScreenedMixture
from hpcsig.inference.proposals.surrogate import FailureMap, Surrogate, fit_surrogate
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

# A fit takes up to 20 d^2 old points and as many new ones, within limits. Its cost is their cube.
_CENTRES = 20
_CENTRES_RANGE = (150, 900)
_FEWEST = 4  # points for each parameter, without which there is no surrogate
_FIRST_FITS = 3  # from which the first metric is learnt
_RELEVANT = 8.0  # ln L^beta matters down to this, plus d, below the greatest
_PROBES = 1024  # the latest calls, which map where the model gives NaN: about three batches
# Where that map is poor, the surrogate may lead to such points. So it is set aside for as long as
# beta stays the same, once this share of a batch has failed where the map said otherwise.
_MOST_FAILURES = 0.2
_SHARPEST = 6.0  # a screen is no sharper, even if the surrogate has made no error so far
_TOLERATED = 4.0  # the error in ln L^beta at which a screen is soft, and nothing is rehearsed


def predicted_by(
    surrogate: Surrogate, prior: Prior, likelihood: Likelihood, beta: float = 1.0
) -> LogProb:
    """Return the surrogate's ln (prior x L^`beta`). It is -inf where the model seems to fail."""
    return partial(_predicted, surrogate, prior, likelihood, beta)


def _predicted(
    surrogate: Surrogate, prior: Prior, likelihood: Likelihood, beta: float, theta: Array
) -> Array:
    values = _log_prob(prior, likelihood, surrogate, beta, theta)
    if surrogate.failures:
        values[surrogate.failures(theta)] = -np.inf
    return values


def _log_prob(
    prior: Prior, likelihood: Likelihood, model: Model, beta: float, theta: Array
) -> Array:
    """Return ln (prior x L^`beta`), and call `model` inside the prior alone."""
    values = prior.log_density(theta)
    if (inside := np.isfinite(values)).any():
        values[inside] += beta * likelihood(model(theta[inside]))
    return values


class Screener:
    """Calls a slow `model` for tempering, and refits its `surrogate` after each batch.

    Attributes
    ----------
    log_prob
        The true ln p, at points from which the surrogate then learns.
    calls
        Of the model.
    """

    def __init__(self, model: Model, prior: Prior, likelihood: Likelihood) -> None:
        self._model = model
        self._prior = prior
        self._likelihood = likelihood
        self._theta = self._outputs = np.empty((0, 0))
        self._true = self._left_out = np.empty(0)  # ln L, and what the other points predict of it
        self._latest = FailureMap(np.empty((0, len(prior.names))), np.empty(0, bool))
        self._beta = 1.0
        self._failed_at = math.nan
        self.surrogate: Surrogate | None = None
        self.log_prob = partial(_log_prob, prior, likelihood, self._called_and_learnt, 1.0)
        self.calls = 0

    def learn(self, theta: Array, outputs: Array) -> None:
        """Take in the model's `outputs` at `theta`, in place of the points that taught least."""
        probes = np.vstack([self._latest.probes, theta])
        has_failed = np.append(self._latest.has_failed, np.isnan(outputs).any(axis=1))
        self._latest = FailureMap(probes[-_PROBES:], has_failed[-_PROBES:])
        true = self._likelihood(outputs)
        size = theta.shape[1]
        most = int(np.clip(_CENTRES * size**2, *_CENTRES_RANGE))
        sound = np.flatnonzero(np.isfinite(true) & np.isfinite(outputs).all(axis=1))[-most:]
        new = [theta[sound], outputs[sound], true[sound]]
        if len(self._true):
            kept = self._instructive(most)
            old = self._theta[kept], self._outputs[kept], self._true[kept]
            new = [np.concatenate(pair) for pair in zip(old, new, strict=True)]
        self._theta, self._outputs, self._true = new
        if len(self._true) < _FEWEST * (size + 1) or not self._theta.std(axis=0).all():
            self.surrogate = None
            return
        for _ in range(1 if self.surrogate else _FIRST_FITS):
            last = self.surrogate
            metric = last.better_metric() if last else np.diag(1 / self._theta.std(axis=0))
            self.surrogate, left_out = fit_surrogate(self._theta, self._outputs, metric)
        self._left_out = np.fmax(self._likelihood(left_out), -np.inf)
        if self.surrogate and self._latest.has_failed.any():
            self.surrogate = replace(self.surrogate, failures=self._latest)

    def predicted(self, beta: float = 1.0) -> LogProb:
        """Return the surrogate's ln (prior x L^`beta`)."""
        assert self.surrogate
        return predicted_by(self.surrogate, self._prior, self._likelihood, beta)

    def is_trusted(self, beta: float) -> bool:
        """Tell whether the surrogate may shape proposals for prior x L^`beta` by itself."""
        return self._error(beta) < _TOLERATED

    def screened(
        self, plain: ProbitMixture, beta: float, passes: float, rng: np.random.Generator
    ) -> ProbitMixture:
        """Screen `plain` for prior x L^`beta`. The more the surrogate errs, the more draws pass."""
        self._beta = beta
        if not math.isfinite(error := self._error(beta)):
            return plain
        sharpness = 1 / (1 / _SHARPEST + error / _TOLERATED)
        return ScreenedMixture.of(plain, self.predicted(beta), sharpness, passes, rng)

    def cheapest(self, theta: Array) -> Array:
        """Return outputs that are good enough for a Fisher matrix."""
        surrogate = self.surrogate if self.is_trusted(self._beta) else None
        return surrogate(theta) if surrogate else self._called(theta)

    def _called(self, theta: Array) -> Array:
        self.calls += len(theta)
        return self._model(theta)

    def _called_and_learnt(self, theta: Array) -> Array:
        outputs = self._called(theta)
        is_surprise = np.isnan(outputs).any(axis=1)
        if self.surrogate and self.surrogate.failures:
            is_surprise &= ~self.surrogate.failures(theta)
        if is_surprise.mean() > _MOST_FAILURES:
            self._failed_at = self._beta
        self.learn(theta, outputs)
        return outputs

    def _error(self, beta: float) -> float:
        """Return a high error in ln L^`beta`. The few higher ones fall to the defensive share."""
        if not self.surrogate or beta == self._failed_at:
            return math.inf
        # The judges are the best third of the later half: the earlier were kept for being hard.
        true, left_out = (each[len(each) // 2 :] for each in (self._true, self._left_out))
        errors = np.abs(left_out - true)[true >= np.quantile(true, 2 / 3)]
        return beta * float(np.quantile(errors, 0.8, method="higher"))

    def _instructive(self, most: int) -> Array:
        """Return, in order, the points that the others predict worst where that matters."""
        if not self.surrogate:
            return np.arange(len(self._true))
        true, left_out = (self._beta * each for each in (self._true, self._left_out))
        low = true.max() - _RELEVANT - self._theta.shape[1]
        errors = np.abs(np.fmax(left_out, low) - np.maximum(true, low))
        return np.sort(np.lexsort((true, errors))[-most:])
