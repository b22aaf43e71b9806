"""All of a data set's systematics together, and the parameters that they add to the signal's."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.interface import Blocks
from hpcsig.inference.likelihood.nuisance import Template, output_blocks
from hpcsig.inference.processes.covariances import Process
from hpcsig.instrument.stages import Measurement, Stage
from hpcsig.problem.systematics.components import Component
from hpcsig.problem.systematics.noise import NoiseLevel
from hpcsig.problem.training_sets import draw_signals
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Distribution, Prior

STAGES_OF_MEMBER = "stages."  # ends the name of the component that holds them, under one sky


@dataclass(frozen=True)
class Systematics:
    """The `components` by name, the `stages` by key, and any fitted `noise` level.

    Their parameters come in that order. `response` (S, F) is the signal's, which stages change.
    `response_errors` (k, S, F) are one sigma of each way in which it is uncertain besides.
    They multiply the signal, and so are templates. A fit that has no other need of those is ten
    times faster if it `holds_signal` in them at its best fit.
    Among several data sets, the components' and stages' parameters have a `prefix`.
    """

    response: Array
    components: dict[str, Component] = field(default_factory=dict)
    stages: dict[str, Stage] = field(default_factory=dict)
    noise: NoiseLevel | None = None
    response_errors: tuple[Array, ...] = ()
    holds_signal: bool = False
    prefix: str = ""

    def with_response_errors(self, errors: tuple[Array, ...]) -> "Systematics":
        """Return them with an uncertain response."""
        is_plain = not (self.by_block or self.processes)
        return replace(self, response_errors=errors, holds_signal=is_plain and bool(errors))

    @property
    def _free_errors(self) -> tuple[Array, ...]:
        return () if self.holds_signal else self.response_errors

    @property
    def is_joint(self) -> bool:
        """Whether the likelihood needs more of the model than the signal."""
        return bool(self.by_block or self.templates)

    @cached_property
    def by_block(self) -> dict[str, dict[str, Distribution]]:
        """The priors of each part that has parameters, by its key in the config."""
        parts = {f"components.{name}": each.priors for name, each in self.components.items()}
        parts |= {key: _priors(stage) for key, stage in self.stages.items()}
        parts = {key: {self.prefix + n: p for n, p in own.items()} for key, own in parts.items()}
        parts["noise"] = self.noise.priors if self.noise else {}
        return {key: priors for key, priors in parts.items() if priors}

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
        units = {n: unit for each in self.components.values() for n, unit in each.units.items()}
        return {self.prefix + name: unit for name, unit in units.items()} | (
            self.noise.units if self.noise else {}
        )

    @cached_property
    def templates(self) -> list[Template]:
        """The components', the response's errors, and what the stages' parameters do."""
        templates = [t for each in self.components.values() for t in each.templates]
        templates += [Template(error, 0.0, 1.0) for error in self._free_errors]
        return templates + [Template(self.response, 1.0, 0.0)] * bool(self._fitted_stages)

    @property
    def template_owners(self) -> list[str | None]:
        """The component of each template, or None for one that changes the signal's response."""
        owners = [name for name, each in self.components.items() for _ in each.templates]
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
        return {name: each.averaged for name, each in self.components.items() if each.averaged}

    @property
    def has_process(self) -> bool:
        """Whether any component is a Gaussian process, which step 1 leaves out."""
        return not all(each.in_linear_fit for each in self.components.values())

    @property
    def unsized(self) -> list[str]:
        """The parameters of components with flat priors, whose amplitudes cannot be drawn."""
        flat = [c for c in self.components.values() if any(np.isinf(t.std) for t in c.templates)]
        return [self.prefix + name for component in flat for name in component.priors]

    @property
    def least_scale(self) -> float:
        """The lowest factor on the errors that the fit may find. Modes must suffice even then."""
        return self.noise.least_scale if self.noise else 1.0

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return `count` draws of the parameters from their prior, at which all is defined."""
        if not self.by_block:
            return np.empty((count, 0))
        return draw_signals(JointModel(None, 0, self), Prior(self.priors), rng, count)[0]

    @cached_property
    def outputs(self) -> Blocks:
        """The columns of what a model with these parameters returns."""
        return output_blocks(self.response.shape[1], len(self.templates))

    def fill(self, theta: Array, signals: Array, rest: Array) -> None:
        """Write the `rest` of the outputs, which follow the `signals`, for `theta` (n, q)."""
        rest[:, -1:] = self.noise_scale(theta)
        if curves := self.component_curves(theta) + self.change_of_signal(theta, signals):
            flat = [each.reshape(len(theta), -1) for each in curves]
            np.concatenate(flat, axis=1, out=rest[:, :-1])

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
        """Return the noise over its nominal level, (n, 1)."""
        if self.noise is None:
            return np.ones((len(theta), 1))
        return theta[:, self.blocks["noise"]] / self.noise.nominal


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


class JointModel:
    """Maps the signal's `size` parameters and the systematics' to what the likelihood reads."""

    def __init__(self, signal: Model | None, size: int, systematics: Nuisance) -> None:
        self._signal, self._systematics = signal, systematics
        self._parameters = Blocks({"signal": size, "nuisance": len(systematics.priors)})
        self._outputs = systematics.outputs

    @property
    def signal(self) -> Model | None:
        """The signal's own model."""
        return self._signal

    def __call__(self, theta: Array) -> Array:
        systematics, outputs = self._systematics, np.zeros((len(theta), self._outputs.width))
        if not len(theta):
            return outputs
        own, others = self._parameters.split(theta).values()
        signals, rest = np.hsplit(outputs, [self._outputs["signal"].stop])
        if self._signal:
            signals[:] = self._signal(own)
        systematics.fill(others, signals, rest)
        if rest.shape[1] > 1:
            outputs[np.isnan(rest.sum(axis=1))] = np.nan
        return outputs
