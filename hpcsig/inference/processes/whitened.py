"""One set of data under a library: its residual, and its likelihood under any hypotheses."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, packed, squared_norm
from hpcsig.inference.likelihood.fixed_noise import ReducedLikelihood
from hpcsig.inference.likelihood.mixture import MixtureLikelihood, NoiseLaw
from hpcsig.inference.processes.conditional import inverse_root
from hpcsig.inference.processes.library import Library, Modes
from hpcsig.inference.processes.search import Hypothesis, Linearised, Search

_VAGUE = 1e3  # K; stands for a flat prior on a template's amplitude
_MANY = 24  # modes, from which it pays to share an option's algebra among its hypotheses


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

    def modes(self, hypothesis: Sequence[int], *others: Modes) -> Modes:
        """Return all the modes of `hypothesis`, after any `others`."""
        own = (
            self.library.option_modes(s, option) for s, option in enumerate(hypothesis) if option
        )
        cells, width = self.pull.shape[1], len(self.library.gram)
        return Modes.joined(
            [Modes(*(np.empty((0, n)) for n in (cells, cells, width))), *others, *own]
        )

    def likelihood(
        self, hypotheses: Array, log_weights: Array, squares: tuple[Array, Array], *others: Modes
    ) -> MixtureLikelihood:
        """Return the weighted sum over `hypotheses` (H, slots), each with any `others` too."""
        library, count = self.library, len(hypotheses)
        ranks = np.array(
            [library.options[p].ranks[o] for p, o in zip(library.slots, hypotheses.T, strict=True)]
        ).T
        is_largest = (np.arange(ranks.shape[1]) == ranks.argmax(axis=1)[:, None]) & (ranks > _MANY)
        largest, rest = (
            np.where(mask, hypotheses, 0).tolist() for mask in (is_largest, ~is_largest)
        )
        rows, shared, constants = [np.empty(0)] * count, np.empty(count, int), log_weights.copy()
        for first, terms in itertools.groupby(
            sorted(range(count), key=largest.__getitem__), largest.__getitem__
        ):
            modes = self.modes(first, *others)
            inverse, log_volume = inverse_root(modes.curves @ modes.weighed.T)
            absorbed, common = inverse @ modes.weighed, inverse @ self._products(modes)
            for term in terms:
                modes = self.modes(rest[term])
                overlap = modes.curves @ absorbed.T
                inverse, own = inverse_root(modes.curves @ modes.weighed.T - overlap @ overlap.T)
                rows[term] = _compressed(inverse @ (self._products(modes) - overlap @ common))
                shared[term], constants[term] = len(rows), constants[term] + log_volume + own
            rows.append(_compressed(common))
        gradient = library.onto(self.pull)
        base = packed(np.block([[library.gram, gradient.T], [gradient, self.nominal.offset]]))
        # A flat prior has unit density in its coefficient, whitened at the nominal noise.
        constants += library.marginalizer.flat_terms * math.log(self.noise.level)
        constants += self.nominal.constant
        return MixtureLikelihood(
            library.embedding, self.noise, base, rows, shared, constants, squares
        )

    def _products(self, modes: Modes) -> Array:
        """Return the products under Q of `modes` with the model's channels, and with the data."""
        return np.hstack([modes.onto, modes.curves @ self.pull.T])


def _compressed(rows: Array) -> Array:
    return np.linalg.qr(rows).R if len(rows) > rows.shape[1] else rows
