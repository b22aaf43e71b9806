"""The compiled loop of the joint likelihood. Each point is computed alone."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel

# T^T T, as one row if it is diagonal; U^T T, in fours; the weights' prior variances, for the rows
# that have one; and for each shape, the place of its pattern, its prior mean and its precision
Layout = tuple[Array, Array, Array, Array, Array, Array]
# outside the modes, the data's squared norm and T^T of them; U^T of them; the constant of ln L,
# and the power of the noise scale
Data = tuple[float, Array, Array, float, float]
_FLAT = 1e-12  # of a shape's squared norm: less than this outside the other modes is rounding


@kernel(reorder=True)
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@kernel(reorder=True)
def _times(matrix: Array, vector: Array, out: Array) -> None:
    for row in range(0, matrix.shape[0], 4):
        first, second, third, fourth = (
            matrix[row],
            matrix[row + 1],
            matrix[row + 2],
            matrix[row + 3],
        )
        a = b = c = d = 0.0
        for i in range(vector.size):
            a += first[i] * vector[i]
            b += second[i] * vector[i]
            c += third[i] * vector[i]
            d += fourth[i] * vector[i]
        out[row], out[row + 1], out[row + 2], out[row + 3] = a, b, c, d


@kernel(inline=True)
def _gather(layout: Layout, point: Array, vectors: Array, precisions: Array) -> None:
    """Sum the signal and each shape at its prior mean; then list the shapes that are free."""
    _, _, _, places, means, shape_precisions = layout
    channels = (point.size - 1) // (places.size + 1)
    vectors[:] = 0.0
    total, free = vectors[0], 1
    for i in range(channels):
        total[i] = point[i]
    for shape in range(places.size):
        curve, mean = point[(shape + 1) * channels :], means[shape]
        if mean != 0:
            target = total[places[shape] :]
            for i in range(channels):
                target[i] += mean * curve[i]
        if shape_precisions[shape] < np.inf:
            target = vectors[free, places[shape] :]
            for i in range(channels):
                target[i] = curve[i]
            precisions[free] = shape_precisions[shape]
            free += 1


@kernel(inline=True)
def _kept_fractions(variances: Array, noise: float, kept: Array) -> float:
    """Find how much of each mode's residual counts, and return the log of their product."""
    for k in range(variances.size):
        kept[k] = noise / (noise + variances[k])
    product, logarithm = 1.0, 0.0
    for k in range(variances.size):
        product *= kept[k]
        if product < 1e-200:
            product, logarithm = 1.0, logarithm + math.log(product)
    return logarithm + math.log(product)


@kernel(reorder=True)
def log_likelihood(
    layout: Layout,
    data: Data,
    points: Array,
    out: Array,
    scratch: tuple[Array, Array, Array, Array, Array, Array],
) -> None:
    """Evaluate at each row of `points`; :mod:`hpcsig.inference.joint` has the equations."""
    gram, overlap, variances, _, _, _ = layout
    outside, gradient, weights, constant, power = data
    vectors, weighed, along, kept, precisions, products = scratch
    count = vectors.shape[0]
    for row in range(points.shape[0]):
        scale = points[row, points.shape[1] - 1]
        noise = scale * scale
        if not 1e-100 < scale < 1e100:
            out[row] = np.nan if np.isnan(scale) else -np.inf
            continue
        _gather(layout, points[row], vectors, precisions)
        log_volume = _kept_fractions(variances, noise, kept)
        for v in range(count):
            vector, mine = vectors[v], along[v]
            if gram.shape[0] == 1:
                diagonal = gram[0]
                for i in range(vector.size):
                    weighed[i] = diagonal[i] * vector[i]
            else:
                _times(gram, vector, weighed)
            _times(overlap, vector, mine)
            for w in range(v + 1):  # the parts outside the modes
                products[v, w] = _dot(weighed, vectors[w]) - _dot(mine, along[w])
            products[v, 0] -= _dot(gradient, vector) * (1 if v else 2)
            products[v, v] = (
                max(products[v, v], _FLAT * _dot(weighed, vector))
                if v
                else (products[0, 0] + outside)
            )
        for k in range(variances.size):  # from here on, vector 0 is the model minus the data
            along[0, k] -= weights[k]
        for v in range(count):
            for w in range(v + 1):
                mine, other, inside = along[v], along[w], 0.0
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
