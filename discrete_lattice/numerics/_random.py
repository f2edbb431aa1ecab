"""Random numbers in float64 whose resolution does not run out in the tails."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor

from ._arrays import UNTHREADED, lowest
from ._tensors import SMALL, Shape, as_tensor, cheapest, concrete

_COARSE = 2.0**-12
_BUCKETS = 2**16
_CHUNK = 2**17
_INT64_MAX = 2**63 - 1
# torch's Poisson and binomial samplers lose a digit of their acceptance test for each of the count.
NATIVE_LIMIT = 2**24
NATIVE_POISSONS = 4 * SMALL  # draws, from which NumPy's sampler is worth its seeding


def uniform(shape: Shape, device: torch.device, generator: Generator | None) -> Tensor:
    return torch.rand(shape, dtype=torch.float64, device=device, generator=generator)


def plain_uniform(shape: Shape, generator: Generator | None) -> np.ndarray:
    """The draws of `uniform`, in NumPy."""
    u = np.empty(shape)
    torch.from_numpy(u).uniform_(generator=generator)
    return u


def uniform_like(like: Any, shape: Shape, generator: Generator | None) -> Any:
    """Uniforms as a tensor if ``like`` is one, or else as a NumPy array."""
    if isinstance(like, Tensor):
        return uniform(shape, like.device, generator)
    return plain_uniform(shape, generator)


def refine_(u: Any, generator: Generator | None) -> Any:
    """Redraw, in place, the uniforms so near zero that few of their 53 bits are left.

    A uniform known to be below c is c times a fresh one. The result is positive and keeps 41 bits
    however small it is, so a tail that is inverted from it has neither an end nor gaps. ``u`` is a
    tensor or a NumPy array.
    """
    if isinstance(u, Tensor) and not concrete(u):
        return u.clamp_(min=2.0**-54)
    if 0 not in u.shape and lowest(u) < _COARSE:
        flat = as_tensor(u).view(-1)
        (index,) = (flat < _COARSE).nonzero(as_tuple=True)
        flat[index] = _COARSE * fine_uniform(index.shape, flat.device, generator)
    return u


def fine_uniform(shape: Shape, device: torch.device, generator: Generator | None) -> Tensor:
    return refine_(uniform(shape, device, generator), generator)


def geometric(scale: Tensor, shape: Shape, generator: Generator | None) -> Tensor:
    """Draws on 0, 1, 2, ... with ratio exp(-1 / scale)."""
    return fine_uniform(shape, scale.device, generator).log_().mul_(-scale).floor_()


def normal(shape: Shape, device: torch.device, generator: Generator | None) -> Tensor:
    """Box-Muller on whole tensors: twice as fast as ``torch.randn`` in float64, and unbounded."""
    pairs = uniform((2, (math.prod(shape) + 1) // 2), device, generator)
    _, (rows,) = cheapest(pairs, most=UNTHREADED)
    return as_tensor(_box_muller(rows, shape, generator))


def normal_like(like: Any, shape: Shape, generator: Generator | None) -> Any:
    """The draws of `normal`, as a tensor if ``like`` is one, or else as a NumPy array."""
    if isinstance(like, Tensor):
        return normal(shape, like.device, generator)
    rows = plain_uniform((2, (math.prod(shape) + 1) // 2), generator)
    return _box_muller(rows, shape, generator)


def _box_muller(rows: Any, shape: Shape, generator: Generator | None) -> Any:
    xp: Any = torch if isinstance(rows, Tensor) else np
    first, second = rows[0], rows[1]
    radius, angle = xp.sqrt(-2.0 * xp.log(refine_(first, generator))), math.tau * second
    xp.multiply(xp.cos(angle, out=first), radius, out=first)
    xp.multiply(xp.sin(angle, out=second), radius, out=second)
    return rows.ravel()[: math.prod(shape)].reshape(tuple(shape))


def poisson(rate: Tensor, shape: Shape, generator: Generator | None) -> Tensor:
    """Many draws come from NumPy's quicker sampler, seeded by ``generator``."""
    xp, (lam,) = cheapest(rate)
    if xp is torch or math.prod(shape) < NATIVE_POISSONS:
        return torch.poisson(rate.expand(shape), generator)
    seed = torch.randint(2**62, (2,), generator=generator, device=rate.device).tolist()
    return as_tensor(np.random.default_rng(seed).poisson(lam, tuple(shape))).double()


def rejection(
    propose: Callable[..., tuple[Tensor, Tensor]], params: Sequence[Tensor], rounds: int
) -> Tensor:
    """Call ``propose(*params)``, which gives draws and whether each is accepted, until all are.

    The parameters have the result's shape. A trace cannot loop, and makes ``rounds`` tries: enough
    that all fail with a probability below 1e-16.
    """
    result, accepted = propose(*params)
    if not concrete(result):
        for _ in range(rounds - 1):
            again, now = propose(*params)
            result, accepted = torch.where(accepted, result, again), accepted | now
    elif not accepted.all():
        open_ = (~accepted).nonzero(as_tuple=True) if result.dim() else (None,)
        result[open_] = rejection(propose, [param[open_] for param in params], rounds)
    return result


def log_gamma(a: Tensor, shape: Shape, generator: Generator | None) -> Tensor:
    """The logs of gamma draws with shape ``a``, by Marsaglia and Tsang's method."""

    def propose(d: Tensor) -> tuple[Tensor, Tensor]:
        z = normal(d.shape, d.device, generator)
        log_v = 3 * (z / (9 * d).sqrt()).clamp(min=-1).log1p()
        log_ratio = z.square() / 2 + d * (log_v - log_v.expm1())
        return d.log() + log_v, ~(fine_uniform(d.shape, d.device, generator).log() >= log_ratio)

    # A draw of shape a + 1, times a uniform to the power 1 / a, has shape a.
    boost = fine_uniform(shape, a.device, generator).log() / a
    return rejection(propose, [(a + 2 / 3).expand(shape)], rounds=13) + boost


def below(width: Tensor, shape: Shape, generator: Generator | None) -> Tensor:
    """Uniform int64 draws on 0..width - 1, free of the modulo bias of ``torch.randint``."""

    def propose(width: Tensor) -> tuple[Tensor, Tensor]:
        bits = torch.empty(width.shape, dtype=torch.int64, device=width.device)
        result = bits.random_(generator=generator) % width
        return result, bits - result <= _INT64_MAX - width  # a whole block

    return rejection(propose, [width.expand(shape)], rounds=6)


def plain_below(width: Any, shape: Shape, generator: Generator | None) -> np.ndarray:
    """The draws of `below`, in NumPy."""
    bits = np.empty(shape, np.int64)
    torch.from_numpy(bits).random_(generator=generator)
    result = np.asarray(bits % width)
    again = bits - result > _INT64_MAX - width
    if count := int(np.count_nonzero(again)):
        result[again] = plain_below(np.broadcast_to(width, shape)[again], (count,), generator)
    return result


def from_table(values: Tensor, probs: Tensor, count: int, generator: Generator | None) -> Tensor:
    """Draw ``count`` of the values by inversion, spending 16 random bits on most.

    Those bits pick one of 65,536 equal slices of the unit interval, which settles the draw unless
    the cdf steps inside the slice. Only then are more bits drawn.
    """
    device, rising, falling = values.device, probs.cumsum(0), probs.flip(0).cumsum(0)
    steps = (rising[:-1] * _BUCKETS).long().clamp_(max=_BUCKETS - 1)
    widths = steps.diff(prepend=steps.new_zeros(1), append=steps.new_full((1,), _BUCKETS))
    table = values.repeat_interleave(widths).index_fill_(0, steps, math.nan)

    result, unsettled = values.new_empty(count), []
    for start in range(0, count, _CHUNK):  # in pieces that stay in the cache
        part = result[start : start + _CHUNK]
        words = torch.empty(-(-len(part) // 4), dtype=torch.int64, device=device)
        words.random_(torch.iinfo(torch.int64).min, None, generator=generator)
        slices = words.view(torch.int16)[: len(part)].int().add_(_BUCKETS // 2)
        xp, (drawn,) = cheapest(torch.index_select(table, 0, slices, out=part))
        index = as_tensor(xp.where(xp.isnan(drawn))[0])
        unsettled.append((index + start, slices[index]))

    open_, slices = map(torch.cat, zip(*unsettled))
    # Measure from the nearer end, so that the upper tail is resolved as finely as the lower.
    mirrored = _BUCKETS - 1 - slices
    u = (slices.minimum(mirrored) + fine_uniform(open_.shape, device, generator)) / _BUCKETS
    from_top = len(values) - 1 - torch.searchsorted(falling, u)
    result[open_] = values[torch.where(slices < mirrored, torch.searchsorted(rising, u), from_top)]
    return result
