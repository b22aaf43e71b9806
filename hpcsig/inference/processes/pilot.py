"""A pilot sample of the signal's posterior, by which a sample of hypotheses is judged.

The chains cannot run until the hypotheses are fixed. So the posterior is first sampled by
importance, from the prior and from about the optima, for about a thousand calls of the model.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.processes.whitened import Whitened
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

# Points from the prior serve a wide posterior, and their curves are paid for already. Those near
# the optima serve a narrow one, and each is a call of the model. All cost a value of the mixture.
_FROM_PRIOR = 2048
_NEAR_OPTIMA = 1024
_LARGEST_LOG_RATIO = 300  # against overflow


@dataclass(frozen=True)
class PilotSample:
    """The model's `outputs` (n, .), with ln (prior / proposal) (n,), less a constant."""

    outputs: Array
    log_ratios: Array

    @classmethod
    def of_one(cls, output: Array) -> "PilotSample":
        """Return the sample of a model with no signal to vary."""
        return cls(output[None], np.zeros(1))

    def at_level_of(self, whitened: Whitened) -> "PilotSample":
        """Set the noise scale, if the outputs have one, to the level of `whitened`."""
        if self.outputs.shape[1] == whitened.channels:
            return self
        outputs = self.outputs.copy()
        outputs[:, -1] = whitened.noise.level
        return replace(self, outputs=outputs)


def draw_pilot_sample(
    model: Model,
    prior: Prior,
    samples: PriorSamples,
    optima: list[GaussianMixture],
    templates_from: Array,
    channels: int,
    rng: np.random.Generator,
) -> PilotSample:
    """Draw signals of F `channels`. All the points have the templates of one output.

    With N points from the prior p, and M from a proposal q about the `optima`, each point counts
    as a draw from their mixture (the balance heuristic). Its ratio is p / (N p + M q).
    """
    joined = GaussianMixture.joined(optima, [1.0] * len(optima))
    joined = GaussianMixture(joined.weights / joined.weights.sum(), joined.means, joined.factors)
    proposal = ProbitMixture.like(joined, prior)
    near_optima = proposal.draw(rng, _NEAR_OPTIMA)[0]
    near_optima = near_optima[prior.contains(near_optima)]
    from_prior = samples.theta[:_FROM_PRIOR]

    theta = np.vstack([from_prior, near_optima])
    signals = np.vstack([samples.curves[:_FROM_PRIOR], model(near_optima)])[:, :channels]
    log_q_over_p = proposal.log_density(theta) - prior.log_density(theta)
    q_over_p = np.exp(np.minimum(log_q_over_p, _LARGEST_LOG_RATIO))

    is_finite = np.isfinite(signals).all(axis=1)
    outputs = templates_from[None].repeat(is_finite.sum(), axis=0)
    outputs[:, :channels] = signals[is_finite]
    return PilotSample(outputs, -np.log(len(from_prior) + _NEAR_OPTIMA * q_over_p[is_finite]))
