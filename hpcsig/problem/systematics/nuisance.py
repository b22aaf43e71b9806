"""All of a data set's systematics together, and the parameters that they add to the signal's."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.inference.likelihood.noise_levels import KNOWN
from hpcsig.inference.likelihood.nuisance import Template, output_blocks
from hpcsig.inference.processes.covariances import Process
from hpcsig.instrument.stages import Measurement, Stage
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.pickles import formerly
from hpcsig.problem.systematics.components import AddedComponent
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.training_sets import draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Distribution, Prior

STAGES_OF_MEMBER = "stages."  # ends the name of the component that holds them, under one sky


@dataclass(frozen=True)
class Systematics:
    """All that is in one part's data beside the foreground, the signal and the nominal noise.

    Its parameters are the components', then the stages', and then the noise levels.

    Attributes
    ----------
    response
        (S, F): the signal's, which stages change.
    components, stages
        By name, and by key.
    noise
        The level that is fitted, if it is one for all the spectra.
    noise_by_spectrum
        Each spectrum's level or None, if they differ, as they may among data sets under one sky.
    response_errors
        How the response is uncertain besides. They multiply the signal, and so are templates. A fit
        that has no other need of those is ten times faster if it `holds_signal` in them at its
        best fit.
    prefix
        Of the components' and stages' parameters, among several data sets.
    """

    response: Array
    components: dict[str, AddedComponent] = field(default_factory=dict)
    stages: dict[str, Stage] = field(default_factory=dict)
    noise: NoiseLevel | None = None
    noise_by_spectrum: tuple[NoiseLevel | None, ...] = ()
    response_errors: GaussianTerm | None = None
    holds_signal: bool = False
    prefix: str = ""

    def with_response_errors(self, errors: tuple[Array, ...]) -> "Systematics":
        """Return them with independent `errors` (S, F) of the response, each of one sigma."""
        if not errors:
            return self
        term = GaussianTerm.of_response(np.arange(len(self.response)), np.array(errors))
        is_plain = not (self.by_block or self.processes)
        return replace(self, response_errors=term, holds_signal=is_plain)

    @cached_property
    def _free_errors(self) -> list[Array]:
        """The patterns (S, F) of those errors, if they follow the signal."""
        if not self.response_errors or self.holds_signal:
            return []
        return list(self.response_errors.response_patterns(self.response.shape))

    @cached_property
    def noise_levels(self) -> list[NoiseLevel]:
        """Each different level that is fitted, in the order of the spectra."""
        by_name = {level.name: level for level in (self.noise, *self.noise_by_spectrum) if level}
        return list(by_name.values())

    @cached_property
    def level_numbers(self) -> Array | None:
        """(S,): where each spectrum's level is in `noise_levels`, or ``KNOWN``, if they differ."""
        if not self.noise_by_spectrum:
            return None
        numbers = {level.name: number for number, level in enumerate(self.noise_levels)}
        return np.array([numbers[n.name] if n else KNOWN for n in self.noise_by_spectrum])

    def scale_of_spectra(self, scales: Array) -> float | Array:
        """Turn the `scales` of the levels to one factor on all the errors, or else to (S,)."""
        if self.level_numbers is None:
            return float(scales[0]) if len(scales) else 1.0
        return np.where(self.level_numbers == KNOWN, 1.0, scales[self.level_numbers])

    @property
    def adds_outputs(self) -> bool:
        """Whether the likelihood needs more of the model than the signal."""
        return bool(self.by_block or self.templates)

    @cached_property
    def by_block(self) -> dict[str, dict[str, Distribution]]:
        """The priors of each part that has parameters, by its key in the config."""
        plain = {f"components.{name}": c.priors for name, c in self.components.items()}
        plain |= {key: _priors(stage) for key, stage in self.stages.items()}
        blocks = {
            key: {self.prefix + name: prior for name, prior in priors.items()}
            for key, priors in plain.items()
        }
        blocks["noise"] = {level.name: level.prior for level in self.noise_levels}
        return {key: priors for key, priors in blocks.items() if priors}

    @cached_property
    def blocks(self) -> Blocks:
        """Where each part's parameters are."""
        return Blocks({key: len(priors) for key, priors in self.by_block.items()})

    @property
    def priors(self) -> dict[str, Distribution]:
        """Of all the parameters."""
        return {name: prior for part in self.by_block.values() for name, prior in part.items()}

    @property
    def stage_priors(self) -> dict[str, Distribution]:
        """Of the stages' parameters, with no prefix."""
        return {name: p for stage in self.stages.values() for name, p in _priors(stage).items()}

    @property
    def units(self) -> dict[str, str]:
        """Of those that have one."""
        units = {
            self.prefix + name: unit
            for component in self.components.values()
            for name, unit in component.units.items()
        }
        for level in self.noise_levels:
            units |= level.units
        return units

    @cached_property
    def templates(self) -> list[Template]:
        """The components', the response's errors, and what the stages' parameters do."""
        templates = [t for component in self.components.values() for t in component.templates]
        templates += [Template(error, mean=0.0, std=1.0) for error in self._free_errors]
        if self._fitted_stages:
            templates.append(Template(self.response, mean=1.0, std=0.0))
        return templates

    @property
    def template_owners(self) -> list[str | None]:
        """The component of each template, or None for one that changes the signal's response."""
        owners = [name for name, c in self.components.items() for _ in c.templates]
        return [*owners, *(None for _ in self.templates[len(owners) :])]

    @property
    def named_components(self) -> list[str]:
        """Those that add to the spectra. Under one sky, others hold the members' stages."""
        return [name for name in self.components if not name.endswith(STAGES_OF_MEMBER)]

    @cached_property
    def _fitted_stages(self) -> list[str]:
        return [key for key, stage in self.stages.items() if stage.parameters]

    @property
    def processes(self) -> dict[str, Process]:
        """Those that are averaged over, by name."""
        return {name: c.averaged for name, c in self.components.items() if c.averaged}

    @property
    def is_beyond_linear_fit(self) -> bool:
        """Whether any component is a Gaussian process, which step 1 leaves out."""
        return not all(component.in_linear_fit for component in self.components.values())

    @property
    def unsized(self) -> list[str]:
        """The parameters of components with flat priors, whose amplitudes cannot be drawn."""
        flat = [c for c in self.components.values() if any(np.isinf(t.std) for t in c.templates)]
        return [self.prefix + name for component in flat for name in component.priors]

    @property
    def least_scale(self) -> float:
        """The lowest factor on the errors that the fit may find. Modes must suffice even then."""
        levels = self.noise_by_spectrum or (self.noise,)
        return min(level.least_scale if level else 1.0 for level in levels)

    @cached_property
    def outputs(self) -> Blocks:
        """The columns of what a model with these parameters returns."""
        levels = max(len(self.noise_levels), 1)  # a known noise has a column too, which holds 1
        return output_blocks(self.response.shape[1], len(self.templates), levels)

    def fill(self, theta: Array, signals: Array, rest: Array) -> None:
        """Write the `rest` of the outputs, which follow the `signals`, for `theta` (n, q)."""
        scales = self.noise_scale(theta)
        rest[:, -scales.shape[1] :] = scales
        curves = self.component_curves(theta) + self.change_of_signal(theta, signals)
        if curves:
            end_to_end = [templates.reshape(len(theta), -1) for templates in curves]
            np.concatenate(end_to_end, axis=1, out=rest[:, : -scales.shape[1]])

    def component_curves(self, theta: Array) -> list[Array]:
        """Return the templates (n, J, F) of each component that has any, at `theta` (n, q)."""
        return [
            component.curves(theta[:, self.blocks[f"components.{name}"]])
            for name, component in self.components.items()
            if component.templates
        ]

    def change_of_signal(self, theta: Array, signals: Array) -> list[Array]:
        """Return the templates (n, 1, F) that follow the components'."""
        seen = Measurement(np.zeros((1, 1, 1)), signals[:, None], np.zeros((1, 1, 1)))
        for key in self._fitted_stages:
            seen = self.stages[key](seen, theta[:, self.blocks[key]])
        changes = [seen.response - signals[:, None]] if self._fitted_stages else []
        return [signals[:, None]] * len(self._free_errors) + changes

    def noise_scale(self, theta: Array) -> Array:
        """Return the noise over its nominal level: (n, levels), or (n, 1) if it is known."""
        if not self.noise_levels:
            return np.ones((len(theta), 1))
        return theta[:, self.blocks["noise"]] / [level.nominal for level in self.noise_levels]


def _priors(stage: Stage) -> dict[str, Distribution]:
    normals = [Distribution("normal", (0.0, std)) for std in stage.scatter.tolist()]
    return dict(zip(stage.parameters, normals, strict=False))


class Nuisance(Protocol):
    """The systematics of one data set or of all, as a model sees them."""

    @property
    def priors(self) -> dict[str, Distribution]:
        """Of their parameters."""

    @property
    def outputs(self) -> Blocks:
        """The columns of what the model returns, of which the first block is the signal."""

    def fill(self, theta: Array, signals: Array, rest: Array) -> None:
        """Write the `rest` of the outputs, which follow the `signals`, for `theta` (n, q)."""


@formerly("JointModel")
class NuisanceModel:
    """Maps the signal's `size` parameters and the systematics' to what the likelihood reads."""

    def __init__(self, signal: Model | None, size: int, systematics: Nuisance) -> None:
        self._signal = signal
        self._systematics = systematics
        self._parameters = Blocks({"signal": size, "nuisance": len(systematics.priors)})
        self._outputs = systematics.outputs

    @property
    def signal(self) -> Model | None:
        """The signal's own model."""
        return self._signal

    def __call__(self, theta: Array) -> Array:
        outputs = np.zeros((len(theta), self._outputs.width))
        if not len(theta):
            return outputs
        of_signal, nuisance = self._parameters.split(theta).values()
        signals, rest = np.hsplit(outputs, [self._outputs["signal"].stop])
        if self._signal:
            signals[:] = self._signal(of_signal)
        self._systematics.fill(nuisance, signals, rest)
        if rest.shape[1] > 1:  # a template that is not defined makes the whole point so
            outputs[np.isnan(rest.sum(axis=1))] = np.nan
        return outputs


def draw_nuisance(systematics: Nuisance, rng: np.random.Generator, count: int) -> Array:
    """Return `count` draws of the parameters from their prior, at which all is defined."""
    if not systematics.priors:
        return np.empty((count, 0))
    model = NuisanceModel(None, 0, systematics)
    return draw_signals(model, Prior(systematics.priors), rng, count)[0]
