"""Random numbers in float64 whose resolution does not run out in the tails."""

import math

import torch
from torch import Generator, Tensor

from ._tensors import Shape, concrete

_COARSE = 2.0**-12
_BUCKETS = 2**16


def uniform(shape: Shape, device: torch.device, generator: Generator | None) -> Tensor:
    return torch.rand(shape, dtype=torch.float64, device=device, generator=generator)


def refine_(u: Tensor, generator: Generator | None) -> Tensor:
    """Redraw, in place, the uniforms so near zero that few of their 53 bits are left.

    A uniform known to be below c is c times a fresh one. The result is positive and keeps 41 bits
    however small it is, so a tail that is inverted from it has neither an end nor gaps.
    """
    if not concrete(u):
        return u.clamp_(min=2.0**-54)
    if u.numel() and u.min().item() < _COARSE:
        flat = u.view(-1)
        (index,) = (flat < _COARSE).nonzero(as_tuple=True)
        flat[index] = _COARSE * fine_uniform(index.shape, u.device, generator)
    return u


def fine_uniform(shape: Shape, device: torch.device, generator: Generator | None) -> Tensor:
    return refine_(uniform(shape, device, generator), generator)


def geometric(scale: Tensor, shape: Shape, generator: Generator | None) -> Tensor:
    """Draws on 0, 1, 2, ... with ratio exp(-1 / scale)."""
    return fine_uniform(shape, scale.device, generator).log_().mul_(-scale).floor_()


def normal(shape: Shape, device: torch.device, generator: Generator | None) -> Tensor:
    """Box-Muller on whole tensors: twice as fast as ``torch.randn`` in float64, and unbounded."""
    count = math.prod(shape)
    pairs = uniform((2, (count + 1) // 2), device, generator)
    radius = refine_(pairs[0], generator).log().mul_(-2).sqrt_()
    angle = pairs[1].mul_(2 * math.pi)
    pairs[0] = angle.cos()
    angle.sin_()
    return pairs.mul_(radius).view(-1)[:count].view(tuple(shape))


def below(width: Tensor, shape: Shape, generator: Generator | None) -> Tensor:
    """Uniform int64 draws on 0..width - 1, free of the modulo bias of ``torch.randint``."""
    bits = torch.empty(shape, dtype=torch.int64, device=width.device).random_(generator=generator)
    result = bits % width
    unfair = bits - result > torch.iinfo(torch.int64).max - width  # in the last, partial block
    if concrete(unfair) and unfair.any():
        again = width.expand(shape)[unfair]
        result[unfair] = below(again, again.shape, generator)
    return result


def from_table(values: Tensor, probs: Tensor, count: int, generator: Generator | None) -> Tensor:
    """Draw ``count`` of the values by inversion, spending 16 random bits on most.

    Those bits pick one of 65,536 equal slices of the unit interval, which settles the draw unless
    the cdf steps inside the slice. Only then are more bits drawn.
    """
    device, rising, falling = values.device, probs.cumsum(0), probs.flip(0).cumsum(0)
    steps = (rising[:-1] * _BUCKETS).long().clamp_(max=_BUCKETS - 1).bincount(minlength=_BUCKETS)
    table = values[steps.cumsum(0)].masked_fill_(steps > 0, math.nan)

    words = torch.empty(-(-count // 4), dtype=torch.int64, device=device)
    words.random_(torch.iinfo(torch.int64).min, None, generator=generator)
    slices = words.view(torch.int16)[:count].int().add_(_BUCKETS // 2)
    result = table.index_select(0, slices)

    (open_,) = result.isnan().nonzero(as_tuple=True)
    slices = slices[open_]
    # Measure from the nearer end, so that the upper tail is resolved as finely as the lower.
    mirrored = _BUCKETS - 1 - slices
    u = (slices.minimum(mirrored) + fine_uniform(open_.shape, device, generator)) / _BUCKETS
    from_top = len(values) - 1 - torch.searchsorted(falling, u)
    result[open_] = values[torch.where(slices < mirrored, torch.searchsorted(rising, u), from_top)]
    return result
