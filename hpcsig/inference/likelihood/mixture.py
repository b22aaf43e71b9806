"""The likelihood averaged over hypotheses, each of which adds some Gaussian modes to the data.

Let x hold the signal and the templates at their mean amplitudes, each on its own pattern, and end
in -1 for the data. With no further modes, chi2 is x^T A x. Hypothesis h takes |E_h x|^2 from that,
and the likelihood is the sum of exp(-chi2_h / 2) over the hypotheses, each times a constant.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, blocks, packed
from hpcsig.inference.likelihood.nuisance import Template, distinct, output_blocks

_POINTS, _TILE = 256, 384  # points and rows in one product, which then stays in the cache
_SUMMING = 16  # the cost of squaring and summing a row, in columns
_FORMING = 30  # the cost of forming x x^T, in products with it
_NARROW = 40  # columns, up to which most terms are held whole in any case
_WORTH_SHARING = 16  # rows saved
_DENSE = 10**9  # stands for the rank of a term that is held whole
_FLAT = 1e-12  # of a template's squared norm: less than this outside the other modes is rounding


@dataclass(frozen=True)
class NoiseLaw:
    """How ln L changes with a fitted noise scale near the `level` at which all was whitened.

    The processes' amplitudes move with the noise, which a wide prior on them hardly feels. The
    linear coefficients' priors do not: `penalty` is their part of chi2, and `count` is the number
    of data less the modes that they take up. That is exact for flat or wide priors, and right to
    first order for others.
    """

    level: float = 1.0
    count: float = 0.0
    penalty: float = 0.0
    bounds: tuple[float, float] = (1.0, 1.0)  # of the scale over `level`

    def log_likelihood(self, chi2: Array, ratio: Array | float) -> Array:
        """Return ln L less its constant, where the noise is `ratio` times the level."""
        if not self.count:
            return -0.5 * chi2
        return (
            (self.penalty - chi2) / (2 * ratio**2) - self.penalty / 2 - self.count * np.log(ratio)
        )

    def best_ratio(self, chi2: Array | float) -> Array | float:
        """Return the ratio that suits `chi2` best."""
        if not self.count:
            return 1.0
        return np.sqrt(np.maximum(chi2 - self.penalty, 0) / self.count).clip(*self.bounds)


class Embedding:
    """Turns the model's outputs into vectors x, on the distinct `patterns` (P, S, F)."""

    def __init__(self, response: Array, templates: Sequence[Template]) -> None:
        self.patterns, self._places = distinct([response, *(each.pattern for each in templates)])
        self._templates = templates
        self.channels = response.shape[1]
        self._blocks = output_blocks(self.channels, len(templates))
        self.stds = np.array([each.std for each in templates if each.std])

    def scales(self, outputs: Array) -> Array:
        """Return the noise scale (n,). A model with no nuisance parameter returns none."""
        has_scale = outputs.shape[1] > self.channels
        return outputs[:, self._blocks["noise_scale"]][:, 0] if has_scale else np.ones(len(outputs))

    def __call__(self, outputs: Array) -> Array:
        """Return (1 + J, n, P F + 1): the mean model, and each template with a free amplitude."""
        count = len(outputs)
        channels = self.channels
        vectors = np.zeros((1 + len(self.stds), count, len(self.patterns) * channels + 1))
        vectors[0, :, :channels] = outputs[:, self._blocks["signal"]]
        vectors[0, :, -1] = -1
        curves = outputs[:, self._blocks["templates"]]
        free = iter(vectors[1:])
        for j, (template, place) in enumerate(zip(self._templates, self._places[1:], strict=True)):
            curve, where = (slice(i * channels, (i + 1) * channels) for i in (j, place))
            vectors[0, :, where] += template.mean * curves[:, curve]
            if template.std:
                next(free)[:, where] = curves[:, curve]
        return vectors


@dataclass(frozen=True)
class SharedRows:
    """`rows` (r, columns) that some `terms` (k,) have, each times the roots of its `weights`."""

    rows: Array
    terms: Array
    weights: Array


class MixtureLikelihood:
    """ln L of the model's outputs, for `base` A, and the `constants` of H terms.

    E of term h is `rows[h]` together with any that are `shared`.
    `squares` is what :meth:`least_squares` returns: that of the likeliest hypothesis.
    """

    _is_profiled = False

    def __init__(
        self,
        embedding: Embedding,
        noise: NoiseLaw,
        base: Array,
        rows: Sequence[Array],
        shared: Sequence[SharedRows],
        constants: Array,
        squares: tuple[Array, Array],
    ) -> None:
        self._embedding = embedding
        self._noise = noise
        self._base = base
        self._squares = squares
        rows = list(rows)
        self._shared = list[SharedRows]()
        for each in shared:
            if len(base) > _NARROW and (len(each.terms) - 1) * len(each.rows) >= _WORTH_SHARING:
                self._shared.append(each)
                continue
            for term, roots in zip(each.terms, np.sqrt(each.weights), strict=True):
                rows[term] = np.vstack([rows[term], (roots[:, None] * each.rows)[roots > 0]])
        # Terms of about one rank are evaluated together, in tiles of (rank, terms, columns). From
        # some rank on, it is less work to hold E^T E, and take its product with x x^T.
        self._upper = np.triu_indices(len(base))
        ranks = np.array([-(-len(each) // 2) * 2 for each in rows])
        saved = ranks * (len(base) + _SUMMING) / len(self._upper[0]) - 1
        if saved[saved > 0].sum() > _FORMING:
            ranks[saved > 0] = _DENSE
        self._places = np.argsort(np.argsort(ranks, kind="stable"))
        self._tiles: list[Array] = []
        for rank in np.unique(ranks[ranks < _DENSE]):
            terms = np.flatnonzero(ranks == rank).tolist()
            for part in blocks(len(terms), max(_TILE // max(rank, 1), 1)):
                self._tiles.append(tile := np.zeros((rank, len(part), len(base))))
                for position, term in enumerate(terms[part.start : part.stop]):
                    tile[: len(rows[term]), position] = rows[term]
        dense = [rows[term] for term in np.flatnonzero(ranks == _DENSE).tolist()]
        twice = 2.0 - np.equal(*self._upper)
        self._dense = np.reshape([(e.T @ e)[self._upper] * twice for e in dense], (-1, len(twice)))
        stds = embedding.stds
        volume = np.where(np.isinf(stds), math.log(2 * math.pi) / 2, -np.log(stds)).sum()
        self._constants = (constants + volume)[:, None]

    def __call__(self, outputs: Array) -> Array:
        rows = packed(outputs).reshape(-1, outputs.shape[-1])
        values = np.empty(len(rows))
        for part in blocks(len(rows), _POINTS):
            terms = self._terms(rows[part.start : part.stop])
            terms -= (top := np.maximum(terms.max(axis=0), -1e300))
            np.exp(np.maximum(terms, -100, out=terms), out=terms)  # underflow is slow
            values[part] = top + np.log(terms.sum(axis=0))
        return np.where(values <= -1e300, -np.inf, values).reshape(outputs.shape[:-1])

    def profiled(self) -> "MixtureLikelihood":
        """Return it with each term at its own best noise scale, whatever the outputs say."""
        other = copy.copy(self)
        other._is_profiled = True
        return other

    def shares(self, outputs: Array) -> Array:
        """Return the probability (terms, n) of each hypothesis, at each of `outputs`."""
        terms = np.hstack([self._terms(outputs[b]) for b in blocks(len(outputs), _POINTS)])
        shares = np.exp(terms - terms.max(axis=0))
        return shares / shares.sum(axis=0)

    def _terms(self, outputs: Array) -> Array:
        vectors = self._embedding(outputs)
        ratio = self._embedding.scales(outputs) / self._noise.level
        count = len(vectors)
        is_sane = ~(ratio < 1e-100)
        ratio = np.where(is_sane, ratio, 1.0)
        if (vectors == vectors[:, :1]).all():  # as with no signal, where the noise alone varies
            vectors = vectors[:, :1]
        products = self._products(vectors)
        terms = self._constants
        for v in range(count - 1, 0, -1):  # integrate over each free amplitude in turn
            floor = _FLAT * np.einsum("ni,i,ni->n", vectors[v], self._base.diagonal(), vectors[v])
            pivot = np.maximum(products[v][v], floor) + (ratio / self._embedding.stds[v - 1]) ** 2
            terms = terms - np.log(pivot / ratio**2) / 2
            for i in range(v):
                for j in range(i + 1):
                    products[i][j] -= products[v][i] * products[v][j] / pivot
        chi2 = products[0][0]
        terms = terms + self._noise.log_likelihood(
            chi2, self._noise.best_ratio(chi2) if self._is_profiled else ratio
        )
        if is_sane.all() and terms.shape[1] == len(outputs):
            return terms
        return np.where(is_sane, terms, -np.inf)

    def _products(self, vectors: Array) -> list[list[Array]]:
        """Return x_v^T (A - E_h^T E_h) x_w as (terms, n), for each v and each w up to it."""
        count, points, width = vectors.shape
        pairs = [(v, w) for v in range(count) for w in range(v + 1)]
        taken = np.empty((len(pairs), len(self._places), points))
        first = 0
        columns = packed(vectors.mT)
        for tile in self._tiles:
            projected = (tile.reshape(-1, width) @ columns).reshape(count, *tile.shape[:2], points)
            rows = slice(first, first := first + tile.shape[1])
            for out, (v, w) in zip(taken, pairs, strict=True):
                np.einsum("rhn,rhn->hn", projected[v], projected[w], out=out[rows])
        weighed = self._base @ columns
        shared = [each.rows @ columns for each in self._shared]
        products: list[list[Array]] = [[] for _ in range(count)]
        for out, (v, w) in zip(taken, pairs, strict=True):
            if len(self._dense):
                outer = _upper_products(columns[v], columns[w])
                outer = outer if v == w else (outer + _upper_products(columns[w], columns[v])) / 2
                np.matmul(self._dense, outer, out=out[first:])
            product = (weighed[v] * columns[w]).sum(axis=0) - out[self._places]
            for each, projected in zip(self._shared, shared, strict=True):
                product[each.terms] -= each.weights @ (projected[v] * projected[w])
            products[v].append(product)
        return products

    def least_squares(self) -> tuple[Array, Array]:
        return self._squares

    def centred(self, _: Array) -> "MixtureLikelihood":
        return self

    def truncated(self) -> "MixtureLikelihood":
        return self


def _upper_products(first: Array, second: Array) -> Array:
    """Return first[i] second[j] for i <= j, in the order of ``triu_indices``."""
    size = len(first)
    out = np.empty((size * (size + 1) // 2, first.shape[1]))
    start = 0
    for i in range(size):
        np.multiply(first[i], second[i:], out=out[start : (start := start + size - i)])
    return out
