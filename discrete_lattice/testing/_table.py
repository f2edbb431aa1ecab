"""A distribution's pmf on the part of the lattice that holds its mass, found from the outside."""

import contextlib
import copy
import math
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

MAX_CELLS = 2**23


def draw(dist: Distribution, count: int, seed: int) -> Tensor:
    """Seeded draws of shape (count, batch, n). The global generator is left as it was."""
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(seed)
        x = dist.sample(torch.Size([count]))
    expected = (count, *dist.batch_shape, *dist.event_shape)
    if x.shape != expected:
        raise AssertionError(f"sampler: draws have shape {tuple(x.shape)}, and not {expected}")
    if (bad := x.double().frac() != 0).any():
        raise AssertionError(f"sampler: drew {x[bad][0].item()}, which is not an integer")
    return x.reshape(count, math.prod(dist.batch_shape), -1)


class Table:
    """A box about each batch member's draws, grown until its rim holds no mass that matters.

    Only ``sample``, ``log_prob`` and ``support`` are used.

    :ivar points: Of shape (cells, batch, n).
    :ivar probs: Of shape (cells, batch).
    """

    def __init__(self, dist: Distribution, tolerance: float | None) -> None:
        self.dist, self._lenient = dist, _without_validation(dist)
        pilot = draw(dist, 2000, seed=1)
        self._dtype = pilot.dtype
        with torch.no_grad():
            coarse = self._lenient.log_prob(pilot[0].view(dist.batch_shape + dist.event_shape))
        if tolerance is None:
            tolerance = max(
                1e-7 if coarse.dtype == torch.float64 else 1e-4, getattr(dist, "_pmf_error", 0)
            )
        self.tolerance = tolerance

        pilot = pilot.double()
        margin = (pilot.amax(0) - pilot.amin(0)).div(8).ceil() + 2
        self.low, high = pilot.amin(0) - margin, pilot.amax(0) + margin
        while True:
            self.sizes = (high - self.low + 1).amax(0).long().tolist()
            if math.prod(self.sizes) * len(self.low) > MAX_CELLS:
                raise ValueError(
                    f"dist is too wide to sum: it needs over {MAX_CELLS:,} values of log_prob. "
                    "Check a smaller scale, batch or dimension, or pass a larger tolerance"
                )
            axes = [torch.arange(size, device=pilot.device) for size in self.sizes]
            self.points = self.low + torch.cartesian_prod(*axes).reshape(-1, 1, len(axes))
            self.probs = self.log_prob(self.points).exp()
            if (bad := self.probs.isnan()).any():
                raise AssertionError(f"normalization: log_prob is NaN at {self.witness(bad)[1]}")
            high = self.points[-1].clone()
            if not self._grow(high):
                return

    def _grow(self, high: Tensor) -> bool:
        grid, grown = self.probs.view(*self.sizes, -1), False
        for axis, size in enumerate(self.sizes):
            layers = grid.movedim(axis, 0).reshape(size, -1, grid.shape[-1]).sum(1)
            rim = max(2, size // 16)
            for end, sign, mass in ((self.low, -1, layers[:rim]), (high, 1, layers[-rim:])):
                heavy = mass.sum(0) > self.tolerance / 300
                end[:, axis] += sign * heavy * (size // 3 + 1)
                grown = grown or bool(heavy.any())
        return grown

    def log_prob(self, points: Tensor) -> Tensor:
        """At points of shape (m, batch, n), and -inf off the declared support."""
        dist = self._lenient
        value = points.reshape(-1, *dist.batch_shape, *dist.event_shape).to(self._dtype)
        inside = torch.ones(points.shape[:2], dtype=torch.bool, device=points.device)
        with contextlib.suppress(NotImplementedError):
            if dist.support is not None:
                inside = dist.support.check(value).reshape(*points.shape[:2], -1).all(-1)
        if not inside.all():  # a point off the support may be a bad index
            known = draw(dist, 1, seed=1)
            value = torch.where(inside[..., None], value.view(points.shape), known).view(
                value.shape
            )
        with torch.no_grad():
            result = dist.log_prob(value)
        if result.shape != (len(points), *dist.batch_shape):
            raise AssertionError(
                f"shapes: log_prob gave {tuple(result.shape)} for values of {tuple(value.shape)}"
            )
        return result.double().reshape(inside.shape).masked_fill(~inside, -math.inf)

    def witness(self, score: Tensor) -> tuple[tuple[int, int], str]:
        """The index and a description of the cell with the greatest score."""
        cell, member = divmod(int(score.double().argmax()), score.shape[1])
        return (cell, member), self.describe(self.points[cell, member], member)

    def describe(self, point: Tensor, member: int) -> str:
        return f"k = {point.long().view(self.dist.event_shape).tolist()}{self.member(member)}"

    def member(self, index: int) -> str:
        where = torch.unravel_index(torch.tensor(index), self.dist.batch_shape or (1,))
        return f" for batch member {tuple(map(int, where))}" if self.dist.batch_shape else ""


def _without_validation(dist: Any) -> Any:
    """A shallow copy that scores a hole in its support rather than raising."""
    dist = copy.copy(dist)
    dist._validate_args = False
    for name, part in _parts(dist):
        vars(dist)[name] = _without_validation(part)
    return dist


def _parts(dist: Distribution) -> Iterator[tuple[str, Distribution]]:
    return (
        (name, part) for name, part in list(vars(dist).items()) if isinstance(part, Distribution)
    )
