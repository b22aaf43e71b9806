"""The sums of beam times sky over pixels, and the factors of a polarised sky."""

import math

import numpy as np

from hpcsig.arrays import Array
from hpcsig.jit import kernel, prefetch, split_exp

_AHEAD = 6  # pixels
_CACHE_LINE = 64  # bytes
_CACHED = 2**17  # values of a table that stays in the processor's cache
_SINE = tuple(
    (-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(8, -1, -1)
)


@kernel(inline=True)
def _bilinear(table: Array, down: float, across: float, gain: Array) -> None:
    """Put in `gain` the values of `table` (rows, columns, C) at a position inside it."""
    height, width, count = table.shape
    row = min(int(down), height - 2)
    column = min(int(across), width - 2)
    down = down - row
    across = across - column
    wa = (1 - down) * (1 - across)
    wb = (1 - down) * across
    wc = down * (1 - across)
    wd = down * across
    for k in range(count):  # views of the rows would be several times slower
        above = wa * table[row, column, k] + wb * table[row, column + 1, k]
        gain[k] = above + wc * table[row + 1, column, k] + wd * table[row + 1, column + 1, k]


@kernel(inline=True)
def _ask_for(table: Array, down: float, across: float) -> None:
    """Start to load what :func:`_bilinear` will read, or it spends half of its time waiting."""
    row, column, _ = table.strides
    first = np.int64(table.ctypes.data) + int(down) * row + int(across) * column
    for address in range(first, first + 2 * column + _CACHE_LINE - 1, _CACHE_LINE):
        prefetch(address)
        prefetch(address + row)


@kernel()
def add_pixels(
    sums: Array,
    table: Array,
    rows: Array,
    columns: Array,
    weights: Array,
    pixels: Array,
    maps: Array,
    regions: Array,
    gain: Array,
) -> None:
    """Add to `sums` (region, W, M, C) the bilinear gain of `table` (rows, columns, C).

    Item i is pixel `pixels[i]` of `maps` (pixels, M), at a position `rows[i]`, `columns[i]` inside
    the table, with `weights` (W, items). `gain` (C,) is scratch space.
    """
    count = table.shape[2]
    for i in range(len(pixels)):
        if table.size > _CACHED and i + _AHEAD < len(pixels):
            _ask_for(table, rows[i + _AHEAD], columns[i + _AHEAD])
        _bilinear(table, rows[i], columns[i], gain)
        pixel = pixels[i]
        region = regions[pixels[i]]
        for p in range(weights.shape[0]):
            for m in range(maps.shape[1]):
                factor = weights[p, i] * maps[pixel, m]
                for k in range(count):
                    sums[region, p, m, k] += factor * gain[k]


@kernel()
def add_polarised(
    sums: Array,
    table: Array,
    rows: Array,
    columns: Array,
    turn: Array,
    path: Array,
    pixels: Array,
    source: Array,
    weights: Array,
    depths: Array,
    regions: Array,
    scratch: Array,
) -> None:
    """Add to `sums` (region, P, 2, F) the response to Q + iU, and that to i times it.

    `table` (rows, columns, P x 2 x F) has the responses to Q and to U. Item i is pixel `pixels[i]`
    of `source` (pixels, 2, F), times the complex `turn[i]`, and absorbed along `path[i]`. `weights`
    and the optical `depths` are (F,). `scratch` has 2 F more places than the table's last axis.
    """
    products = sums.shape[1]
    count = sums.shape[3]
    size = table.shape[2]
    gain = scratch[:size]
    q = scratch[size : size + count]
    u = scratch[size + count :]
    for i in range(len(pixels)):
        _bilinear(table, rows[i], columns[i], gain)
        pixel = pixels[i]
        region = regions[pixels[i]]
        along = path[i]
        cosine = turn[i].real
        sine = turn[i].imag
        for k in range(count):
            scale, rest = split_exp(-depths[k] * along)
            kept = weights[k] * (scale + scale * rest)
            q[k] = kept * (source[pixel, 0, k] * cosine - source[pixel, 1, k] * sine)
            u[k] = kept * (source[pixel, 0, k] * sine + source[pixel, 1, k] * cosine)
        for p in range(products):
            to_q = gain[2 * p * count :]
            to_u = gain[(2 * p + 1) * count :]
            for k in range(count):
                sums[region, p, 0, k] += to_q[k] * q[k] + to_u[k] * u[k]
            for k in range(count):
                sums[region, p, 1, k] += to_u[k] * q[k] - to_q[k] * u[k]


@kernel(inline=True)
def _sine(turns: float) -> float:
    """Return sin(2 pi turns) to single precision. Loops around the C library's stay scalar."""
    rest = turns - np.rint(turns)
    series = 0.0
    for coefficient in _SINE:
        series = series * (rest * rest) + coefficient
    return series * rest


@kernel()
def faraday_factors(
    out: Array, drawn: Array, brightness: Array, square: float, width: float
) -> None:
    """Put in `out` (n, 2, regions) the mean of z exp(-2i depth lambda^2) over a channel.

    `drawn` (3, n or 1, regions) has the two parts of z, and the depth. The channel has the mean
    `square` of lambda, over a range of that `width`. `brightness` (n, regions) multiplies all.
    """
    for i in range(len(out)):
        own = i % drawn.shape[1]
        for r in range(out.shape[2]):
            depth = drawn[2, own, r]
            turns = depth * (square / math.pi)
            spread = abs(depth) * (width / math.tau) + 1e-20
            size = brightness[i, r] * _sine(spread) / (math.tau * spread)
            cosine = size * _sine(turns + 0.25)
            sine = size * _sine(turns)
            out[i, 0, r] = drawn[0, own, r] * cosine + drawn[1, own, r] * sine
            out[i, 1, r] = drawn[1, own, r] * cosine - drawn[0, own, r] * sine
