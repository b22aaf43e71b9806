"""Compiled loops of Student mixtures. No point's density depends on the others in its batch."""

from hpcsig.arrays import Array
from hpcsig.jit import kernel

BLOCK = 256  # points that stay in the processor's first cache
TINY = 1e-300  # the least density

# means (K, D), inverse Cholesky factors over sqrt(nu) (K, D, D), weight times normaliser, and
# (nu + d) / 2. The d dimensions are padded with zeros to D, a multiple of four.
Density = tuple[Array, Array, Array, int]
# a block of points (D, BLOCK), their offsets from a mean (D, BLOCK), and three more rows
Scratch = tuple[Array, Array, Array]


@kernel(inline=True)
def _load(rows: Array, first: int, block: Array) -> int:
    """Copy the next of `rows` to the columns of `block`, and return how many there are."""
    count = min(BLOCK, rows.shape[0] - first)
    for n in range(count):
        for i in range(rows.shape[1]):
            block[i, n] = rows[first + n, i]
    return count


@kernel(inline=True)
def _centre(block: Array, mean: Array, size: int, count: int, offsets: Array) -> None:
    for i in range(size):
        values = block[i]
        centre = mean[i]
        out = offsets[i]
        for n in range(count):
            out[n] = values[n] - centre


@kernel(inline=True)
def _term(density: Density, k: int, size: int, count: int, scratch: Scratch, out: Array) -> None:
    """Evaluate component `k`, with its weight. A whole power needs no logarithm."""
    means, inverses, scales, power = density
    block, offsets, work = scratch
    z = work[0]
    base = work[1]
    _centre(block, means[k], size, count, offsets)
    for n in range(count):
        base[n] = 1.0
        z[n] = 0.0
    for i in range(size):
        for j in range(0, i + 1, 4):
            row = inverses[k, i]
            a = row[j]
            b = row[j + 1]
            c = row[j + 2]
            d = row[j + 3]
            p = offsets[j]
            q = offsets[j + 1]
            r = offsets[j + 2]
            s = offsets[j + 3]
            if j + 4 <= i:
                for n in range(count):
                    z[n] = (z[n] if j else 0.0) + a * p[n] + b * q[n] + c * r[n] + d * s[n]
            else:
                for n in range(count):
                    value = (z[n] if j else 0.0) + a * p[n] + b * q[n] + c * r[n] + d * s[n]
                    base[n] += value * value
    scale = scales[k]
    for n in range(count):
        factor = 1 / base[n]
        value = scale
        for bit in range(4):
            value *= factor if power >> bit & 1 else 1.0
            factor *= factor
        base[n] = factor
        out[n] = value
    for _ in range(power >> 4):
        for n in range(count):
            out[n] *= base[n]


@kernel()
def total(density: Density, rows: Array, out: Array, scratch: Scratch) -> None:
    """Evaluate at `rows` (n, d)."""
    term = scratch[2][2]
    for first in range(0, rows.shape[0], BLOCK):
        count = _load(rows, first, scratch[0])
        sums = out[first : first + count]
        sums[:] = TINY
        for k in range(density[2].size):
            _term(density, k, rows.shape[1], count, scratch, term)
            for n in range(count):
                sums[n] += term[n]


@kernel(reorder=True)
def moments(
    density: Density, rows: Array, weights: Array, out: Array, scratch: Scratch, shares: Array
) -> None:
    """Share the `weights` of `rows` (n, d) among the components, with `shares` (K, BLOCK).

    Add each one's weighted moments about its mean to `out` (K, D + 1, D + 1): the second in the
    lower triangle, the first in the last row, and the weight itself in the corner.
    """
    (block, offsets, work) = scratch
    size = rows.shape[1]
    each = work[2]
    for first in range(0, rows.shape[0], BLOCK):
        count = _load(rows, first, block)
        each[:] = TINY
        for k in range(shares.shape[0]):
            share = shares[k]
            _term(density, k, size, count, scratch, share)
            for n in range(count):
                each[n] += share[n]
        for n in range(count):
            each[n] = weights[first + n] / each[n]
        for k in range(shares.shape[0]):
            share = shares[k]
            sums = out[k]
            mass = 0.0
            for n in range(count):
                share[n] *= each[n]
                mass += share[n]
            sums[-1, -1] += mass
            _centre(block, density[0][k], size, count, offsets)
            for i in range(size):
                for j in range(0, i + 1, 4):
                    offset_row = offsets[i]
                    p = offsets[j]
                    q = offsets[j + 1]
                    r = offsets[j + 2]
                    s = offsets[j + 3]
                    a = b = c = d = linear = 0.0
                    for n in range(count):
                        value = share[n] * offset_row[n]
                        linear += value
                        a += value * p[n]
                        b += value * q[n]
                        c += value * r[n]
                        d += value * s[n]
                    for column, moment in enumerate((a, b, c, d)):
                        sums[i, j + column] += moment
                    sums[-1, i] += 0.0 if j else linear


@kernel()
def displace(points: Array, factors: Array, chosen: Array, normals: Array) -> None:
    """Add to each row of `points` (n, d) its `chosen` factor times its row of `normals`."""
    for n in range(points.shape[0]):
        for i in range(points.shape[1]):
            for j in range(i + 1):
                points[n, i] += factors[chosen[n], i, j] * normals[n, j]
