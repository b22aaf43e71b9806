"""The forecast for one design: at its true parameters, or at draws from the prior."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.datasets import about
from hpcsig.inference.fisher.gaussian import Expanded
from hpcsig.parallel.team import Team
from hpcsig.pipeline.forecast.expansion import Curves, Truth, expand
from hpcsig.pipeline.forecast.modes import ForecastPart
from hpcsig.problem.parameters import with_systematics
from hpcsig.problem.problem import Problem
from hpcsig.problem.systematics.nuisance import NuisanceModel

SPREAD = (0.16, 0.5, 0.84)
_RARELY = 0.25  # of the draws: where the Gaussian approximation fails less often, the median holds
_KNOWN = 1e20  # times a prior's precision, which then holds its parameter
_NO_PROCESSES = (
    "The forecast leaves out robust: true, and any process with a prior or a probability. They "
    "widen the errors: `hpcsig coverage` measures by how much."
)


class Design:
    """A problem with the modes of its independent parts, for down to `quietest` of its noise."""

    def __init__(
        self, team: Team, problem: Problem, truth: Truth, quietest: float | None = None
    ) -> None:
        self.problem = problem = _with_free_response(problem)
        self.names = list(problem.labels)
        self.warnings: list[str] = []
        self._truth = truth
        self._parts = []
        for part in problem.datasets.parts:
            trained = ForecastPart.of(team, problem, part, quietest)
            self._parts.append(trained)
            self.warnings += [about(part.label, text) for text in trained.warnings]
        self._expanded = expand(problem, truth, [part.embedding for part in self._parts])

    def errors(self, scale: float = 1.0, is_known: bool = False) -> dict[str, float]:
        """Return the median error of each of the signal's parameters, at `scale` times the noise.

        If all else `is_known`, the noise alone is left.
        """
        expanded = self._expanded
        signal = self.problem.parameters["signal"]
        extra_precision = np.zeros(expanded.widths.shape)
        if is_known:
            extra_precision[:, signal.stop :] = _KNOWN / expanded.widths[:, signal.stop :] ** 2
        roots = [p.information(scale * self._true_scale(p), is_known).root for p in self._parts]
        std = _standard_deviations(expanded.covariance(roots, extra_precision))
        medians = np.median(std[:, signal], axis=0).tolist()
        return dict(zip(self.names[signal], medians, strict=True))

    def summary(self) -> dict[str, Any]:
        """Return the errors, their covariance and the significance, and add any warnings."""
        expanded = self._expanded
        size = len(self.names)
        signal = self.problem.parameters["signal"]
        roots, noise_precision = self._information()
        covariance = expanded.covariance(roots, noise_precision)[:, :size, :size]
        std = _standard_deviations(covariance)
        spread = np.quantile(std, SPREAD, axis=0)
        median = spread[1]
        significance = self._without_signal().distance(expanded.outputs, roots)

        # A noise level does not move the curves, so its Gaussian is not checked by them.
        count = min(len(std), self.problem.settings.signal.pace.gaussian_checks)
        checked = np.flatnonzero(noise_precision[:size] == 0)
        holds = np.ones((count, size), bool)
        holds[:, checked] = expanded.is_gaussian(roots, count, checked)
        is_gaussian = holds.all(axis=1).mean() > 1 - _RARELY
        if not is_gaussian:
            self.warnings.append(_not_gaussian(self.names, holds))
        if self.problem.datasets.systematics.has_processes:
            self.warnings.append(_NO_PROCESSES)

        is_over_prior = len(std) > 1
        parameters = {}
        for column, name in enumerate(self.names):
            entry: dict[str, Any] = {"std": median[column]}
            if is_over_prior:
                entry["spread"] = spread[:, column]
            else:
                entry["truth"] = expanded.points[0, column]
            entry["gaussian"] = is_gaussian or holds[:, column].all()
            entry["nuisance"] = column >= signal.stop
            entry["unit"] = self.problem.labels[name]["unit"]
            parameters[name] = entry

        # The covariance is that of the draw whose errors lie nearest to the medians.
        typical = np.abs(np.log(std / median))[:, signal].max(axis=1).argmin()
        section = {
            "parameters": parameters,
            "covariance": covariance[typical],
            "significance": np.median(significance),
            "gaussian": is_gaussian,
            "draws": len(std),
        }
        if is_over_prior:
            section["significance_spread"] = np.quantile(significance, SPREAD)
            section["covariance_at"] = dict(zip(self.names, expanded.points[typical], strict=False))
        return section

    def _information(self) -> tuple[list[Array], Array]:
        """Return each part's root of the Fisher matrix, and the precision (D,) of noise levels."""
        roots = []
        noise_precision = np.zeros(self._expanded.points.shape[1])
        for part in self._parts:
            information = part.information(self._true_scale(part))
            roots.append(information.root)
            for number, noise in enumerate(part.dataset.systematics.noise_levels):
                precision = information.noise_precisions[number] / self._truth.level_of(noise) ** 2
                noise_precision[self.names.index(noise.name)] = precision
        return roots, noise_precision

    def _true_scale(self, part: ForecastPart) -> float | Array:
        """Return the true noise over the nominal: one number, or one for each spectrum."""
        systematics = part.dataset.systematics
        scales = [self._truth.level_of(noise) / noise.nominal for noise in systematics.noise_levels]
        return systematics.scale_of_spectra(np.array(scales))

    def _without_signal(self) -> Expanded:
        curves = self._expanded.model
        assert isinstance(curves, Curves)
        size = self.problem.parameters["signal"].stop
        no_signal = NuisanceModel(None, size, self.problem.datasets.systematics)
        return replace(self._expanded, model=replace(curves, model=no_signal))


def _standard_deviations(covariances: Array) -> Array:
    return np.sqrt(np.einsum("nii->ni", covariances))


def _with_free_response(problem: Problem) -> Problem:
    """Let the errors of the response follow the signal. Only chains need them held."""
    each = problem.datasets.each
    if not any(dataset.systematics.holds_signal for dataset in each):
        return problem
    freed = [replace(d, systematics=replace(d.systematics, holds_signal=False)) for d in each]
    return with_systematics(replace(problem, datasets=problem.datasets.with_members(freed)))


def _not_gaussian(names: list[str], holds: Array) -> str:
    """Name the parameters for which it fails. `holds` (draws, d) tells where it does not."""
    failing = ", ".join(np.compress(~holds.all(axis=0), names))
    if len(holds) > 1:
        failing += f" at {(~holds.all(axis=1)).sum()} of {len(holds)} draws from the prior"
    return (
        f"The Gaussian approximation fails for {failing}: within two sigma, the posterior is "
        "skewed or meets an edge of the prior. Any of these errors may then be far off. "
        "`hpcsig coverage` measures them with chains."
    )
