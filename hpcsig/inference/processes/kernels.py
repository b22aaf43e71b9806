"""The evidence of many small kernels at every amplitude, compiled.

One reduction to tridiagonal form serves all the amplitudes, at a tenth of the cost of eigenvectors.
"""

import math

from hpcsig.arrays import Array
from hpcsig.jit import kernel

_PIVOTS = 8  # that can be multiplied with no overflow


@kernel()
def gains_by_amplitude(bordered: Array, variances: Array, out: Array, work: Array) -> None:
    """Write v p^T (1 + v G)^-1 p and ln det (1 + v G) to `out` (2, K, A), for v in `variances`.

    `bordered` (K, 1 + r, 1 + r) holds p^T above G, from column 1, and is overwritten.
    `work` is (2, the larger of 1 + r and A).
    """
    size = bordered.shape[1]
    for k in range(len(bordered)):
        matrix = bordered[k]
        gains = out[0, k]
        log_det = out[1, k]
        for row in range(size - 1):
            _reflect(matrix, row, work[0])
        # The pivots of 1 + v G, from the last up. Each is at least 1, but for rounding.
        pivots = work[0]
        product = work[1]
        for a in range(variances.size):
            pivots[a] = 1.0
            product[a] = 1.0
            log_det[a] = 0.0
        for row in range(size - 1, 0, -1):
            beside = matrix[row, row + 1] if row + 1 < size else 0.0
            for a, v in enumerate(variances):
                pivots[a] = max(1 + v * (matrix[row, row] - v * beside / pivots[a]), 1.0)
                product[a] *= pivots[a]
            if row % _PIVOTS == 1:
                for a in range(variances.size):
                    log_det[a] = log_det[a] + math.log(product[a])
                    product[a] = 1.0
        for a, v in enumerate(variances):
            gains[a] = v * matrix[0, 1] / pivots[a]


@kernel(reorder=True)
def _reflect(matrix: Array, row: int, work: Array) -> None:
    """Turn the axes after `row` so that it meets only the next. Leave that element squared."""
    axis = matrix[row, row + 1 :]
    first = row + 1
    square = 0.0
    for i in range(axis.size):
        square += axis[i] * axis[i]
    if square > 1e-200:
        norm = math.copysign(math.sqrt(square), axis[0])
        axis[0] += norm
        scale = 1 / (norm * axis[0])
        along = 0.0
        for i in range(axis.size):
            line = matrix[first + i, first:]
            total = 0.0
            for j in range(axis.size):
                total += line[j] * axis[j]
            work[i] = scale * total
            along += work[i] * axis[i]
        for i in range(axis.size):
            work[i] -= along * scale / 2 * axis[i]
        for i in range(axis.size):
            line = matrix[first + i, first:]
            axis_i = axis[i]
            work_i = work[i]
            for j in range(axis.size):
                line[j] -= axis_i * work[j] + work_i * axis[j]
    axis[0] = square
