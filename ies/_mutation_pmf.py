"""The pmf of a reflected step: the sum over every step that folds onto the child."""

import contextlib
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from discrete_lattice import CorrelatedLattice, DoubleGeometric, rotation_matrix

LONGEST_STEP = 2.0**53  # no family draws a longer one
MAX_TERMS = 2**24
MAX_POINTS = 2**18  # of a rotated law, whose pmf is a sum itself
_TERMS_PER_STEP = 64  # always allowed, so that no input is refused for its size alone
_CHUNK = 2**20
_FIRST_REACH = 16  # mean steps. Beyond that, a pmf is trusted to keep falling.
_LOG_ERROR, _LOG_ROTATED_ERROR = math.log(1e-12), math.log(1e-9)  # relative
_LOG_ZERO = -1e300  # stands for -inf in sums, which would make gradients NaN


class Images(NamedTuple):
    """The steps from a parent that end on a child, in each coordinate.

    They are ``direct``, and four series that start at ``nearest`` and move away from zero by
    ``period``: with an even or an odd number of reflections, upward or downward.
    """

    direct: Tensor
    nearest: Tensor
    period: Tensor

    @classmethod
    def between(cls, child: Tensor, parent: Tensor, low: Tensor, high: Tensor) -> "Images":
        """For int64 points within the bounds."""
        direct, period = _difference(child, parent), 2 * (_difference(high, low) + 1)
        down = _difference(low, parent) + _difference(low, child) - 1
        up = _difference(high, parent) + _difference(high, child) + 1
        return cls(direct, torch.stack([direct + period, direct - period, up, down]), period)

    def rounds(self, start: int, stop: int) -> Tensor:
        """So many terms of each series, along the first dimension."""
        count = torch.arange(start, stop).to(self.direct).view(-1, *[1] * self.nearest.dim())
        return (self.nearest + count * self.period * self.nearest.sign()).flatten(0, 1)


def independent(law: Any, mean_l1: Tensor, images: Images) -> Tensor:
    """The log pmf of each coordinate."""
    fixed = images.period == 2  # every step ends on the one value
    images = images._replace(period=images.period.masked_fill(fixed, 2 * LONGEST_STEP))
    total = _score(law, images.direct)
    if type(law) is DoubleGeometric:  # each series is geometric
        ratio = (-(-images.period / law.scale).expm1()).log()
        total = total.logaddexp(_score_images(law, images.nearest) - ratio)
    elif images.nearest.abs().min() <= LONGEST_STEP:
        total = _add_series(law, mean_l1, images, total)
    return _restore(total.masked_fill(fixed, 0))


def _add_series(law: Any, mean_l1: Tensor, images: Images, total: Tensor) -> Tensor:
    """Double the number of terms until the new ones add nothing."""
    start, stop = 0, math.ceil((_FIRST_REACH * mean_l1 / images.period).max().item())
    size = max(_CHUNK // images.nearest.numel(), 1)
    while True:
        _limit(stop * images.nearest.numel(), max(MAX_TERMS, _TERMS_PER_STEP * total.numel()))
        chunks = (images.rounds(i, min(i + size, stop)) for i in range(start, stop, size))
        added = torch.stack([_score_images(law, steps) for steps in chunks]).logsumexp(0)
        total = total.logaddexp(added)
        if ((added <= total + _LOG_ERROR) | (added <= _LOG_ZERO)).all():
            return total
        start, stop = stop, 2 * stop


def _score(law: Any, steps: Tensor) -> Tensor:
    inside = torch.ones_like(steps, dtype=torch.bool)
    with contextlib.suppress(NotImplementedError):  # torch lets a support go undeclared
        if law.support is not None:
            inside = law.support.check(steps)
    scores = law.log_prob(steps.masked_fill(~inside, 0)).double().masked_fill(~inside, _LOG_ZERO)
    if (bad := scores.isnan()).any():
        raise ValueError(
            f"log_prob is out of reach: {type(law).__name__}.log_prob is NaN at a step of "
            f"{steps[bad][0]:.0f}, which reflection could bring to the child"
        )
    return scores.clamp(min=_LOG_ZERO)


def _score_images(law: Any, steps: Tensor) -> Tensor:
    far = steps.abs() > LONGEST_STEP
    return _score(law, steps.masked_fill(far, 0)).masked_fill(far, _LOG_ZERO).logsumexp(0)


def rotated(law: CorrelatedLattice, images: Images) -> Tensor:
    """The log pmf of each vector. A step combines one image of each coordinate."""
    direct = law.log_prob(images.direct).clamp(min=_LOG_ZERO)
    if images.nearest.abs().min() > LONGEST_STEP:
        return _restore(direct)
    # How much may be left out depends on the sum, so a first sum may call for a second. Where
    # nothing is found, the search goes on to the least probability that float64 holds.
    total, left_out = direct, torch.full_like(direct, math.inf)
    for least in (-40.0, _LOG_ZERO):
        found = total.detach()
        wanted = torch.where(found > _LOG_ZERO, found + _LOG_ROTATED_ERROR, -745).clamp(min=least)
        if (wanted >= left_out).all():
            break
        left_out = wanted
        total = _add_combinations(law, images, _reach(law, left_out), direct)
    return _restore(total)


@torch.no_grad()
def _reach(law: CorrelatedLattice, log_mass: Tensor) -> Tensor:
    """For each coordinate, a length. The steps that pass one have at most this mass."""
    n = law.event_shape[0]
    share = log_mass[..., None] - math.log(2 * n)
    radius, k = share.new_full((*log_mass.shape, n), math.inf), 1
    while radius.isinf().any() and k < LONGEST_STEP:
        tail = law.base.log_survival(k).maximum(law.base.log_cdf(-k - 1))
        radius = torch.where(radius.isinf() & (tail <= share), k, radius)
        k += 1 + k // 4
    # Rounding adds up to 1, before the rotation and after it.
    radius = radius.clamp(max=LONGEST_STEP) + 1
    return (rotation_matrix(law.angles).abs() @ radius[..., None])[..., 0] + 1


def _add_combinations(law: Any, images: Images, reach: Tensor, direct: Tensor) -> Tensor:
    rounds = math.ceil((reach / images.period).max().item())
    _limit(rounds * images.nearest.numel(), max(MAX_TERMS, _TERMS_PER_STEP * reach.numel()))
    steps = images.rounds(0, rounds)
    steps = torch.cat([images.direct[None], steps.gather(0, steps.abs().argsort(0))])
    counts = 1 + (steps[1:].abs() <= reach).sum(0)

    # Number each row's combinations in a mixed radix. The first is the direct step.
    sizes = counts.double().prod(-1)
    _limit((sizes.max().item() - 1) * sizes.numel(), MAX_POINTS)
    index = torch.arange(1, int(sizes.max()), device=steps.device).view(-1, *[1] * counts.dim())
    if not len(index):
        return direct
    spare = index >= sizes[..., None]
    choice = (index // (counts.cumprod(-1) // counts) % counts).masked_fill(spare, 0)
    scores = law.log_prob(steps.gather(0, choice)).clamp(min=_LOG_ZERO)
    return direct.logaddexp(scores.masked_fill(spare[..., 0], _LOG_ZERO).logsumexp(0))


def _difference(a: Tensor, b: Tensor) -> Tensor:
    """a - b as float64, taken by halves so that int64 does not overflow."""
    mask = 2**32 - 1
    return ((a >> 32) - (b >> 32)).double() * 2**32 + ((a & mask) - (b & mask)).double()


def _restore(total: Tensor) -> Tensor:
    return total.masked_fill(total <= _LOG_ZERO, -math.inf)


def _limit(terms: float, most: int) -> None:
    if terms > most:
        raise ValueError(
            f"log_prob is out of reach: reflection needs a sum of {terms:.2g} terms, and the limit "
            f"is {most:.2g}. Score fewer rows at once, or use a smaller mean_l1 or wider bounds"
        )
