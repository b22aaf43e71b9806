"""One set of data, reduced to what the paper's steps need of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.evidence import Evidence
from hpcsig.inference.likelihood.fixed_noise import Marginalizer, ReducedLikelihood
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.processes import structure
from hpcsig.inference.processes.averaging import Averaging, Levels
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.linear.fit import LinearFit
from hpcsig.linear.gaussian_term import GaussianTerm
from hpcsig.parallel import stop
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.systematics.nuisance import JointModel
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_VAGUE = 1e6  # K; a prior that is as good as flat, and stays safe for a mode that repeats others
# Hypotheses to average over. With 128, the ends of an interval are uncertain by about a tenth of
# its half-width, which averages away in an ensemble.
_IN_A_RUN, _IN_AN_ENSEMBLE = 256, 128
_NUISANCE_SAMPLES = 1024


@dataclass(frozen=True)
class Reduced:
    """`data` (S, F) in K. Each reduction of them is made once, when it is first needed.

    With processes to average over, the likelihood exists only once the model is :meth:`located`.
    `seed` is that of the fit, which may be one `in_ensemble`. `held` is the signal (F,) at which
    the errors of its response are taken, if the systematics hold it.
    """

    trained: Trained
    data: Array
    seed: int
    in_ensemble: bool = False
    averaging: Averaging | None = None
    held: Array | None = None

    @cached_property
    def linear_fit(self) -> LinearFit | None:
        """Step 1, if there is a signal to fit."""
        trained = self.trained
        criterion = trained.problem.settings.criterion
        return trained.linear.fit(self.data, criterion) if trained.signal else None

    @cached_property
    def nominal(self) -> ReducedLikelihood:
        """ln L of the signal, at the nominal noise and with no template."""
        return self._marginalizer.reduce(self.data)

    @cached_property
    def _marginalizer(self) -> Marginalizer:
        if self.held is None:
            return self.trained.marginalizer
        errors = np.array(self.trained.systematics.response_errors) * self.held
        return self.trained.at_scale(
            1.0, [GaussianTerm.about_zero(np.arange(len(self.data)), errors)]
        )

    @cached_property
    def likelihood(self) -> Likelihood:
        """ln L, as a function of what the problem's model returns."""
        if self.trained.systematics.processes:
            assert self.averaging is not None
            return self.averaging.likelihood
        joint = self.trained.joint
        return joint.reduce(self.data, self.nominal) if joint else self.nominal

    def coefficient_space(self) -> tuple[Array, Array] | None:
        """Return step 2's least squares for what the model returns, if there was a step 1."""
        if self.linear_fit is None:
            return None
        matrix, target = self.trained.linear.coefficient_space(self.linear_fit)
        return self.trained.problem.outputs.widened("signal", matrix), target

    @property
    def other_optima(self) -> list[GaussianMixture]:
        """Of the model, under each hypothesis that it was fitted under while it was located."""
        return self.averaging.optima if self.averaging else []

    def kinds_of_structure(self, outputs: Array) -> Array:
        """Return the probability of each kind of process, and of any, given posterior `outputs`."""
        assert self.averaging is not None
        shares = self.averaging.likelihood.shares(outputs).mean(axis=1)
        return structure.probabilities(self.averaging, shares)[0]

    def located(self, model: Model | None, prior: Prior | None, samples: PriorSamples) -> "Reduced":
        """Find the hypotheses that suit the data and `model`, if there are processes."""
        if not self.trained.systematics.processes:
            return self
        (averaging := self._averaging()).locate(model, prior, samples)
        return replace(self, averaging=averaging)

    def without_signal(self) -> "Reduced":
        """Do the same for a signal of zero."""
        systematics = self.trained.systematics
        if self.held is not None:
            return replace(self, held=None)
        if not systematics.processes or (self.averaging and not self.trained.problem.signal):
            return self
        theta, outputs = np.empty((1, 0)), np.zeros((1, self.data.shape[1]))
        if systematics.priors:
            theta = systematics.draw(stream(self.seed, Purpose.PRIOR_SAMPLES), _NUISANCE_SAMPLES)
        if systematics.is_joint:
            outputs = JointModel(None, 0, systematics)(theta)
        return self.located(None, None, PriorSamples(theta, outputs))

    def without_processes(self) -> "Reduced":
        """Return the same data for a plain fit, which skips step 1."""
        problem = self.trained.problem
        problem = replace(problem, dataset=problem.dataset.without_processes())
        return Reduced(replace(self.trained, problem=problem, signal=None), self.data, self.seed)

    def with_hypotheses(self, evidence: Evidence, outputs: Array | None = None) -> Evidence:
        """Add to the error of its `evidence` that of the sample of hypotheses, if there is one."""
        if not self.averaging:
            return evidence
        cause = "it rests on too few hypotheses. Raise sampler.hypotheses"
        return evidence.with_error(self.averaging.error(outputs), cause)

    def with_priors(self, factor: float) -> "Reduced":
        """Return the same data, under `factor` times each ``prior_std``."""
        other = replace(self, trained=replace(self.trained, prior_factor=factor))
        if self.averaging is None:
            return other
        (averaging := other._averaging()).follow(self.averaging)
        return replace(other, averaging=averaging)

    def _averaging(self) -> Averaging:
        trained, noise = self.trained, self.trained.systematics.noise
        levels = Levels(trained.library, *(noise.scales[[0, -1]] if noise else ()))
        usual = _IN_AN_ENSEMBLE if self.in_ensemble else _IN_A_RUN
        count = trained.problem.settings.chains.hypotheses or usual
        rng = stream(self.seed, Purpose.HYPOTHESES)
        return Averaging(levels, self.data, count, rng, stop.poll)

    def conditional(self, output: Array) -> tuple[Marginalizer, Array, ReducedLikelihood]:
        """Hold the systematics as the model's `output` has them, with the likeliest processes.

        Also return the data less the systematics' known part, and their likelihood.
        """
        if self.held is not None:
            return self._marginalizer, self.data, self.nominal
        trained, data, scale, modes = self.trained, self.data, 1.0, []
        spectra = np.arange(len(data))
        if trained.systematics.is_joint:
            _, curves, (scale,) = trained.problem.outputs.split(output).values()
            for template, curve in zip(
                trained.templates, curves.reshape(-1, data.shape[1]), strict=True
            ):
                spread, std = template.pattern * curve, min(template.std, _VAGUE)
                data = data - template.mean * spread
                modes += [GaussianTerm.about_zero(spectra, spread[None], std)] * bool(template.std)
        if self.averaging and len(curves := self.averaging.likeliest_curves(output)):
            std = scale / self.averaging.whitened.noise.level
            modes.append(GaussianTerm.about_zero(spectra, curves, std))
        marginalizer = trained.at_scale(scale, modes)
        is_same = marginalizer is trained.marginalizer and data is self.data
        return marginalizer, data, self.nominal if is_same else marginalizer.reduce(data)
