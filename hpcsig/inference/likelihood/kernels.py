"""The compiled loop of the likelihood with nuisance parameters. Each point is computed alone."""

import math
from typing import NamedTuple

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel
from hpcsig.pickles import formerly


@formerly("Layout")
class ModeProducts(NamedTuple):
    """What does not depend on the data. U^T T is `mixing`^T `directions`, which has a low rank."""

    gram: Array  # T^T T; one row, if it is diagonal
    directions: Array  # in fours
    mixing: Array  # in fours
    variances: Array  # of the first modes' coefficients, in fours; the others have flat priors
    places: Array  # of each template's pattern
    means: Array  # of each template's amplitude
    precisions: Array  # of the same: infinite if it is fixed


@formerly("Data")
class DataProducts(NamedTuple):
    """The whitened data y, reduced."""

    outside: float  # the squared norm of their part outside the modes
    gradient: Array  # T^T of that part
    coefficients: Array  # U^T y, about the priors' means
    constant: float  # of ln L
    power: float  # of the noise scale in L


class Scratch(NamedTuple):
    """Space for the model, which is vector 0, and for each template whose amplitude is free."""

    vectors: Array
    weighed: Array  # T^T T of one vector
    projected: Array  # on the directions
    along: Array  # U^T T of each
    kept: Array
    precisions: Array
    products: Array


_FLAT = 1e-12  # of a template's squared norm: less than this outside the other modes is rounding


@kernel(reorder=True)
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@kernel(reorder=True)
def _times(matrix: Array, vector: Array, out: Array) -> None:
    for row in range(0, matrix.shape[0], 4):
        first = matrix[row]
        second = matrix[row + 1]
        third = matrix[row + 2]
        fourth = matrix[row + 3]
        a = b = c = d = 0.0
        for i in range(vector.size):
            a += first[i] * vector[i]
            b += second[i] * vector[i]
            c += third[i] * vector[i]
            d += fourth[i] * vector[i]
        out[row] = a
        out[row + 1] = b
        out[row + 2] = c
        out[row + 3] = d


@kernel(reorder=True)
def _combine(matrix: Array, factors: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = 0.0
    for row in range(0, matrix.shape[0], 4):
        first = matrix[row]
        second = matrix[row + 1]
        third = matrix[row + 2]
        fourth = matrix[row + 3]
        a = factors[row]
        b = factors[row + 1]
        c = factors[row + 2]
        d = factors[row + 3]
        for i in range(out.size):
            out[i] += a * first[i] + b * second[i] + c * third[i] + d * fourth[i]


@kernel(inline=True)
def _gather(modes: ModeProducts, point: Array, vectors: Array, precisions: Array) -> None:
    """Sum the signal and each template at its prior mean; then list the templates that are free."""
    places = modes.places
    means = modes.means
    all_precisions = modes.precisions
    channels = (point.size - 1) // (places.size + 1)
    if places.size:  # without any, the signal overwrites all that is not padding
        vectors[:] = 0.0
    total = vectors[0]
    free = 1
    for i in range(channels):
        total[i] = point[i]
    for template in range(places.size):
        curve = point[(template + 1) * channels :]
        mean = means[template]
        if mean != 0:
            target = total[places[template] :]
            for i in range(channels):
                target[i] += mean * curve[i]
        if all_precisions[template] < np.inf:
            target = vectors[free, places[template] :]
            for i in range(channels):
                target[i] = curve[i]
            precisions[free] = all_precisions[template]
            free += 1


@kernel(inline=True)
def _kept_fractions(variances: Array, noise: float, kept: Array) -> float:
    """Find how much of each mode's residual counts, and return the log of their product."""
    for k in range(variances.size):
        kept[k] = noise / (noise + variances[k])
    product = 1.0
    logarithm = 0.0
    for k in range(0, variances.size, 4):  # one logarithm serves for many modes
        product *= (kept[k] * kept[k + 1]) * (kept[k + 2] * kept[k + 3])
        if product < 1e-150:
            product, logarithm = 1.0, logarithm + math.log(product)
    return logarithm + math.log(product)


@kernel(reorder=True)
def log_likelihood(
    modes: ModeProducts,
    data: DataProducts,
    points: Array,
    out: Array,
    scratch: Scratch,
) -> None:
    """Evaluate at each row of `points`. :mod:`.nuisance` has the equations."""
    gram = modes.gram
    mixing = modes.mixing
    variances = modes.variances
    outside, gradient, coefficients, constant, power = data
    vectors, weighed, projected, along, kept, precisions, products = scratch
    count = vectors.shape[0]
    for row in range(points.shape[0]):
        scale = points[row, points.shape[1] - 1]
        noise = scale * scale
        if not 1e-100 < scale < 1e100:
            out[row] = np.nan if np.isnan(scale) else -np.inf
            continue
        _gather(modes, points[row], vectors, precisions)
        log_volume = _kept_fractions(variances, noise, kept)
        for v in range(count):
            vector = vectors[v]
            mine = along[v]
            if gram.shape[0] == 1:
                diagonal = gram[0]
                for i in range(vector.size):
                    weighed[i] = diagonal[i] * vector[i]
            else:
                _times(gram, vector, weighed)
            _times(modes.directions, vector, projected)
            _combine(mixing, projected, mine)
            for w in range(v + 1):  # the parts outside the modes
                products[v, w] = _dot(weighed, vectors[w]) - _dot(mine, along[w])
            products[v, 0] -= _dot(gradient, vector) * (1 if v else 2)
            if v:
                products[v, v] = max(products[v, v], _FLAT * _dot(weighed, vector))
            else:
                products[0, 0] += outside
        for k in range(variances.size):  # from here on, vector 0 is the model minus the data
            along[0, k] -= coefficients[k]
        for v in range(count):
            for w in range(v + 1):
                mine = along[v]
                other = along[w]
                inside = 0.0
                for k in range(variances.size):
                    inside += kept[k] * mine[k] * other[k]
                products[v, w] = (products[v, w] + inside) / noise
        for v in range(count - 1, 0, -1):  # integrate over each free amplitude in turn
            pivot = max(products[v, v], 0.0) + precisions[v]
            log_volume -= math.log(pivot)
            for i in range(v):
                for j in range(i + 1):
                    products[i, j] -= products[v, i] * products[v, j] / pivot
        out[row] = constant - power * math.log(scale) + (log_volume - products[0, 0]) / 2
