"""One set of data under a library: its residual, and its likelihood under any hypotheses."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.likelihood.mixture import MixtureLikelihood, NoiseLaw
from hpcsig.inference.processes.library import Library, Modes
from hpcsig.inference.processes.search import Hypothesis, Linearised, Search
from hpcsig.inference.processes.terms import Terms

_VAGUE = 1e3  # K; stands for a flat prior on a template's amplitude


@dataclass(frozen=True)
class Whitened:
    """`data` (S, F), their `nominal` likelihood with no process, and Q times them, the `pull`."""

    library: Library
    data: Array
    noise: NoiseLaw
    nominal: ReducedLikelihood
    pull: Array

    @classmethod
    def of(cls, library: Library, data: Array, level: float, low: float, high: float) -> "Whitened":
        """Reduce `data`, whose noise scale is near `level`, and lies from `low` to `high`."""
        marginalizer, noise = library.marginalizer, NoiseLaw()
        if low < high:
            count = max(marginalizer.observation.size - marginalizer.effective_terms, 1.0)
            noise = NoiseLaw(level, count, 0.0, (low / level, high / level))
        residual = marginalizer.residual(np.zeros(data.shape[1]), data)[None]
        pull = library.touched(marginalizer.observation.weigh(residual))
        return cls(library, data, noise, marginalizer.reduce(data), pull)

    @property
    def channels(self) -> int:
        """F."""
        return self.data.shape[1]

    def search(self, model: Linearised) -> Search:
        """Return a search that has visited nothing as yet."""
        return Search(self.library, self.noise, self.pull, self.nominal.offset, model)

    def with_penalty(self, search: Search, hypothesis: Hypothesis) -> "Whitened":
        """Set the linear priors' part of chi2 to that at the best fit under `hypothesis`."""
        library, marginalizer, cleaned = self.library, self.library.marginalizer, self.data.copy()
        fitted = library.expanded(search.model.centre[None])[0] + sum(search.curves(hypothesis))
        cleaned[library.spectra] -= fitted.reshape(library.shape)
        left = squared_norm(marginalizer.residual(np.zeros(self.channels), cleaned).ravel())
        penalty = marginalizer.reduce(cleaned).offset - float(left)
        return replace(self, noise=replace(self.noise, penalty=penalty))

    def linearised(self, output: Array, slopes: Array | None = None) -> Linearised:
        """Hold the model at `output`, but for the templates' amplitudes and any `slopes`."""
        embedding, channels = self.library.embedding, self.channels
        vectors = embedding(output[None])[:, 0, :-1]
        columns = vectors[1:] * np.minimum(embedding.stds, _VAGUE)[:, None]
        if slopes is not None:
            slopes = slopes[slopes[:, :channels].any(axis=1), :channels]
            slopes = np.pad(slopes, ((0, 0), (0, columns.shape[1] - channels)))
            columns = np.vstack([columns, slopes])
        return Linearised(vectors[0], columns)

    def squares(self, hypothesis: Hypothesis, output: Array) -> tuple[Array, Array]:
        """Return the least squares of the signal under `hypothesis`, with `output`'s templates."""
        library, channels = self.library, self.channels
        templates = self.linearised(np.append(np.zeros(channels), output[channels:]))
        given = self.search(templates).given(hypothesis)
        gram, taken = library.gram[:channels, :channels], library.onto(given.absorbed)[:, :channels]
        floor = 1e-10 * library.marginalizer.observation.signal_precision.max() ** 2
        root = np.linalg.cholesky(gram - taken.T @ taken + floor * np.eye(channels))
        target = np.linalg.solve(root, library.onto(given.pulls)[0, :channels])
        return np.pad(root.T, ((0, 0), (0, len(output) - channels))), target

    def likelihood(
        self,
        hypotheses: Array,
        log_weights: Array,
        squares: tuple[Array, Array],
        free: Modes | None = None,
    ) -> MixtureLikelihood:
        """Return the weighted sum over `hypotheses` (H, slots), each with any `free` modes too."""
        library, terms = self.library, Terms(self.library, self.pull, hypotheses, free)
        gradient = library.onto(self.pull)
        base = packed(np.block([[library.gram, gradient.T], [gradient, self.nominal.offset]]))
        # A flat prior has unit density in its coefficient, whitened at the nominal noise.
        constants = log_weights + terms.log_volumes + self.nominal.constant
        constants += library.marginalizer.flat_terms * math.log(self.noise.level)
        return MixtureLikelihood(
            library.embedding, self.noise, base, terms.rows, terms.shared, constants, squares
        )
