"""The sum of beam times sky over pixels."""

from hpcsig.arrays import Array
from hpcsig.jit import kernel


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
    """Add to `sums` (region, P, M, C) the bilinear gain of `table` (rows, columns, C).

    Item i is pixel `pixels[i]` of `maps` (pixels, M), at a position `rows[i]`, `columns[i]` inside
    the table, with `weights` (P, items). `gain` (C,) is scratch space.
    """
    for i in range(len(pixels)):
        row, column = (
            min(int(rows[i]), table.shape[0] - 2),
            min(int(columns[i]), table.shape[1] - 2),
        )
        down, across = rows[i] - row, columns[i] - column
        a, b = table[row, column], table[row, column + 1]
        c, d = table[row + 1, column], table[row + 1, column + 1]
        wa, wb = (1 - down) * (1 - across), (1 - down) * across
        wc, wd = down * (1 - across), down * across
        for k in range(len(gain)):
            gain[k] = wa * a[k] + wb * b[k] + wc * c[k] + wd * d[k]
        pixel = pixels[i]
        for p in range(weights.shape[0]):
            for m in range(maps.shape[1]):
                total, factor = sums[regions[pixel], p, m], weights[p, i] * maps[pixel, m]
                for k in range(len(gain)):
                    total[k] += factor * gain[k]
