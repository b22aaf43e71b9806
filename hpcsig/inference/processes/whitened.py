"""One set of data under a library: its residual, and its likelihood under any hypotheses."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.likelihood.mixture import MixtureLikelihood, NoiseLaw
from hpcsig.inference.processes.hypotheses import Hypothesis
from hpcsig.inference.processes.library import Library
from hpcsig.inference.processes.linearised import Linearisation, LinearisedFit
from hpcsig.inference.processes.modes import WeighedModes
from hpcsig.inference.processes.terms import mixture_terms

_VAGUE = 1e3  # K; stands for a flat prior on a template's amplitude
# Of the signal's greatest precision. The foreground and the processes can take up some shapes of
# the signal whole, and its precision must still have a Cholesky factor.
_PRECISION_FLOOR = 1e-10


@dataclass(frozen=True)
class Whitened:
    """`data` d (S, F) in K, reduced at one noise level.

    Attributes
    ----------
    noise
        How ln L changes with the noise scale, about that level.
    nominal
        The likelihood with no process. Its offset is d^T Q d.
    pull
        Q d (1, cells).
    """

    library: Library
    data: Array
    noise: NoiseLaw
    nominal: ReducedLikelihood
    pull: Array

    @classmethod
    def of(cls, library: Library, data: Array, level: float, low: float, high: float) -> "Whitened":
        """Reduce `data`, whose noise scale is near `level`, and lies from `low` to `high`."""
        marginalizer = library.marginalizer
        noise = NoiseLaw()
        if low < high:
            count = max(marginalizer.observation.size - marginalizer.effective_terms, 1.0)
            noise = NoiseLaw(level, count, penalty=0.0, bounds=(low / level, high / level))
        residual = marginalizer.residual(np.zeros(data.shape[1]), data)[None]
        pull = library.touched(marginalizer.observation.weigh(residual))
        return cls(library, data, noise, marginalizer.reduce(data), pull)

    @property
    def channels(self) -> int:
        """F."""
        return self.data.shape[1]

    def linearise(self, output: Array, slopes: Array | None = None) -> Linearisation:
        """Hold the model at `output`, but for the templates' amplitudes and any `slopes`.

        The columns are in that order. Of the `slopes` (d, outputs), only the signal's part counts.
        """
        embedding = self.library.embedding
        channels = self.channels
        vectors = embedding(output[None])[:, 0, :-1]  # the mean model, then each free template
        columns = vectors[1:] * np.minimum(embedding.stds, _VAGUE)[:, None]
        if slopes is not None:
            moves_signal = slopes[:, :channels].any(axis=1)
            slopes = slopes[moves_signal, :channels]
            slopes = np.pad(slopes, ((0, 0), (0, columns.shape[1] - channels)))
            columns = np.vstack([columns, slopes])
        return Linearisation(vectors[0], columns)

    def linearised_fit(self, linearisation: Linearisation) -> LinearisedFit:
        """Return the fit of these data with that `linearisation` for the model."""
        chi2 = self.nominal.offset
        return LinearisedFit.of(self.library, self.noise, self.pull, chi2, linearisation)

    def with_penalty(self, fit: LinearisedFit, hypothesis: Hypothesis) -> "Whitened":
        """Set the linear priors' part of chi2 to that at the best `fit` under `hypothesis`.

        That part does not scale with the noise. It is chi2 less the residual's sum of squares.
        """
        library = self.library
        marginalizer = library.marginalizer
        fitted = library.expanded(fit.linearisation.centre[None]) + sum(fit.curves(hypothesis))
        cleaned = self.data - library.as_spectra(fitted)[0]
        residual = marginalizer.residual(np.zeros(self.channels), cleaned)
        penalty = marginalizer.reduce(cleaned).offset - float(squared_norm(residual.ravel()))
        return replace(self, noise=replace(self.noise, penalty=penalty))

    def squares(self, hypothesis: Hypothesis, output: Array) -> tuple[Array, Array]:
        """Return the least squares of the signal under `hypothesis`, with `output`'s templates.

        They are R (F, outputs) and t (F,), for which an output x has chi2 = |R x - t|^2 + constant.
        """
        library = self.library
        channels = self.channels
        templates = self.linearise(np.append(np.zeros(channels), output[channels:]))
        given = self.linearised_fit(templates).given(hypothesis)

        absorbed = library.onto(given.absorbed)[:, :channels]
        precision = library.gram[:channels, :channels] - absorbed.T @ absorbed
        floor = _PRECISION_FLOOR * library.marginalizer.observation.signal_precision.max() ** 2
        root = np.linalg.cholesky(precision + floor * np.eye(channels))
        target = np.linalg.solve(root, library.onto(given.pulls)[0, :channels])
        return np.pad(root.T, ((0, 0), (0, len(output) - channels))), target

    def likelihood(
        self,
        hypotheses: Array,
        log_weights: Array,
        squares: tuple[Array, Array],
        free: WeighedModes | None = None,
    ) -> MixtureLikelihood:
        """Return the weighted sum over `hypotheses` (H, slots), each with any `free` modes too."""
        library = self.library
        terms = mixture_terms(library, self.pull, hypotheses, free)
        gradient = library.onto(self.pull)
        # [T, d]^T Q [T, d], which gives chi2 with no process.
        base = packed(np.block([[library.gram, gradient.T], [gradient, self.nominal.offset]]))
        constants = log_weights + terms.log_volumes + self.nominal.constant
        # A flat prior has unit density in its coefficient, whitened at the nominal noise.
        constants += library.marginalizer.flat_terms * math.log(self.noise.level)
        return MixtureLikelihood(
            library.embedding, self.noise, base, terms.rows, terms.shared, constants, squares
        )
