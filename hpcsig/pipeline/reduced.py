"""The data of one part, reduced to their likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.likelihood.fixed_noise import Marginalizer, ReducedLikelihood
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.processes.averaging import (
    ModelAverage,
    average_over_hypotheses,
    average_under_other_priors,
)
from hpcsig.inference.processes.noise_level import NoiseGrid
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.parallel import stop
from hpcsig.pipeline.trained import TrainedPart
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_VAGUE = 1e6  # K; a prior that is as good as flat, and stays safe for a mode that repeats others


@dataclass(frozen=True)
class HeldSystematics:
    """The systematics at one point, where all that is left to fit is linear.

    Attributes
    ----------
    scale
        The noise over its nominal level: one number, or (S,) if the spectra differ in it.
    known, modes
        What a component certainly adds (S, F) in K, and its modes whose amplitudes are free. Each
        comes with the component's name, or with None if it changes the signal's response.
    """

    scale: float | Array
    known: list[tuple[str | None, Array]]
    modes: list[tuple[str | None, GaussianTerm]]

    def taken_from(self, data: Array) -> Array:
        """Return `data` (S, F) less all that is known."""
        for _, spectra in self.known:
            data = data - spectra
        return data


@dataclass(frozen=True)
class ReducedPart:
    """`data` (S, F) in K. Each reduction of them is made once, when it is first needed.

    Attributes
    ----------
    seed, hypotheses
        For the sample of hypotheses on the processes, and its size.
    averaging
        That sample. With processes, there is no likelihood until :meth:`with_hypotheses`.
    held_signal
        The signal (F,) at which the errors of its response are taken, if the systematics hold it.
    """

    trained: TrainedPart
    data: Array
    seed: int
    hypotheses: int
    averaging: ModelAverage | None = None
    held_signal: Array | None = None

    @property
    def channels(self) -> int:
        """F. The model's output begins with the signal in each."""
        return self.data.shape[1]

    @cached_property
    def likelihood(self) -> Likelihood:
        """ln L, as a function of the part's columns of the model's output."""
        if self.trained.systematics.processes:
            assert self.averaging is not None
            return self.averaging.likelihood
        with_nuisance = self.trained.with_nuisance
        return with_nuisance.reduce(self.data, self._nominal) if with_nuisance else self._nominal

    @cached_property
    def _nominal(self) -> ReducedLikelihood:
        """ln L of the signal, at the nominal noise and with no template."""
        return self._marginalizer.reduce(self.data)

    @cached_property
    def _marginalizer(self) -> Marginalizer:
        return self.trained.at_scale(1.0, self._response_errors())

    def _response_errors(self) -> list[GaussianTerm]:
        """Return what the errors of the response add to the data, at the signal that is held."""
        errors = self.trained.systematics.response_errors
        if errors is None or self.held_signal is None:
            return []
        return [errors.at_signal(self.held_signal)]

    def holding(self, output: Array | None) -> "ReducedPart":
        """Take the errors of the response at the signal in `output`, or with None at no signal."""
        if not self.trained.systematics.holds_signal:
            return self
        return replace(self, held_signal=None if output is None else output[: self.channels])

    def with_hypotheses(
        self, model: Model | None, prior: Prior | None, samples: PriorSamples
    ) -> "ReducedPart":
        """Find the hypotheses on the processes that suit the data and `model`."""
        rng = stream(self.seed, Purpose.HYPOTHESES)
        averaging = average_over_hypotheses(
            self._noise_grid, self.data, model, prior, samples, self.hypotheses, rng, stop.poll
        )
        return replace(self, averaging=averaging)

    def without_processes(self) -> "ReducedPart":
        """Return the same data, for a plain fit."""
        part = replace(self.trained.part, dataset=self.trained.dataset.without_processes())
        return replace(self, trained=replace(self.trained, part=part), averaging=None)

    def with_priors(self, factor: float) -> "ReducedPart":
        """Return the same data, under `factor` times each ``prior_std``."""
        changed = replace(self, trained=replace(self.trained, prior_factor=factor))
        if self.averaging is None:
            return changed
        rng = stream(self.seed, Purpose.HYPOTHESES)
        averaging = average_under_other_priors(
            self.averaging, changed._noise_grid, self.hypotheses, rng, stop.poll
        )
        return replace(changed, averaging=averaging)

    @property
    def _noise_grid(self) -> NoiseGrid:
        noise = self.trained.systematics.noise
        lowest, highest = noise.scales[[0, -1]] if noise else (1.0, 1.0)
        return NoiseGrid(self.trained.library, lowest, highest)

    def conditional(self, output: Array) -> tuple[Marginalizer, Array, ReducedLikelihood]:
        """Marginalise all that is linear, with the systematics held as at the model's `output`.

        Also return the data less the systematics' known part, and their likelihood.
        """
        systematics = self.trained.systematics
        if not (systematics.adds_outputs or systematics.processes):
            return self._marginalizer, self.data, self._nominal
        held = self.held_at(output)
        marginalizer = self.trained.at_scale(held.scale, [modes for _, modes in held.modes])
        data = held.taken_from(self.data)
        return marginalizer, data, marginalizer.reduce(data)

    def held_at(self, output: Array) -> HeldSystematics:
        """Return the systematics as the model's `output` has them, with the likeliest processes."""
        systematics = self.trained.systematics
        scale: float | Array = 1.0
        known = []
        modes: list[tuple[str | None, GaussianTerm]] = [(None, m) for m in self._response_errors()]
        if systematics.adds_outputs:
            blocks = systematics.outputs.split(output)
            scale = systematics.scale_of_spectra(blocks["noise_scale"])
            curves = blocks["templates"].reshape(-1, self.channels)
            templates = zip(systematics.template_owners, self.trained.templates, strict=True)
            for (owner, template), curve in zip(templates, curves, strict=True):
                spectra = template.pattern * curve
                known.append((owner, template.mean * spectra))
                if template.std:
                    modes.append((owner, self._term(spectra[None], min(template.std, _VAGUE))))
        return HeldSystematics(scale, known, modes + self._likeliest_processes(output, scale))

    def _likeliest_processes(
        self, output: Array, scale: float | Array
    ) -> list[tuple[str | None, GaussianTerm]]:
        """Return the modes of each process that the likeliest hypothesis at `output` has."""
        averaging = self.averaging
        if averaging is None:
            return []
        likeliest = averaging.likelihood.shares(output[None]).argmax()
        present = averaging.whitened.library.used(averaging.sample.hypotheses[likeliest].tolist())
        curves = averaging.likeliest_curves(output)
        # A process's amplitude moves with the noise, which then has one level.
        std = float(scale) / averaging.whitened.noise.level
        names = list(self.trained.systematics.processes)
        modes: list[tuple[str | None, GaussianTerm]] = []
        for used in present:
            its_curves, curves = np.split(curves, [used.rank])
            modes.append((names[used.set.process], self._term(its_curves, std)))
        return modes

    def _term(self, curves: Array, std: float = 1.0) -> GaussianTerm:
        """Give `curves` (k, S, F) in K independent coefficients about zero."""
        return GaussianTerm.about_zero(np.arange(len(self.data)), curves, std)
