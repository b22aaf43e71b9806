"""Bayesian model averaging: one data set's likelihood, over the processes that it may hold.

A *hypothesis* h says which Gaussian processes are present, with the kernel and amplitude of each.
(The literature calls it a model. Here the *model* maps the parameters to an output x, which holds
the signal and any templates, and adds T x to the data d. A *template* is a systematic's curve whose
shape has parameters, and whose amplitude is linear.) Under one hypothesis the data are Gaussian,
with the foreground and the processes integrated out. The likelihood is the average

    L(x) = sum over h of  prior(h) N(d - T x; Q^-1 + M_h^T M_h)

where Q is the inverse covariance under the noise and the linear priors, and the rows of M_h are the
modes of the processes of h. The chains sample the parameters under L, and never see a hypothesis.

There are far too many hypotheses to list. So the sum is taken over an importance sample of a few
hundred, which is drawn once, before the chains begin. `average_over_hypotheses` takes these steps:

1. Replace the model by a Gaussian that is matched to its prior (linearised.py). The evidence of
   any hypothesis is then analytic.
2. Search for the likely hypotheses, best first (search.py). If the noise scale is fitted, move to
   the level that they leave (noise_level.py), and search again until it settles (exploration.py).
3. Fit the true model under the likeliest hypotheses, linearise it about each new optimum, and
   search again there (alternation.py).
4. Draw a pilot sample of the signal's posterior (pilot.py).
5. Draw hypotheses from the probabilities that the searches found, and weight each by its prior
   over its chance of being drawn (sample.py). While the pilot sample shows that a few carry most
   of the weight, search at its points and draw again (adaptive_sample.py).
6. Turn each hypothesis into a term of a `MixtureLikelihood` (terms.py).

They work on a `Library` of all the kernels' modes (library.py, grid.py), and on the data reduced
under it (whitened.py). hypotheses.py says how a hypothesis is written.

Steps 1 to 4 only shape the proposal of step 5. Their approximations change how precise the sum is,
and not what it estimates. But a likely hypothesis that no search came near is seldom drawn, and
the error that is reported cannot show that. And a fitted noise scale is an exception: the sum is
exact at the level that step 2 finds, and about it the linear priors are right to first order.

Steps 4 and 5 draw from one generator. A checkpoint holds no hypotheses, and a resumed job draws
them again from its seed. So the order of the draws, and the constants of these files, are part of
the checkpoint's format.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.mixture import MixtureLikelihood
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.processes.adaptive_sample import (
    TOLERANCE_FOR_EVIDENCE,
    TOLERANCE_FOR_INTERVALS,
    sample_hypotheses,
)
from hpcsig.inference.processes.alternation import alternate
from hpcsig.inference.processes.exploration import Exploration, explore
from hpcsig.inference.processes.hypotheses import no_process
from hpcsig.inference.processes.linearised import matched_to_prior
from hpcsig.inference.processes.noise_level import NoiseGrid
from hpcsig.inference.processes.pilot import PilotSample, draw_pilot_sample
from hpcsig.inference.processes.sample import HypothesisSample
from hpcsig.inference.processes.whitened import Whitened
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior


@dataclass(frozen=True)
class ModelAverage:
    """A finished average over hypotheses.

    Attributes
    ----------
    sample, likelihood
        The hypotheses, and their weighted sum L(x).
    optima
        Of the model, under each hypothesis that it was fitted under.
    exploration, pilot
        The searches and the pilot sample that led to them.
    """

    sample: HypothesisSample
    likelihood: MixtureLikelihood
    optima: list[GaussianMixture]
    exploration: Exploration
    pilot: PilotSample

    @property
    def whitened(self) -> Whitened:
        """The data, at the noise level that was found."""
        return self.exploration.whitened

    def error(self, outputs: Array | None = None) -> float:
        """Return the error in ln Z from the choice of hypotheses, given posterior `outputs`."""
        if outputs is None:  # there is no signal, so any point of the pilot sample will do
            shares = self.likelihood.profiled().shares(self.pilot.outputs[:1])[:, 0]
        else:
            shares = self.likelihood.shares(outputs).mean(axis=1)
        return self.sample.error(shares)

    def likeliest_curves(self, output: Array) -> Array:
        """Return the modes (m, S, F) in K of the likeliest hypothesis at the model's `output`."""
        library = self.whitened.library
        likeliest = int(self.likelihood.shares(output[None]).argmax())
        slots = library.modes_in(self.sample.hypothesis(likeliest))
        return library.as_spectra(np.array([curve for modes in slots for curve in modes.curves]))


def average_over_hypotheses(
    noise_grid: NoiseGrid,
    data: Array,
    model: Model | None,
    prior: Prior | None,
    samples: PriorSamples,
    count: int,
    rng: np.random.Generator,
    poll: Callable[[], None],
) -> ModelAverage:
    """Average the likelihood of `data` (S, F) in K over about `count` hypotheses.

    `samples` are draws of the `model` from its `prior`. With no model, the signal is that of the
    samples, and only their templates vary. `poll` is called often, and may raise to stop the job.
    """
    # At the highest noise only the strongest structure shows, and the level falls as it is found.
    level = noise_grid.level(data, noise_grid.top_step)
    library = level.whitened.library
    gaussian_prior = matched_to_prior(library.embedding, samples.curves)
    exploration = explore(level, [gaussian_prior], [no_process(library)], poll)

    alternation = alternate(exploration, model, prior, samples, poll)
    exploration = alternation.exploration

    if model and prior:
        tolerance = TOLERANCE_FOR_INTERVALS
        pilot = draw_pilot_sample(
            model, prior, samples, alternation.optima, alternation.last_output, data.shape[1], rng
        )
    else:
        tolerance = TOLERANCE_FOR_EVIDENCE
        pilot = PilotSample.of_one(alternation.last_output)
    pilot = pilot.at_level_of(exploration.whitened)

    sample, likelihood = sample_hypotheses(exploration, pilot, count, tolerance, rng, poll)
    return ModelAverage(sample, likelihood, alternation.optima, exploration, pilot)


def average_under_other_priors(
    earlier: ModelAverage,
    noise_grid: NoiseGrid,
    count: int,
    rng: np.random.Generator,
    poll: Callable[[], None],
) -> ModelAverage:
    """Average the same data again for their evidence, under the linear priors of `noise_grid`.

    The signal lies about where it did. So the `earlier` linearisations and pilot sample serve,
    and the model is not called.
    """
    level = noise_grid.level(earlier.whitened.data, earlier.exploration.level.step)
    seeds = [earlier.exploration.best_hypothesis, no_process(level.whitened.library)]
    exploration = explore(level, earlier.exploration.linearisations, seeds, poll)
    pilot = earlier.pilot.at_level_of(exploration.whitened)
    sample, likelihood = sample_hypotheses(
        exploration, pilot, count, TOLERANCE_FOR_EVIDENCE, rng, poll
    )
    return ModelAverage(sample, likelihood, [], exploration, pilot)
