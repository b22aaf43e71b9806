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
    height, width, count = table.shape
    for i in range(len(pixels)):
        row, column = min(int(rows[i]), height - 2), min(int(columns[i]), width - 2)
        down, across = rows[i] - row, columns[i] - column
        wa, wb = (1 - down) * (1 - across), (1 - down) * across
        wc, wd = down * (1 - across), down * across
        for k in range(count):  # views of the rows would be several times slower
            above = wa * table[row, column, k] + wb * table[row, column + 1, k]
            gain[k] = above + wc * table[row + 1, column, k] + wd * table[row + 1, column + 1, k]
        pixel, region = pixels[i], regions[pixels[i]]
        for p in range(weights.shape[0]):
            for m in range(maps.shape[1]):
                factor = weights[p, i] * maps[pixel, m]
                for k in range(count):
                    sums[region, p, m, k] += factor * gain[k]
