"""Compiled loops of Student mixtures. Points are columns, and each is computed alone."""

from hpcsig.arrays import Array
from hpcsig.jit import kernel

BLOCK = 128  # points that stay in the processor's first cache

# means, inverse Cholesky factors over sqrt(nu), weight times normaliser, (nu + d) / 2
Density = tuple[Array, Array, Array, int]


@kernel(inline=True)
def _term(density: Density, k: int, points: Array, count: int, out: Array, work: Array) -> None:
    """Evaluate component `k`, with its weight. A whole power needs no logarithm."""
    means, inverses, scales, power = density
    z, base = work[0], work[1]
    for n in range(count):
        base[n] = 1.0
    for i in range(points.shape[0]):
        for n in range(count):
            z[n] = 0.0
        for j in range(i + 1):
            mean, factor, values = means[k, j], inverses[k, i, j], points[j]
            for n in range(count):
                z[n] += factor * (values[n] - mean)
        for n in range(count):
            base[n] += z[n] * z[n]
    scale = scales[k]
    for n in range(count):
        base[n], out[n] = 1 / base[n], scale
    while power:
        if power & 1:
            for n in range(count):
                out[n] *= base[n]
        for n in range(count):
            base[n] *= base[n]
        power >>= 1


@kernel()
def terms(density: Density, points: Array, out: Array, work: Array) -> None:
    """Put each component's part of the density at `points` (d, n) in `out` (K, n)."""
    for k in range(out.shape[0]):
        _term(density, k, points, points.shape[1], out[k], work)


@kernel()
def total(density: Density, rows: Array, out: Array, block: Array, work: Array) -> None:
    """Evaluate at `rows` (n, d), with scratch `block` (d, BLOCK) and `work` (3, BLOCK)."""
    term = work[2]
    for first in range(0, rows.shape[0], BLOCK):
        count = min(BLOCK, rows.shape[0] - first)
        sums = out[first : first + count]
        for n in range(count):
            sums[n] = 0.0
            for i in range(rows.shape[1]):
                block[i, n] = rows[first + n, i]
        for k in range(density[2].size):
            _term(density, k, block, count, term, work)
            for n in range(count):
                sums[n] += term[n]


@kernel(reorder=True)
def moments(points: Array, shares: Array, means: Array, out: Array, work: Array) -> None:
    """Sum `shares` (K, n) times the outer square of (point - mean, 1), in `out` (K, d+1, d+1)."""
    size, count = points.shape
    for k in range(shares.shape[0]):
        share = shares[k]
        for i in range(size):
            mean, values, first = means[k, i], points[i], 0.0
            for n in range(count):
                work[n] = share[n] * (values[n] - mean)
                first += work[n]
            out[k, i, size] = out[k, size, i] = first
            for j in range(i + 1):
                mean, values, second = means[k, j], points[j], 0.0
                for n in range(count):
                    second += work[n] * (values[n] - mean)
                out[k, i, j] = out[k, j, i] = second
        mass = 0.0
        for n in range(count):
            mass += share[n]
        out[k, size, size] = mass


@kernel()
def displace(points: Array, factors: Array, chosen: Array, normals: Array) -> None:
    """Add to each row of `points` (n, d) its `chosen` factor times its row of `normals`."""
    for n in range(points.shape[0]):
        for i in range(points.shape[1]):
            for j in range(i + 1):
                points[n, i] += factors[chosen[n], i, j] * normals[n, j]
