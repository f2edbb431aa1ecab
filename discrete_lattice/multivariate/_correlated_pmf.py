"""The pmfs of rotated and rounded steps, point by point. Laws are centred on zero."""

import math

import torch
from torch import Tensor

from ..geometry._rotation import SNAP, rotation_matrix, snap_round_
from ..numerics._special import log1mexp, logsumexp
from ..univariate._base import Univariate
from ..univariate._double_geometric import DoubleGeometric
from ._base import in_chunks
from ._preimages import distinct_rows, near_preimages, padded

MAX_DIRECT_DIMENSION = 16
MAX_WORK = 2**35  # elementary steps, a minute or two
MAX_TABLE = 2**22  # points of the common part h that are held at once

_TOLERANCE = 1e-9


class OutOfReach(ValueError, NotImplementedError):
    """Also a NotImplementedError, by which callers know that a law has no entropy to offer."""


def refuse(what: str, reason: str) -> ValueError:
    return OutOfReach(
        f"{what} of this CorrelatedLattice is out of reach: {reason}. "
        "AutoregressiveLattice is a correlated law with an exact pmf in any dimension"
    )


def _limit(amount: float, most: int, unit: str) -> None:
    if not amount <= most:
        raise refuse("log_prob", f"it needs about {amount:.2g} {unit}, and the limit is {most:.2g}")


def _by_law(y: Tensor, batch: torch.Size) -> tuple[Tensor, Tensor, Tensor]:
    """The distinct (flat batch index, point) pairs, and where each point of y is among them."""
    index = torch.arange(batch.numel(), device=y.device).view(batch)
    shape = torch.broadcast_shapes(batch, y.shape[:-1])
    table = torch.cat([index.expand(shape)[..., None].to(y), y.expand(*shape, -1)], dim=-1)
    distinct, inverse = distinct_rows(table.reshape(-1, table.shape[-1]))
    return distinct[:, 0].long(), distinct[:, 1:], inverse.view(shape)


def direct(base: Univariate, angles: Tensor, y: Tensor) -> Tensor:
    """The log of the base's mass on the z with round(R z) = y."""
    n = y.shape[-1]
    if n > MAX_DIRECT_DIMENSION:
        raise refuse("log_prob", f"n is {n}, and the limit is {MAX_DIRECT_DIMENSION}")
    which, points, inverse = _by_law(y, angles.shape[:-1])
    _limit(len(points) * 2**n * 20 * n, MAX_WORK, "steps")
    rotations, rows, found = rotation_matrix(angles).reshape(-1, n, n), [], []
    size = max(1, 2**17 >> n)
    for start in range(0, len(points), size):
        part = slice(start, start + size)
        row, z = near_preimages(rotations, which[part], points[part], 0.5)
        row = row + start
        hit = (snap_round_((rotations[which[row]] @ z[..., None])[..., 0]) == points[row]).all(-1)
        rows.append(row[hit])
        found.append(z[hit])
    # NaN is off every support, so the padding scores -inf.
    z = padded(torch.cat(rows), torch.cat(found), len(points), math.nan)
    inverse = inverse[(None,) * (len(base.batch_shape) - 1 - inverse.dim())]
    return logsumexp(base._score(z[:, inverse]).sum(-1), 0)


def paper_dg(scale: Tensor, angles: Tensor, y: Tensor) -> Tensor:
    """log P(rotate_int(g1) - rotate_int(g2) = y), for geometric vectors g1 and g2.

    d = g1 - g2 is DG, and h = min(g1, g2) is an independent geometric of ratio q^2. So P(y) is the
    sum over d near R^T y of DG(d) P_h[rotate_int(d+ + h) - rotate_int(d- + h) = y].
    """
    n, batch = y.shape[-1], torch.broadcast_shapes(scale.shape[:-1], angles.shape[:-1])
    scales = scale.expand(*batch, n).reshape(-1, n)
    which, points, inverse = _by_law(y, batch)
    _check_work(scales.detach()[which], _first_energy(n))
    rotations = rotation_matrix(angles).expand(*batch, n, n).reshape(-1, n, n)
    groups = points.split(which.bincount().tolist())
    return torch.cat(list(map(_one_law, scales, rotations, groups)))[inverse]


def _first_energy(n: int) -> float:
    return 22.0 + 3 * n  # enough for all but the points that few h lead to


def _check_work(scales: Tensor, energy: float) -> None:
    """Refuse by an upper bound on the count of h, for points with these scales, one a row."""
    n, rate = scales.shape[-1], 2 / scales
    box = (energy / rate).floor().log1p().sum(-1)
    simplex = n * (energy + rate.sum(-1)).log() - rate.log().sum(-1) - math.lgamma(n + 1)
    count = box.minimum(simplex).exp()
    _limit(count.max().item(), MAX_TABLE, "terms for each point")
    _limit((count + 100).sum().item() * 2**n * 4 * n, MAX_WORK, "steps")
    _limit(2**n, 2**8, "candidates for each point")


def _common_parts(rate: Tensor, energy: float) -> Tensor:
    """The h >= 0 with h . rate <= energy."""
    h, left = rate.new_zeros(1, 0), rate.new_full((1,), energy)
    for r in rate:
        parent = torch.repeat_interleave((left / r).long() + 1)
        k = (torch.arange(len(parent), device=h.device) - torch.searchsorted(parent, parent)).to(h)
        h, left = torch.cat([h[parent], k[:, None]], dim=1), left[parent] - k * r
    return h


def _one_law(scale: Tensor, rotation: Tensor, y: Tensor, energy: float | None = None) -> Tensor:
    n, rate = len(scale), 2 / scale
    energy = energy or _first_energy(n)
    size = max(1, 2**19 >> 2 * n)
    if len(y) > size:
        return torch.cat([_one_law(scale, rotation, part, energy) for part in y.split(size)])
    row, d = near_preimages(rotation[None], torch.zeros_like(y[:, 0]).long(), y, 1.0)
    h = _common_parts(rate.detach(), energy)
    log_weights = log1mexp(-rate).sum() - h @ rate
    weights, images = log_weights.exp(), rotation @ h.T

    def chance(d: Tensor, y: Tensor, _: Tensor) -> Tensor:
        """log P_h. The last argument only shows `in_chunks` whether there is a gradient."""
        up, down = d.clamp(min=0) @ rotation.T, (-d).clamp(min=0) @ rotation.T
        miss = d.new_zeros(())
        for i in range(n):
            first, second = ((x[:, i, None] + images[i]).add_(SNAP).round_() for x in (up, down))
            miss = first.sub_(second).sub_(y[:, i, None]).abs_().add_(miss)
        if energy > 600:  # the weights underflow
            return logsumexp(log_weights.expand_as(miss).masked_fill(miss > 0, -math.inf), 1)
        total = miss.clamp_(max=1).neg_().add_(1) @ weights
        return total.masked_fill(total == 0, 1).log().masked_fill(total == 0, -math.inf)

    prior = DoubleGeometric(0, scale, validate_args=False)._log_prob(d).sum(-1)
    terms = prior + in_chunks(chance, 2**16 // len(h), d, y[row], prior)
    result = logsumexp(padded(row, terms, len(y), -math.inf), 0)

    # The h left out have an energy above the limit, and h . rate is at most a Gamma(n) variable.
    with torch.no_grad():
        k = torch.arange(n).to(scale)
        left_out = (k * math.log(energy) - (k + 1).lgamma()).logsumexp(0) - energy
        bound = logsumexp(padded(row, prior, len(y), -math.inf), 0) + left_out
        (unsure,) = (bound > result + math.log(_TOLERANCE)).nonzero(as_tuple=True)
    if not len(unsure):
        return result
    _check_work(scale.detach().expand(len(unsure), n), 1.4 * energy)
    return result.index_put((unsure,), _one_law(scale, rotation, y[unsure], 1.4 * energy))
