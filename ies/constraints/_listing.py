"""Listing every point of a small region."""

import numpy as np

from ._region import Region

# A region is listed if it has at most so many points, and finding them holds at most so many
# partial points, or numbers, at a time.
_MAX_LISTED, _MAX_PARTIAL, _MAX_NUMBERS = 2**12, 2**15, 2**22


def list_rows(region: Region, base: np.ndarray) -> np.ndarray | None:
    """Every row of the region, or None if that takes too many.

    Coordinates are fixed one after another, to each value at which the later ones could still
    meet every wall. That is judged leniently in floating point, and the result is tested exactly.
    """
    chart = region.chart
    if chart.is_real.any():
        return None
    down, up = ((end - base).astype(np.float64) for end in region.box(base))
    if (down > up).any():
        return chart.rows(base[None])[:0]
    shared = np.count_nonzero(region.walls, axis=1) > 1
    walls = region.walls[shared]
    need, room = region.slack(chart.rows(base[None])).of(0, shared)
    least, most = np.minimum(walls * down, walls * up), np.maximum(walls * down, walls * up)
    error = 1e-12 * (abs(least) + abs(most)).sum(1)

    partial = np.zeros((1, len(base)))
    waiting = np.ones(len(base), bool)
    for j in np.argsort(up - down, kind="stable"):
        waiting[j], used = False, walls[:, j] != 0
        sums = partial @ walls[used].T
        lower = (need - error - most[:, waiting].sum(1))[used] - sums
        upper = (room + error - least[:, waiting].sum(1))[used] - sums
        ends = np.sort(np.stack([lower, upper]) / walls[used, j], axis=0)
        first = np.ceil(ends[0].max(1, initial=down[j]))
        counts = (np.floor(ends[1].min(1, initial=up[j])) - first + 1).clip(min=0)
        if counts.sum() > min(_MAX_PARTIAL, _MAX_NUMBERS / max(walls.shape)):
            return None
        parents = np.repeat(np.arange(len(partial)), counts.astype(int))
        partial = partial[parents]
        partial[:, j] = first[parents] + np.arange(len(parents)) - np.searchsorted(parents, parents)

    rows = chart.rows(base + partial.astype(base.dtype))
    if region.variables.is_real.any():  # a solved real may be a rounding error past its bound
        rows = np.where(
            chart.real_variables, rows.clip(region.variables.low, region.variables.high), rows
        )
    rows = rows[region.linear.allows(rows)]
    return rows if len(rows) <= _MAX_LISTED else None
