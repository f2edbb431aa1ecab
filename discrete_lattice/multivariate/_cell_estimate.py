"""The log mass of a unit cell under a normal in three or more dimensions, by quasi-Monte Carlo.

This is Genz's separation of variables: each whitened coordinate is drawn from its interval, given
the earlier ones. It is drawn from a proposal that foresees the later intervals, and weighted.
"""

import functools
import math
import warnings

import torch
from torch import Tensor

from ..numerics._special import SQRT_HALF, log_normal_mass, ndtr
from ..numerics._tensors import concrete, piecewise
from ._base import in_chunks
from ._cell_proposal import propose

ERROR = 1e-3
# The standard error that is aimed at, and the one that is refused.
_AIM, _HOPELESS = ERROR / 4, 0.25
# Far from the mass, an error of this share of the log itself is harmless.
_RELATIVE = 1e-6
_SCRAMBLES = 8  # independent point sets, whose spread gives the standard error
_GROWTH = 4
MAX_NUMBERS = 2**24  # points times n, for one cell: a few seconds
_CHUNK = 2**21  # numbers held at once


def log_mass(y: Tensor, tril: Tensor, count: int, most: int) -> Tensor:
    """For y of shape (m, n) and factors of shape (m, n, n), from ``count`` fixed points.

    A cell whose estimate is not yet within `ERROR` gets more points, up to ``most``.
    """
    estimates = _estimates(y, tril, count)
    if not concrete(estimates):
        return _mean(estimates)
    while count * _GROWTH <= most and (rough := _error(estimates) > _AIM).any():
        count *= _GROWTH
        estimates = estimates.index_put((rough,), _estimates(y[rough], tril[rough], count))
    _judge(_error(estimates).max().item())
    return _mean(estimates)


def _estimates(y: Tensor, tril: Tensor, count: int) -> Tensor:
    """One estimate for each cell and point set; NaN where no proposal was found."""
    points = _points(y.shape[-1], count).to(y)
    return in_chunks(functools.partial(_weigh, points), _CHUNK // points.numel(), y, tril)


def _weigh(points: Tensor, y: Tensor, tril: Tensor) -> Tensor:
    offsets, slopes, deviations, usable = propose(y, tril)
    diagonal = tril.diagonal(0, -2, -1)
    halves = 0.5 / (diagonal * deviations)
    # The proposal's mean and the interval's middle are both linear in the earlier coordinates.
    weights = torch.stack([slopes, -tril / diagonal[..., None]], 2)
    starts = torch.stack([offsets, y / diagonal], 2)
    z, total = y.new_zeros(len(y), 0, points.shape[1]), deviations.log().sum(-1, keepdim=True)
    for i, u in enumerate(points):
        mean, middle = torch.baddbmm(starts[:, i, :, None], weights[:, i, :, :i], z).unbind(1)
        deviation, half = deviations[:, i, None], halves[:, i, None]
        middle = (middle - mean) / deviation
        standard = _truncated_quantile(u, middle, half)
        drawn = mean + deviation * standard
        total = total + log_normal_mass(middle, half) + (standard - drawn) * (standard + drawn) / 2
        z = torch.cat([z, drawn[:, None]], 1)
    return _mean(total.unflatten(1, (_SCRAMBLES, -1))).masked_fill(~usable[:, None], math.nan)


def _mean(logs: Tensor) -> Tensor:
    return logs.logsumexp(-1) - math.log(logs.shape[-1])


def _error(estimates: Tensor) -> Tensor:
    estimates = estimates.detach()
    return estimates.std(-1) / math.sqrt(_SCRAMBLES) - _RELATIVE * estimates.mean(-1).abs()


def _judge(error: float) -> None:
    advice = (
        "the covariance is thin against a unit cell. Raise num_points, or use LatticeGaussian or "
        "AutoregressiveLattice"
    )
    if not error <= _HOPELESS:
        raise ValueError(f"log_prob has a standard error over the limit of {_HOPELESS}: {advice}")
    if error > ERROR / 2:
        message = f"log_prob has a standard error of {error:.1g}, and may be off by over {ERROR}"
        warnings.warn(f"{message}: {advice}", RuntimeWarning, stacklevel=2)


@functools.lru_cache(maxsize=4)
def _points(dimension: int, count: int) -> Tensor:
    """Scrambled Sobol points with their mirror images, which make the pmf exactly symmetric."""
    sets = []
    with torch.inference_mode(False):
        for seed in range(_SCRAMBLES):
            engine = torch.quasirandom.SobolEngine(dimension, scramble=True, seed=seed)
            u = engine.draw(max(count // (2 * _SCRAMBLES), 1), dtype=torch.float64)
            u = u.clamp(2**-31, 1 - 2**-31)
            sets += [u, 1 - u]
        return torch.cat(sets).T.contiguous()


def _truncated_quantile(u: Tensor, middle: Tensor, half: Tensor) -> Tensor:
    """The quantile of a standard normal on middle +- half."""

    def bulk(u: Tensor, m: Tensor, h: Tensor) -> Tensor:
        return -torch.special.ndtri(torch.lerp(ndtr(h - m), ndtr(-h - m), u))

    def tail(u: Tensor, m: Tensor, h: Tensor) -> Tensor:
        # The tail is erfcx(x / sqrt 2) exp(-x^2 / 2) / 2, and each pass gains a factor of x^2.
        near, far = (torch.special.erfcx(x * SQRT_HALF) for x in (m - h, m + h))
        level, x = torch.lerp(near, far * (-2 * m * h).exp(), u), m - h
        for _ in range(4):
            x = ((m - h).square() + 2 * (torch.special.erfcx(x * SQRT_HALF) / level).log()).sqrt()
        return x

    sign = torch.ones_like(middle).copysign(middle.detach())
    args = 0.5 + sign * (u - 0.5), sign * middle, half
    return sign * piecewise(
        args[1] > half + 20, args, (tail, (0.5, 30.0, 1.0)), (bulk, (0.5, 0.0, 1.0))
    )
