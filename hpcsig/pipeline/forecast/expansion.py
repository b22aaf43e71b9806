"""The points about which a forecast expands its model: the truth, or draws from the prior.

A point has D coordinates. The parameters come first. Then comes each free amplitude of a template,
as an offset from its prior's mean.
"""

from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.inference.fisher.gaussian import Expanded
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.systematics.nuisance import NuisanceModel, Systematics, draw_nuisance
from hpcsig.problem.training_sets import draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_VAGUE = 1e3  # K; stands for a flat prior on a template's amplitude


@dataclass(frozen=True)
class Truth:
    """What is `known` of the parameters and of the templates' `amplitudes`, by name.

    The rest comes from the prior, in so many `draws`.
    """

    known: dict[str, float]
    amplitudes: dict[str, list[float]]
    draws: int

    def level_of(self, noise: NoiseLevel) -> float:
        """Return the true value of a fitted level if the fit can find it, or else its nominal."""
        level = self.known.get(noise.name, noise.nominal)
        return level if level / noise.nominal >= noise.least_scale else noise.nominal


@dataclass(frozen=True)
class Curves:
    """Maps points (n, D) to the curves of every part, laid end to end.

    The `model` takes the first `size` coordinates. Each of the `parts` has its columns of the
    model's output, and the embedding that turns those into curves.
    """

    model: Model
    size: int
    parts: list[tuple[Embedding, Array]]

    def __call__(self, points: Array) -> Array:
        outputs = self.model(packed(points[:, : self.size]))
        offsets = iter(points[:, self.size :].T)
        curves = []
        for embedding, columns in self.parts:
            vectors = embedding(outputs[:, columns])  # which end in a factor for the data
            at_mean_amplitudes, *free_templates = vectors[..., :-1]
            changes = (next(offsets)[:, None] * template for template in free_templates)
            curves.append(at_mean_amplitudes + sum(changes))
        return np.hstack(curves)


def expand(problem: Problem, truth: Truth, embeddings: list[Embedding]) -> Expanded:
    """Expand the problem's model about `truth`. There is one of the `embeddings` for each part."""
    model, prior = problem.parametric()
    datasets = problem.datasets
    rng = stream(problem.settings.seed, Purpose.FORECAST)
    theta = _draw_parameters(problem, truth.draws, rng)
    known = dict(truth.known)
    offsets: list[Array] = []
    stds: list[float] = []
    for part in datasets.parts:
        systematics = part.dataset.systematics
        known |= {noise.name: truth.level_of(noise) for noise in systematics.noise_levels}
        its_offsets, its_stds = _free_amplitudes(systematics, truth, rng)
        offsets += its_offsets
        stds += its_stds
    for column, name in enumerate(prior.names):
        theta[:, column] = known.get(name, theta[:, column])

    # Amplitudes and periodic parameters have no bounds.
    unbounded = np.full(len(stds), np.inf)
    columns = [datasets.columns(part) for part in datasets.parts]
    return Expanded(
        model=Curves(model, len(prior.names), list(zip(embeddings, columns, strict=True))),
        points=np.hstack([theta, *offsets]),
        widths=np.hstack([_prior_widths(prior, theta), np.tile(stds, (len(theta), 1))]),
        low=np.append(np.where(prior.periodic, -np.inf, prior.low), -unbounded),
        high=np.append(np.where(prior.periodic, np.inf, prior.high), unbounded),
        allows=partial(_allows, prior),
    )


def _draw_parameters(problem: Problem, count: int, rng: np.random.Generator) -> Array:
    """Draw the signals first, so that all designs and rows are judged on the same ones."""
    model, prior = problem.parametric()
    if problem.constrains_nuisance or not isinstance(model, NuisanceModel):
        return draw_signals(model, prior, rng, count)[0]
    assert model.signal and problem.signal_prior
    of_signal, _ = draw_signals(model.signal, problem.signal_prior, rng, count)
    return np.hstack([of_signal, draw_nuisance(problem.datasets.systematics, rng, count)])


def _free_amplitudes(
    systematics: Systematics, truth: Truth, rng: np.random.Generator
) -> tuple[list[Array], list[float]]:
    """Return the true offset (n, 1) of each free amplitude, and the width of its prior."""
    stated: list[float | None] = []
    for name, component in systematics.components.items():
        unknown = [None] * len(component.templates)
        stated += truth.amplitudes.get(systematics.prefix + name) or unknown
    offsets = []
    stds = []
    for template, amplitude in zip_longest(systematics.templates, stated):
        if not template.std:
            continue
        amplitudes = template.draw(rng, truth.draws)
        if amplitude is not None:
            amplitudes[:] = amplitude
        offsets.append(amplitudes - template.mean)
        stds.append(min(template.std, _VAGUE))
    return offsets, stds


def _prior_widths(prior: Prior, theta: Array) -> Array:
    """Return each prior's standard deviation (n, d). A log-uniform one's goes as `theta` does."""
    widths = np.tile(prior.width, (len(theta), 1))
    is_log = np.array([each.kind == "log_uniform" for each in prior.free.values()])
    width_of_log = np.log(prior.high[is_log] / prior.low[is_log]) / np.sqrt(12)
    widths[:, is_log] = np.maximum(theta, prior.low)[:, is_log] * width_of_log
    return widths


def _allows(prior: Prior, points: Array) -> Array:
    return prior.contains(prior.wrapped(points[:, : len(prior.names)]))
