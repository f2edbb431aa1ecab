"""Quantiles and draws for a law that has no formula for them."""

from typing import TYPE_CHECKING

import torch
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._tensors import bisect, concrete, holds, surely
from ._sums import CONVERGED, MAX_TERMS, all_seen, mass_tolerance, rings

if TYPE_CHECKING:
    from ._formulas import Formulas

_FARTHEST = 2.0**53
_TABLE_WIDTH = 2**11  # a wider table costs more than a search of the tails


def bracket(law: "Formulas", lower: Tensor, upper: Tensor) -> tuple[Tensor, Tensor]:
    """Integers with log P(X < first) < ``lower`` and log P(X > last) <= ``upper``."""
    mode, (low, high) = law._mode(), law._ends()
    ends = []
    for sign, limit in ((-1, lower), (1, upper)):
        step = torch.ones_like(limit + mode)
        if not concrete(step) and law._smooth:
            step = step * _FARTHEST
        else:
            for _ in range(27):  # 4**27 is past the last integer of float64
                done = law._tail(mode + sign * step, upper=sign > 0) < limit
                if holds(done):
                    break
                step = torch.where(done, step, 4 * step)
        ends.append((mode + sign * step).clamp(-_FARTHEST, _FARTHEST).clamp(low, high))
    return ends[0], ends[1]


def draw(law: "Formulas", shape: torch.Size, generator: Generator | None) -> Tensor:
    if not law._smooth:
        return _by_rings(law, shape, generator, widest=MAX_TERMS)
    (first, last), widest = law._window(), MAX_TERMS // 2 // max(law._shape().numel(), 1)
    if widest and surely(last - first < _TABLE_WIDTH):
        return _by_rings(law, shape, generator, widest)
    return _by_search(law, shape, generator)


def _by_search(law: "Formulas", shape: torch.Size, generator: Generator | None) -> Tensor:
    # Invert from either end at random, so that both tails have the uniform's finest bits.
    upper = _random.uniform(shape, law._device, generator) < 0.5
    log_u = (_random.fine_uniform(shape, law._device, generator) / 2).log()

    def reached(k: Tensor) -> Tensor:
        tail, is_upper = law._smaller_tail(k)
        return torch.where(upper, is_upper & (tail < log_u), is_upper | (tail >= log_u))

    least = log_u.min() if log_u.numel() else log_u
    first, last = bracket(law, least, least)
    return bisect(reached, first.expand(shape), last.expand(shape))


def _by_rings(
    law: "Formulas", shape: torch.Size, generator: Generator | None, widest: int
) -> Tensor:
    """Inversion with the integers ordered outward from the mode, which needs only the pmf."""
    centre = law._mode()
    own = torch.broadcast_shapes(law._shape(), (1,) * len(shape))
    # Draws that share their parameters lie along the last dimension, and search one table.
    apart = [dim for dim, size in enumerate(own) if size != 1]
    order = [*apart, *(dim for dim in range(len(own)) if dim not in apart)]
    rows = own.numel()
    if not shape.numel():
        return centre.new_zeros(shape)

    def table(values: Tensor) -> Tensor:
        values = values.movedim(0, -1)
        return values.expand(*own, values.shape[-1]).reshape(rows, -1)

    u = _random.uniform((rows, shape.numel() // rows), law._device, generator)
    result, mass = table(centre[None]).expand_as(u), u.new_zeros(rows, 1)
    for ring in rings(law, centre, *law._ends(), widest):
        probs = table(law._log_prob(ring.k).exp() * ring.real)
        before, rising = mass, mass + probs.cumsum(-1)
        mass = rising[:, -1:]
        index = torch.searchsorted(rising.contiguous(), u, right=True)
        found = table(ring.k).gather(-1, index.clamp(max=len(ring.k) - 1))
        result = torch.where((before <= u) & (u < mass), found, result)
        # A uniform in the gap that rounding leaves below 1 keeps the centre.
        covered = table(ring.covered[None])
        if not holds(~mass.isnan()):
            raise ValueError(f"the pmf of {law._name()} is NaN: check its parameters and formula")
        if not holds(~covered | (mass > 1 - mass_tolerance(law))):
            raise ValueError(f"the pmf of {law._name()} must sum to 1, but sums to less")
        spent = covered | (mass - before < CONVERGED**2)
        if holds((u < mass) | (spent & all_seen(law, mass, ring._replace(covered=covered)))):
            break
    result = result.reshape([shape[dim] for dim in order])
    return result.permute([order.index(dim) for dim in range(len(order))]).contiguous()
