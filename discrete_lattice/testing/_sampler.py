"""Statistical tests of draws against a tabulated pmf."""

from collections.abc import Iterator

import numpy as np
import scipy.stats
import torch
from torch import Tensor

from ._table import Table, draw


def compare_draws(table: Table, draws: int, seed: int, false_alarm: float) -> None:
    x = draw(table.dist, draws, seed).double()
    offset = (x - table.low).long()
    cell, inside = torch.zeros_like(offset[..., 0]), torch.ones_like(x[..., 0], dtype=torch.bool)
    for axis, size in enumerate(table.sizes):
        cell = cell * size + offset[..., axis].clamp(0, size - 1)
        inside &= (offset[..., axis] >= 0) & (offset[..., axis] < size)
    possible = table.probs.gather(0, cell) > 0
    if len(rows := (~inside).any(1).nonzero()[:1000, 0]):
        possible[rows] = table.log_prob(x[rows]) > -torch.inf
    if not possible.all():
        row, member = (~possible).nonzero()[0].tolist()
        raise AssertionError(
            f"sampler: drew {table.describe(x[row, member], member)}, where the pmf is 0"
        )

    members, tests = x.shape[1], 1 + 2 * len(table.sizes)
    for i in range(members):
        counts = cell[inside[:, i], i].bincount(minlength=len(table.probs)).cpu().numpy()
        expected = table.probs[:, i].cpu().numpy() * draws
        for p, witness in (
            *_chi_square(table, i, counts, expected, draws),
            *_tails(table, i, x[:, i], expected),
        ):
            if p < false_alarm / (members * tests):
                raise AssertionError(f"sampler: of {draws} draws, {witness} (p = {p:.2g})")


def _chi_square(
    table: Table, i: int, counts: np.ndarray, expected: np.ndarray, draws: int
) -> Iterator[tuple[float, str]]:
    # Likely cells stand alone. The others are pooled in order, and rarest of all with the last.
    rare, least = expected < 25, 25
    total = np.cumsum(expected * rare)
    pools = max(int(total[-1] // (2 * least)), 1)
    bins = np.where(rare, np.minimum(total // (2 * least), pools - 1), pools + np.cumsum(~rare) - 1)
    bins = bins.astype(np.int64)
    seen, due = np.bincount(bins, counts), np.bincount(bins, expected)
    if due[0] < least and len(due) > 1:  # too little to stand alone
        seen, due, bins = (
            np.append(seen[:2].sum(), seen[2:]),
            np.append(due[:2].sum(), due[2:]),
            (bins - 1).clip(0),
        )
    if len(due) > 1:
        terms = (seen - due) ** 2 / due
        worst = terms.argmax()
        where = table.describe(table.points[np.argmax(expected * (bins == worst)), i], i)
        p = scipy.stats.chi2.sf(terms.sum(), len(due) - 1)
        yield p, f"{seen[worst]:.0f} fell at or about {where}, and the pmf expects {due[worst]:.1f}"


def _tails(table: Table, i: int, x: Tensor, expected: np.ndarray) -> Iterator[tuple[float, str]]:
    draws, grid = len(x), expected.reshape(table.sizes) / len(x)
    for axis, size in enumerate(table.sizes):
        margin = np.moveaxis(grid, axis, 0).reshape(size, -1).sum(1)
        values = int(table.low[i, axis]) + np.arange(size)
        for sign, word in ((1, "at most"), (-1, "at least")):
            mass = np.cumsum(margin[::sign])
            # One cut for each doubling of the mass, and one just past the farthest draw.
            ordered = np.sort(sign * x[:, axis].cpu().numpy())
            counts = np.searchsorted(ordered, sign * values[::sign], side="right")
            cuts = np.searchsorted(mass, 0.5 ** np.arange(1, 25))
            cuts = np.unique(np.append(cuts, np.count_nonzero(counts == 0) - 1).clip(0, size - 1))
            slack = mass[cuts] * table.tolerance + table.tolerance / 100
            few = scipy.stats.binom.cdf(counts[cuts], draws, (mass[cuts] - slack).clip(0, 1))
            many = scipy.stats.binom.sf(counts[cuts] - 1, draws, (mass[cuts] + slack).clip(0, 1))
            j = cuts[np.minimum(few, many).argmin()]
            name = f"k[{axis}]" if table.dist.event_shape else "k"
            yield (
                2 * len(cuts) * min(few.min(), many.min()),
                f"{counts[j]} had {name} {word} {values[::sign][j]}{table.member(i)}, "
                f"and the pmf expects {draws * mass[j]:.1f}",
            )
