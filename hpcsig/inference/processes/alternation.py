"""Alternating between fits of the model and searches for hypotheses.

Which hypotheses are likely depends on where the signal lies, and the other way about. So:

1. Take the likeliest hypothesis under which the model has not been fitted.
2. Fit the true, non-linear model under it.
3. Unless an earlier linearisation holds at that optimum, linearise there and search again.

This ends when the model has been fitted under every hypothesis that could compete with the best.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.optimize.least_squares import jacobians
from hpcsig.inference.optimize.optima import PriorSamples, SearchEffort, Start, find_start
from hpcsig.inference.processes.exploration import (
    Exploration,
    with_noise_refitted,
    with_search_about,
)
from hpcsig.inference.processes.hypotheses import Hypothesis, no_process, ripples_and_spikes
from hpcsig.inference.processes.linearised import Linearisation
from hpcsig.inference.processes.search import Neighbourhood
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior

# Fits of the model, each of which costs calls of it. After the usual number, it is fitted only
# under a new best hypothesis. Without those, a narrow signal under a strong ripple can leave a few
# hypotheses with all the weight.
_USUAL_FITS = 4
_MOST_FITS = 8
# The first fit has the whole prior to look through. Later ones add to it, and so can be brief.
_FIRST_FIT = SearchEffort(starts=12, iterations=30, rounds=2, exhaustive=False)
_LATER_FIT = SearchEffort(starts=4, iterations=20, rounds=1)
# In ln mass below the best. A hypothesis was scored about another's optimum, and may gain this
# much at its own. A wider margin costs more fits.
_COMPETITIVE = 6.0
# The chi2 by which a linearisation may miss an optimum. That is 1.5 in ln mass, which the draws of
# hypotheses make up for. A smaller value costs more searches.
_LINEAR_ENOUGH = 3.0


@dataclass(frozen=True)
class Alternation:
    """What the alternation found.

    Attributes
    ----------
    optima
        The model's optima, under each hypothesis that it was fitted under.
    last_output
        The model's output at the last of its fits.
    """

    exploration: Exploration
    optima: list[GaussianMixture]
    last_output: Array


def alternate(
    exploration: Exploration,
    model: Model | None,
    prior: Prior | None,
    samples: PriorSamples,
    poll: Callable[[], None],
) -> Alternation:
    """Go on from an `exploration` under the prior, which has these `samples` of the `model`.

    With no model there is no signal to fit, and only the templates are chosen.
    """
    whitened = exploration.whitened
    channels = whitened.channels
    plain = no_process(whitened.library)
    fitted_under: list[Neighbourhood] = []
    optima: list[GaussianMixture] = []

    while len(fitted_under) < _MOST_FITS:
        unfitted = _likeliest_unfitted(exploration, fitted_under)
        if unfitted is None:
            break
        linearisation, neighbourhood = unfitted
        hypothesis = neighbourhood.hypothesis

        output = _best_templates(exploration, linearisation, hypothesis, samples.curves)
        squares = whitened.squares(hypothesis, output)
        slopes = None
        if model and prior:
            effort = _LATER_FIT if fitted_under else _FIRST_FIT
            best_fit = find_start(model, prior, samples, squares, squares, effort)
            optima.append(best_fit.optima)
            output[:channels] = best_fit.best_curve[:channels]
            slopes = _slopes(model, prior, best_fit)
        fitted_under.append(neighbourhood)

        # Does an earlier linearisation reach this optimum? Judge that with only the ripples and
        # spikes marginalised. A broad feature would take up the old linearisation's error, though
        # it may only be imitating ripples and spikes that are not yet found.
        narrow = ripples_and_spikes(whitened.library, hypothesis)
        precision_root, _ = squares if narrow == hypothesis else whitened.squares(narrow, output)
        optimum = whitened.linearise(output, slopes)
        if _needs_own_search(exploration, optimum, precision_root):
            exploration = with_search_about(exploration, optimum, [hypothesis, plain], poll)

    exploration = with_noise_refitted(exploration, poll)
    lacks_plain_fit = all(neighbourhood.hypothesis != plain for neighbourhood in fitted_under)
    if model and prior and lacks_plain_fit:  # whose optimum may compete
        squares = exploration.whitened.squares(plain, output)
        optima.append(find_start(model, prior, samples, squares, squares, _LATER_FIT).optima)
    return Alternation(exploration, optima, output)


def _likeliest_unfitted(
    exploration: Exploration, fitted_under: list[Neighbourhood]
) -> tuple[Linearisation, Neighbourhood] | None:
    """Return a competitive hypothesis that is unlike all those that the model was fitted under."""
    ranked = exploration.ranked()
    _, best = ranked[0]
    if len(fitted_under) >= _USUAL_FITS:
        ranked = ranked[:1]
    for linearisation, neighbourhood in ranked:
        if neighbourhood.log_mass < best.log_mass - _COMPETITIVE:
            break
        if not any(earlier.covers(neighbourhood.hypothesis) for earlier in fitted_under):
            return linearisation, neighbourhood
    return None


def _best_templates(
    exploration: Exploration, linearisation: Linearisation, hypothesis: Hypothesis, outputs: Array
) -> Array:
    """Return a copy of the one of the prior's `outputs` whose templates suit `hypothesis` best.

    Least squares cannot see a template's parameters, such as a ripple's period. So each output is
    tried in turn, with the signal as free as the `linearisation` has it.
    """
    whitened = exploration.whitened
    library = whitened.library
    channels = whitened.channels
    has_templates = outputs.shape[1] > channels + 1  # beside the signal and the noise scale
    if not has_templates:
        first_finite = np.isfinite(outputs).all(axis=1).argmax()
        return outputs[first_finite].copy()

    columns = linearisation.columns
    if linearisation is not exploration.under_prior.linearisation:
        columns = columns[len(library.embedding.stds) :]  # the first are the templates' amplitudes
    is_signal = np.arange(len(linearisation.centre)) < channels
    columns = columns * is_signal
    likelihood = whitened.likelihood(
        hypotheses=np.array([hypothesis]),
        log_weights=np.zeros(1),
        squares=(columns, columns),  # a placeholder: nothing is optimised under this likelihood
        free=library.modes(library.expanded(columns)),
    )

    trials = outputs.copy()
    trials[:, :channels] = linearisation.centre[:channels]
    trials[:, -1] = whitened.noise.level
    return trials[np.nanargmax(likelihood(trials))]


def _slopes(model: Model, prior: Prior, best_fit: Start) -> Array:
    """Return the change (d, outputs) in the output at the best fit, over each prior's width."""
    (jacobian,) = jacobians(model, prior, best_fit.optima.means[:1], best_fit.best_curve[None])
    return jacobian * prior.width[:, None]


def _needs_own_search(
    exploration: Exploration, optimum: Linearisation, precision_root: Array
) -> bool:
    """Tell whether no earlier linearisation reaches the centre of `optimum`.

    R is the `precision_root`, so that a change s of the signal costs |R s|^2 in chi2. Let g be R
    times the gap between two centres, and the rows of C be R times the earlier one's columns. That
    one then misses by

        min over u of |g - C^T u|^2 + |u|^2  =  g^T g - (C g)^T (1 + C C^T)^-1 (C g)
    """
    if not len(exploration.under_prior.linearisation.columns):
        return False  # nothing in the model varies, so the first search was exact
    channels = len(precision_root)
    root = precision_root[:, :channels]
    for search in exploration.about_optima:
        earlier = search.linearisation
        if not np.array_equal(earlier.centre[channels:], optimum.centre[channels:]):
            continue  # it has other templates
        gap = root @ (optimum.centre - earlier.centre)[:channels]
        columns = earlier.columns[:, :channels] @ root.T
        overlaps = columns @ gap
        precision = np.eye(len(columns)) + columns @ columns.T
        missed_chi2 = gap @ gap - overlaps @ np.linalg.solve(precision, overlaps)
        if missed_chi2 < _LINEAR_ENOUGH:
            return False
    return True
