"""The forecast for one design: at its true parameters, or at draws from the prior."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from hpcsig.arrays import Array, packed
from hpcsig.config.datasets import about
from hpcsig.inference.fisher.gaussian import Expanded
from hpcsig.inference.likelihood.mixture import Embedding
from hpcsig.parallel.team import Team
from hpcsig.pipeline.forecast.modes import ForecastPart
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.systematics.nuisance import JointModel
from hpcsig.problem.training_sets import draw_signals
from hpcsig.signals.models import Model
from hpcsig.streams import Purpose, stream

SPREAD = (0.16, 0.5, 0.84)
_RARELY = 0.25  # of the draws: where the Gaussian approximation fails less often, the median holds
_VAGUE = 1e3  # K; stands for a flat prior on a template's amplitude


@dataclass(frozen=True)
class Truth:
    """What is `known` of the parameters and of the templates' `amplitudes`, by name.

    The rest comes from the prior, in so many `draws`.
    """

    known: dict[str, float]
    amplitudes: dict[str, list[float]]
    draws: int


@dataclass(frozen=True)
class _Curves:
    """Maps the `size` parameters, and then each free amplitude, to every part's curves."""

    model: Model
    size: int
    parts: list[tuple[Embedding, Array]]  # each with its columns of the model's output

    def __call__(self, points: Array) -> Array:
        theta, offsets = np.hsplit(points, [self.size])
        outputs, curves = self.model(packed(theta)), []
        for embedding, columns in self.parts:
            mean, *free = embedding(outputs[:, columns])[..., :-1]
            own, offsets = np.hsplit(offsets, [len(free)])
            curves.append(
                mean + sum(x[:, None] * each for x, each in zip(own.T, free, strict=True))
            )
        return np.hstack(curves)


class Design:
    """A problem with the modes of its independent parts, for down to `quietest` of its noise."""

    def __init__(
        self, team: Team, problem: Problem, truth: Truth, quietest: float | None = None
    ) -> None:
        self.problem = _with_free_response(problem)
        self.names = list(problem.labels)
        self._truth = truth
        datasets = self.problem.datasets
        self._modes = [ForecastPart.of(team, problem, part, quietest) for part in datasets.parts]
        self._columns = [datasets.columns(part) for part in datasets.parts]
        self.warnings = [
            about(part.label, text)
            for part, modes in zip(datasets.parts, self._modes, strict=True)
            for text in modes.warnings
        ]

    def errors(self, scale: float = 1.0, is_known: bool = False) -> dict[str, float]:
        """Return the median error of each of the signal's parameters, at `scale` times the noise.

        If all else `is_known`, the noise alone is left.
        """
        size, expanded = self.problem.parameters["signal"].stop, self._expanded
        held = 1e20 * is_known * (np.arange(expanded.points.shape[1]) >= size) / expanded.widths**2
        roots = [m.information(scale * self._scale(m), is_known).root for m in self._modes]
        covariance = expanded.covariance(roots, held)
        std = np.sqrt(np.einsum("nii->ni", covariance))
        return dict(zip(self.names[:size], np.median(std, axis=0).tolist(), strict=False))

    def summary(self) -> dict[str, Any]:
        """Return the errors, their covariance and the significance, and add any warnings."""
        expanded, size, roots = self._expanded, len(self.names), []
        of_noise = np.zeros(expanded.points.shape[1])
        for modes in self._modes:
            information = modes.information(self._scale(modes))
            roots.append(information.root)
            for number, noise in enumerate(modes.dataset.systematics.noise_levels):
                precision = information.noise_precisions[number] / self._level(noise) ** 2
                of_noise[self.names.index(noise.name)] = precision
        covariance = expanded.covariance(roots, of_noise)[:, :size, :size]
        std = np.sqrt(np.einsum("nii->ni", covariance))
        spread, signal = np.quantile(std, SPREAD, axis=0), self.problem.parameters["signal"]
        typical = np.abs(np.log(std / spread[1]))[:, signal].max(axis=1).argmin()
        significance = self._without_signal().distance(expanded.outputs, roots)

        count = min(len(std), self.problem.settings.signal.pace.gaussian_checks)
        holds, checked = np.ones((count, size), bool), np.flatnonzero(of_noise[:size] == 0)
        holds[:, checked] = expanded.is_gaussian(roots, count, checked)
        is_gaussian = holds.all(axis=1).mean() > 1 - _RARELY
        if not is_gaussian:
            self.warnings.append(_not_gaussian(self.names, holds))
        parameters = {
            name: {
                "std": spread[1, i],
                **({"spread": spread[:, i]} if len(std) > 1 else {"truth": expanded.points[0, i]}),
                "gaussian": is_gaussian or holds[:, i].all(),
                "nuisance": i >= signal.stop,
                "unit": self.problem.labels[name]["unit"],
            }
            for i, name in enumerate(self.names)
        }
        over_prior = {
            "significance_spread": np.quantile(significance, SPREAD),
            "covariance_at": dict(zip(self.names, expanded.points[typical], strict=False)),
        }
        return {
            "parameters": parameters,
            "covariance": covariance[typical],
            "significance": np.median(significance),
            "gaussian": is_gaussian,
            "draws": len(std),
            **(over_prior if len(std) > 1 else {}),
        }

    def _level(self, noise: NoiseLevel) -> float:
        """Return the true value of a fitted level if the fit can find it, or else its nominal."""
        level = self._truth.known.get(noise.name, noise.nominal)
        return level if level / noise.nominal >= noise.least_scale else noise.nominal

    def _scale(self, modes: ForecastPart) -> float | Array:
        """Return the true noise over the nominal: one number, or one for each spectrum."""
        systematics = modes.dataset.systematics
        scales = [self._level(noise) / noise.nominal for noise in systematics.noise_levels]
        return systematics.scale_of_spectra(np.array(scales))

    @cached_property
    def _expanded(self) -> Expanded:
        (model, prior), truth = self.problem.parametric(), self._truth
        rng = stream(self.problem.settings.seed, Purpose.FORECAST)
        theta, known = self._draws(rng), dict(truth.known)
        offsets, stds = [], []
        for modes in self._modes:
            systematics = modes.dataset.systematics
            known |= {noise.name: self._level(noise) for noise in systematics.noise_levels}
            stated: list[float | None] = []
            for name, component in systematics.components.items():
                own = truth.amplitudes.get(systematics.prefix + name)
                stated.extend(own or (None for _ in component.templates))
            for each, amplitude in zip_longest(systematics.templates, stated):
                if each.std:
                    drawn = each.draw(rng, len(theta))
                    offsets.append(
                        (drawn if amplitude is None else 0 * drawn + amplitude) - each.mean
                    )
                    stds.append(min(each.std, _VAGUE))
        for column, name in enumerate(self.names):
            theta[:, column] = known.get(name, theta[:, column])

        # A log-uniform prior is as wide as it is where the truth lies.
        is_log = np.array([each.kind == "log_uniform" for each in prior.free.values()])
        widths = np.tile(np.append(prior.width, stds), (len(theta), 1))
        in_logs = np.log(prior.high[is_log] / prior.low[is_log]) / np.sqrt(12)
        widths[:, np.flatnonzero(is_log)] = np.maximum(theta, prior.low)[:, is_log] * in_logs
        low, high = (
            np.append(np.where(prior.periodic, end, bounds), [end] * len(stds))
            for bounds, end in ((prior.low, -np.inf), (prior.high, np.inf))
        )
        parts = [(m.embedding, c) for m, c in zip(self._modes, self._columns, strict=True)]
        curves = _Curves(model, len(self.names), parts)
        return Expanded(curves, np.hstack([theta, *offsets]), widths, low, high, self._allows)

    def _draws(self, rng: np.random.Generator) -> Array:
        """Draw the signals first, so that all designs and rows are judged on the same ones."""
        problem, (model, prior), count = self.problem, self.problem.parametric(), self._truth.draws
        if problem.constrains_nuisance or not isinstance(model, JointModel):
            return draw_signals(model, prior, rng, count)[0]
        assert model.signal and problem.signal_prior
        signals, _ = draw_signals(model.signal, problem.signal_prior, rng, count)
        return np.hstack([signals, problem.datasets.systematics.draw(rng, count)])

    def _allows(self, points: Array) -> Array:
        prior = self.problem.parametric()[1]
        return prior.contains(prior.wrapped(points[:, : len(self.names)]))

    def _without_signal(self) -> Expanded:
        problem, curves = self.problem, self._expanded.model
        assert isinstance(curves, _Curves)
        empty = JointModel(None, problem.parameters["signal"].stop, problem.datasets.systematics)
        return replace(self._expanded, model=replace(curves, model=empty))


def _with_free_response(problem: Problem) -> Problem:
    """Let the errors of the response follow the signal. Only chains need them held."""
    each = problem.datasets.each
    if not any(dataset.systematics.holds_signal for dataset in each):
        return problem
    freed = [replace(d, systematics=replace(d.systematics, holds_signal=False)) for d in each]
    return with_systematics(replace(problem, datasets=problem.datasets.with_members(freed)))


def _not_gaussian(names: list[str], holds: Array) -> str:
    failing = ", ".join(name for name, own in zip(names, holds.T, strict=True) if not own.all())
    where = f" at {(~holds.all(axis=1)).sum()} of {len(holds)} draws from the prior"
    return (
        f"The Gaussian approximation fails for {failing}{where * (len(holds) > 1)}: within two "
        "sigma, the posterior is skewed or meets an edge of the prior. Any of these errors may "
        "then be far off. `hpcsig coverage` measures them with chains."
    )
