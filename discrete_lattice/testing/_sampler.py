"""Statistical tests of draws against a tabulated pmf."""

from collections.abc import Iterator

import numpy as np
import scipy.stats
import torch
from torch import Tensor

from ._independence import (
    require_independent_calls,
    require_independent_draws,
    require_independent_members,
)
from ._table import Table, draw

_PAIRS = 1000  # of draws from two calls: plenty to show that one call repeats the other


def sampler(table: Table, draws: int, seed: int, false_alarm: float) -> None:
    x = draw(table.dist, (draws,), seed).double()
    compare_draws("sampler", table, x, false_alarm / 2)
    require_independent_members("sampler", x, table.dist.batch_shape, false_alarm / 4)
    require_independent_draws(x, false_alarm / 8)
    first, second = (draw(table.dist, (_PAIRS,), seed + i).double() for i in (1, 2))
    require_independent_calls(first, second, false_alarm / 8)
    for shape in ((), (2, 3)):
        draw(table.dist, shape, seed)


def compare_draws(check: str, table: Table, x: Tensor, false_alarm: float) -> None:
    """For draws of shape (count, batch, n)."""
    draws, members, n = x.shape
    cell = torch.stack([table.find(x[:, i], i) for i in range(members)], dim=1)
    possible = table.probs.gather(0, cell.clamp(min=0)) > 0
    possible |= cell < 0
    if len(rows := (cell < 0).any(1).nonzero()[:1000, 0]):
        possible[rows] = table.log_prob(x[rows]) > -torch.inf
    if not possible.all():
        where = table.witness(~possible, x)[1]
        raise AssertionError(f"{check}: drew {where}, where the pmf is 0")

    for i in range(members):
        counts = (cell[:, i] + 1).bincount(minlength=len(table.probs) + 1)[1:].cpu().numpy()
        expected = table.probs[:, i].cpu().numpy() * draws
        for p, witness in (*_chi_square(table, i, counts, expected), *_tails(table, i, x[:, i])):
            if p < false_alarm / (members * (1 + 2 * n)):
                raise AssertionError(f"{check}: of {draws} draws, {witness} (p = {p:.2g})")


def _chi_square(
    table: Table, i: int, counts: np.ndarray, expected: np.ndarray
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


def _tails(table: Table, i: int, x: Tensor) -> Iterator[tuple[float, str]]:
    draws, probs = len(x), table.probs[:, i].cpu().numpy()
    for axis, coordinates in enumerate(table.points[:, i].T.long().cpu().numpy()):
        margin = np.bincount(coordinates - coordinates.min(), probs)
        size = len(margin)
        values = coordinates.min() + np.arange(size)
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
