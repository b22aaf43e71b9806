"""Whether data sets agree on the signal: a score test, at the fit that they share."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.summary.tension import Tension, tension
from hpcsig.pipeline.goodness_of_fit import GoodnessOfFit
from hpcsig.pipeline.reduced import ReducedPart
from hpcsig.pipeline.summed import Reduced
from hpcsig.problem.datasets import Datasets


@dataclass(frozen=True)
class Tensions:
    """The tension `among_all` the data sets, and that `of_each` with the rest, by name."""

    among_all: Tension
    of_each: dict[str, Tension]


def find_tensions(
    reduced: Reduced, judged: list[GoodnessOfFit], best: Array, slopes: Array
) -> Tensions:
    """Ask what chi2 would gain if each data set had its own copy of the signal's parameters.

    The enlarged model has those copies in turn, and then the nuisance parameters. With J the change
    in the data for each parameter, r the residual and C the covariance of the noise and the linear
    terms, its Fisher matrix is J^T C^-1 J and its score is J^T C^-1 r. Parameters are in units of
    their priors' widths.

    Parameters
    ----------
    judged
        Each part's residual, at the `best` parameters (d,).
    slopes
        (d, width): the change in the model's output for each parameter there.
    """
    problem = reduced.problem
    names = list(problem.datasets.members)
    signal_slopes = slopes[problem.parameters["signal"]]
    nuisance_slopes = slopes[problem.parameters["nuisance"]]
    size = len(signal_slopes)
    copies = len(names) * size

    # Only the nuisance parameters have their priors.
    _, prior = problem.parametric()
    prior_score = -(prior.slope(best) * prior.width)[size:]
    score = np.append(np.zeros(copies), prior_score)
    fisher = np.diag(np.append(np.zeros(copies), np.ones(len(prior_score))))

    for (part, columns), goodness in zip(reduced.each_part(), judged, strict=True):
        changes = _signal_changes(problem.datasets, part, signal_slopes[:, columns])
        changes |= _template_changes(part, nuisance_slopes[:, columns], first=copies)
        positions = list(changes)
        jacobian = np.array(list(changes.values()))
        marginalizer = goodness.marginalizer
        weighed = marginalizer.inverse_covariance(np.arange(len(part.data))).times(jacobian)
        fisher[np.ix_(positions, positions)] += np.tensordot(jacobian, weighed, ([1, 2], [1, 2]))
        weighed_residual = marginalizer.observation.weigh(goodness.residual)
        score[positions] += np.tensordot(jacobian, weighed_residual, 2)

    of_each = {
        name: tension(fisher, score, len(names), size, index) for index, name in enumerate(names)
    }
    return Tensions(tension(fisher, score, len(names), size), of_each)


def _signal_changes(datasets: Datasets, part: ReducedPart, slopes: Array) -> dict[int, Array]:
    """Return the change (S, F) that each member's copy of each parameter makes, by its position."""
    spectra = datasets.cells(part.trained.part).spectra
    changes = {}
    for name in part.trained.part.names:
        is_its_spectrum = np.isin(spectra, datasets.places[name].spectra)
        response = part.trained.observation.response * is_its_spectrum[:, None]
        first = list(datasets.members).index(name) * len(slopes)
        for position, slope in enumerate(slopes[:, : part.channels], first):
            changes[position] = response * slope
    return changes


def _template_changes(part: ReducedPart, slopes: Array, first: int) -> dict[int, Array]:
    """Return the same for each nuisance parameter that moves the part's templates."""
    templates = part.trained.templates
    if not templates:
        return {}
    patterns = np.array([template.mean * template.pattern for template in templates])
    columns = part.trained.systematics.outputs["templates"]
    changes = {}
    for position, slope in enumerate(slopes[:, columns], first):
        change = np.einsum("jsf,jf->sf", patterns, slope.reshape(-1, part.channels))
        if change.any():
            changes[position] = change
    return changes
