"""Exact draws of a lattice Gaussian.

The thin coordinates come from their table. The wide ones follow one at a time, each a discrete
Gaussian given the earlier ones (Klein, 2000). That favours draws whose conditional normalisers are
small, so a draw is accepted by their product over its maximum.
"""

import math
from typing import Any

import torch
from torch import Generator, Tensor

from ..numerics import _random
from ..numerics._tensors import concrete
from ..univariate._discrete_gaussian import DiscreteGaussian
from ._gaussian_sum import GaussianSum, batch_first, times, with_one_rank

_WAVES = 5  # of a wide coordinate's normaliser: the next is below e^-60
_ROUND = 2**10  # proposals at a time, at least, once some have failed

_DRAW = "discrete_lattice::lattice_gaussian_draws"
torch.library.define(_DRAW, "(Tensor loc, Tensor covariance, Tensor seeds) -> Tensor")


def draw(loc: Tensor, covariance: Tensor, shape: torch.Size, generator: Generator | None) -> Tensor:
    """Float64 draws. ``shape`` includes the batch and event shapes."""
    if concrete(loc):
        return _draw(loc, covariance, shape, generator)
    # A tracer sees plain random numbers, and an operator that is a function of them.
    seeds = torch.randint(2**62, shape, device=loc.device, generator=generator)
    loc, covariance = with_one_rank(loc[(None,) * (len(shape) - loc.dim())], covariance)
    return torch.ops.discrete_lattice.lattice_gaussian_draws(
        loc.detach(), covariance.detach(), seeds
    )


def _draw(
    loc: Tensor, covariance: Tensor, shape: torch.Size, generator: Generator | None
) -> Tensor:
    n, batch = loc.shape[-1], torch.broadcast_shapes(loc.shape[:-1], covariance.shape[:-2])
    law = GaussianSum(loc, covariance, draws=shape[:-1].numel() // batch.numel())
    if not law.start.isfinite().all():
        raise ValueError("loc must be finite and covariance_matrix positive definite, to draw")
    sampler = _Sampler(law, generator)
    members = torch.arange(batch.numel(), device=loc.device).view(batch).expand(shape[:-1]).ravel()
    u, accepted = sampler.propose(members)
    (waiting,) = (~accepted).nonzero(as_tuple=True)
    while len(waiting):
        tries = 1 + _ROUND // len(waiting)
        proposals, accepted = sampler.propose(members[waiting].repeat(tries))
        done, first = accepted.view(tries, -1).max(0)
        u[waiting] = proposals.view(tries, -1, n).take_along_dim(first[None, :, None], 0)[0]
        waiting = waiting[~done]
    return law.points.anchor + times(law.frame.basis, u.view(shape))


class _Sampler:
    """Proposals for the members of a batch, which are numbered in a row."""

    def __init__(self, law: GaussianSum, generator: Generator | None) -> None:
        def rows(tensor: Tensor, dims: int) -> Tensor:
            own = tensor.shape[tensor.dim() - dims :]
            return tensor.expand(law.start.shape[:-1] + own).reshape(-1, *own)

        self.generator, self.offsets = generator, rows(law.points.offsets, 2)
        self.tril, self.thin = rows(law.tril, 2), rows(law.frame.thin, 1).bool()
        self.centres = rows(-times(law.tril, law.start), 1)
        # Member i owns the interval from i to i + 1.
        totals = rows(law.direct()[0], 1).cumsum(1)
        self.table = totals / totals[:, -1:] + torch.arange(len(totals)).to(totals)[:, None]

    def propose(self, members: Tensor) -> tuple[Tensor, Tensor]:
        """A step from the anchor for each entry, in the reduced basis, and whether it is kept."""
        place = _random.uniform(members.shape, members.device, self.generator)
        chosen = torch.searchsorted(self.table.ravel(), members + (1 - place))
        u = self.offsets.flatten(0, 1).index_select(0, chosen)
        if self.thin.all():
            return u, torch.ones_like(members, dtype=torch.bool)
        own: Any = members if len(self.tril) > 1 else slice(1)  # one law needs no gathering
        z, chance = torch.empty_like(u), torch.ones_like(place)
        for i in range(u.shape[1]):
            row, thin = self.tril[own, i, : i + 1], self.thin[own, i]
            centre = self.centres[own, i] + (row[:, :i] * z[:, :i]).sum(1)
            if not thin.all():
                scale = row[:, i].masked_fill(thin, 1)
                wide = DiscreteGaussian(centre, scale, validate_args=False)
                u[:, i] = u[:, i].where(thin, wide._draw(wide.batch_shape, self.generator))
                chance *= _relative_normaliser(centre, scale).masked_fill(thin, 1)
            z[:, i] = (u[:, i] - centre) / row[:, i]
        return u, _random.uniform(members.shape, members.device, self.generator) < chance


def _relative_normaliser(centre: Tensor, scale: Tensor) -> Tensor:
    """A discrete Gaussian's normaliser over its maximum, which is at an integer centre."""
    frequencies = math.tau * torch.arange(1, _WAVES + 1).to(centre)
    weights = 2 * (-(scale[:, None] * frequencies).square() / 2).exp()
    ripples = (weights * (centre[:, None] * frequencies).cos()).sum(1)
    return (1 + ripples) / (1 + weights.sum(1))


@torch.library.impl(_DRAW, "default")
def _draw_seeded(loc: Tensor, covariance: Tensor, seeds: Tensor) -> Tensor:
    generator = Generator(loc.device).manual_seed(int(seeds.ravel()[:1].sum()))
    return _draw(loc, covariance, seeds.shape, generator)


@torch.library.register_fake(_DRAW)
def _draw_shape(loc: Tensor, covariance: Tensor, seeds: Tensor) -> Tensor:
    return loc.new_empty(seeds.shape)


def _draw_mapped(info: Any, dims: Any, *arguments: Tensor) -> tuple[Tensor, int]:
    loc, covariance, seeds = map(batch_first, arguments, dims)
    seeds = seeds.expand(info.batch_size, *seeds.shape[1:])
    return torch.ops.discrete_lattice.lattice_gaussian_draws(loc, covariance, seeds), 0


if hasattr(torch.library, "register_vmap"):  # from torch 2.5
    torch.library.register_vmap(_DRAW, _draw_mapped)
