"""A distribution's pmf on the part of the lattice that holds its mass, found from the outside."""

import contextlib
import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from . import _support
from ._copies import rebuild
from ._floors import find_floor

MAX_CELLS = 2**23
# Boxes up to these sizes cost little, and are grown farther than the sum of the pmf alone needs.
CHEAP_SCALAR_CELLS, CHEAP_VECTOR_CELLS = 2**17, 2**12
# What lies beyond the box is taken to be at most this many times what lies in its rim. That holds
# for terms that fall as slowly as k ** -1.1.
BEYOND_RIM = 150
_LEAST_MARGIN = 2  # of a box about the draws, so that its rim starts beyond them


class TooWide(ValueError):
    def __init__(self) -> None:
        super().__init__(
            f"dist is too wide to sum: it needs over {MAX_CELLS:,} values of log_prob. "
            "Check a smaller scale, batch or dimension, or pass a larger tolerance"
        )


def draw(dist: Distribution, shape: tuple[int, ...], seed: int, check: str = "sampler") -> Tensor:
    """Seeded draws of shape (count, batch, n). The global generator is left as it was."""
    with torch.random.fork_rng(), torch.no_grad():
        torch.manual_seed(seed)
        x = dist.sample(torch.Size(shape)).detach()
    expected = (*shape, *dist.batch_shape, *dist.event_shape)
    if x.shape != expected:
        raise AssertionError(f"{check}: draws have shape {tuple(x.shape)}, and not {expected}")
    if (bad := x.double().frac() != 0).any():
        raise AssertionError(f"{check}: drew {x[bad][0].item()}, which is not an integer")
    return x.reshape(math.prod(shape), math.prod(dist.batch_shape), -1)


def pilot_draws(dist: Distribution) -> Tensor:
    """Points from which to look for the mass: draws, or the mean of a law that has no sampler."""
    for shape in ((2000,), ()):
        with contextlib.suppress(NotImplementedError):
            return draw(dist, shape, seed=1)
    return dist.mean.detach().round().reshape(1, math.prod(dist.batch_shape), -1)


class Table:
    """A box about each batch member's draws, grown until its rim holds no mass that matters.

    Vectors that can be listed need no box: by ``enumerate_support``, as counts with one total, or
    as all that lie between near bounds.

    :ivar points: Of shape (cells, batch, n). Those of a scalar law are consecutive.
    :ivar log_probs: Of shape (cells, batch), as is ``probs``.
    :ivar rim: Of shape (cells,): whether a cell is in the outer part of the box.
    :ivar floor: Where the pmf stops falling, in words, if it does.
    :ivar known: A point of the support, of shape (batch, n): the first of the draws ``pilot``.
    :ivar dist: A copy without validation, so that ``original`` stays as it was, caches and all.
    :ivar dtype: That of the draws. ``precision`` is that of ``log_prob``.
    """

    def __init__(self, dist: Distribution, tolerance: float | None) -> None:
        if isinstance(dist, type) or not hasattr(dist, "log_prob"):
            raise TypeError(f"dist must be an instance of a torch distribution, not {dist!r}")
        if tolerance is not None and not tolerance >= 0:
            raise ValueError(f"tolerance must be a number of at least 0, not {tolerance}")
        self.original, self.dist = dist, rebuild(dist)
        pilot = pilot_draws(self.dist)
        self.dtype, self.device = pilot.dtype, pilot.device
        self.pilot = pilot = pilot.double()
        self.known, self._totals = pilot[0], _support.fixed_totals(self.dist, pilot)
        with torch.no_grad():
            self.precision = self.dist.log_prob(self.values(pilot[:1])).dtype
        if tolerance is None:
            rounding = 1e-7 if self.precision == torch.float64 else 1e-4
            tolerance = max(rounding, getattr(dist, "_pmf_error", 0))
        self.tolerance = tolerance
        listed = self._list()
        self.floor = find_floor(self, "log_prob") if listed is None else None
        if listed is None:
            self._fill_box(pilot)
        else:
            self._fill(listed)
            self.rim = listed.new_zeros(len(listed), dtype=torch.bool)

    def _list(self) -> Tensor | None:
        dist, (members, n) = self.dist, self.known.shape
        if self._totals is not None and len(dist.event_shape) == 1:
            total = int(self._totals.max())
            if (self._totals == total).all():
                if math.comb(total + n - 1, total) * members > MAX_CELLS:
                    raise TooWide
                return _support.compositions(total, n, self.device)[:, None].expand(-1, members, n)
        if dist.event_shape and dist.has_enumerate_support:
            return dist.enumerate_support().double().reshape(-1, members, n)
        low, high = _support.common_range(dist)
        spans = (self.pilot.amax(0) - self.pilot.amin(0)).amax(0) + 1 + 2 * _LEAST_MARGIN
        if n > 1 and ((high - low + 1) / spans).prod() <= 1:  # no larger than the first box
            if int(high - low + 1) ** n * members > MAX_CELLS:
                raise TooWide
            axis = torch.arange(low, high + 1, dtype=torch.float64, device=self.device)
            return torch.cartesian_prod(*[axis] * n)[:, None].expand(-1, members, n)
        return None

    def _fill(self, points: Tensor) -> None:
        self.points, self.log_probs = points, self.log_prob(points)
        self.probs = self.log_probs.exp()
        if (bad := self.probs.isnan()).any():
            raise AssertionError(f"normalization: log_prob is NaN at {self.witness(bad)[1]}")

    def _fill_box(self, pilot: Tensor) -> None:
        margin = (pilot.amax(0) - pilot.amin(0)).div(8).ceil() + _LEAST_MARGIN
        low, high = pilot.amin(0) - margin, pilot.amax(0) + margin
        if not self.dist.event_shape:  # an end may hold mass that is too rare to be drawn
            first, last = _support.ends(self.dist, self.device)
            reach = CHEAP_SCALAR_CELLS // (8 * len(low))
            low = torch.where(low - first <= reach, low.minimum(first), low)
            high = torch.where(last - high <= reach, high.maximum(last), high)
        while True:
            sizes = (high - low + 1).amax(0).long().tolist()
            if self.floor and math.prod(sizes) * len(low) > MAX_CELLS // 16:
                raise AssertionError(f"normalization: {self.floor}")  # no box would be enough
            if math.prod(sizes) * len(low) > MAX_CELLS:
                raise TooWide
            axes = [torch.arange(size, device=self.device) for size in sizes]
            offsets = torch.cartesian_prod(*axes).reshape(-1, 1, len(axes))
            self._fill(low + offsets)
            high = self.points[-1].clone()
            if not self._grow(sizes, low, high):
                break
        depths = torch.tensor([_rim_depth(size) for size in sizes], device=self.device)
        self.rim = (offsets.minimum(offsets[-1] - offsets) < depths).any(-1)[:, 0]

    def _grow(self, sizes: list[int], low: Tensor, high: Tensor) -> bool:
        """Move out, in place, each end that may hide mass. Return whether any did."""
        # One round can nearly double each side.
        cheap = (CHEAP_VECTOR_CELLS if self.dist.event_shape else CHEAP_SCALAR_CELLS) >> len(sizes)
        grid, grown = self.probs.view(*sizes, -1), False
        ample = self.probs.numel() <= cheap and not self.floor
        negligible = self.tolerance / (2 * BEYOND_RIM)
        # Mass that is missing may lie past an empty rim, as on a thin ridge. In float32 it cannot
        # be told from rounding.
        missing = (1 - self.probs.sum(0) > negligible) & (ample and self.precision == torch.float64)
        for axis, size in enumerate(sizes):
            layers = grid.movedim(axis, 0).reshape(size, -1, grid.shape[-1]).sum(1)
            # The variance needs more of a tail than the mass does.
            if ample:
                k = torch.arange(size, device=self.device)[:, None]
                squares = layers * (k - (layers * k).sum(0) / layers.sum(0)).square()
                layers = layers.fmax(squares / squares.sum(0).clamp(min=1))
            rim = _rim_depth(size)
            for end, sign, mass in ((low, -1, layers[:rim]), (high, 1, layers[-rim:])):
                heavy = (mass.sum(0) > negligible) | missing
                end[:, axis] += sign * heavy * (size // 3 + 1)
                grown = grown or bool(heavy.any())
        return grown

    def values(self, points: Tensor) -> Tensor:
        """Points of shape (m, batch, n), as the distribution takes them."""
        return points.reshape(-1, *self.dist.batch_shape, *self.dist.event_shape).to(self.dtype)

    def inside(self, points: Tensor) -> Tensor:
        """Whether each point is in the declared support, and in the range of the draws' dtype."""
        value, support = self.values(points), _support.declared(self.dist)
        tests = [value.double() == points.reshape(value.shape)]
        if support is not None:
            ok = support.check(value)
            tests.append(ok if ok.dim() else ok.expand(value.shape))
        if self._totals is not None:
            tests.append(value.sum(-1) == self._totals)
        return torch.stack([ok.reshape(*points.shape[:2], -1).all(-1) for ok in tests]).all(0)

    def call(self, name: str, points: Tensor, outside: float) -> Tensor:
        """A method's answers at points of shape (m, batch, n), and ``outside`` off the support."""
        inside = self.inside(points)
        # A point off the support may be a bad index.
        value = self.values(torch.where(inside[..., None], points, self.known))
        with torch.no_grad():
            result = getattr(self.dist, name)(value)
        if result.shape != (len(points), *self.dist.batch_shape):
            raise AssertionError(
                f"shapes: {name} gave {tuple(result.shape)} for values of {tuple(value.shape)}"
            )
        return result.double().reshape(inside.shape).masked_fill(~inside, outside)

    def log_prob(self, points: Tensor) -> Tensor:
        return self.call("log_prob", points, -math.inf)

    def expect(self, terms: Tensor) -> tuple[Tensor, Tensor]:
        """The mean of terms of shape (cells, batch, m), and the most that the box leaves out."""
        weighted = (self.probs[..., None] * terms).masked_fill(self.probs[..., None] == 0, 0)
        return weighted.sum(0), BEYOND_RIM * weighted[self.rim].abs().sum(0)

    def find(self, points: Tensor, member: int) -> Tensor:
        """The cell of each of one member's points, of shape (m, n), or -1."""
        cells = self.points[:, member]
        if self.dist.event_shape:
            # Sorted by a hash; the products are meant to overflow.
            mix = torch.randint(2**62, cells.shape[1:], generator=torch.Generator().manual_seed(0))
            own, asked = ((x.long() * mix.to(self.device)).sum(-1) for x in (cells, points))
            own, order = own.sort()
            index = order[torch.searchsorted(own, asked).clamp(max=len(cells) - 1)]
        else:
            index = (points - cells[0])[:, 0].clamp(0, len(cells) - 1).long()
        return index.masked_fill((cells[index] != points).any(-1), -1)

    def count(self, points: Tensor, member: int) -> Tensor:
        """How many of one member's points fall in each cell."""
        return (self.find(points, member) + 1).bincount(minlength=len(self.points) + 1)[1:]

    def landmarks(self, count: int) -> Tensor:
        """Cells with mass, of shape (count, batch): even quantiles, from the first to the last."""
        total, possible = self.probs.cumsum(0).T.contiguous(), (self.probs > 0).long()
        levels = torch.linspace(0, 1, count, dtype=torch.float64, device=self.device)
        cells = torch.searchsorted(total, levels * total[:, -1:]).T
        cells[0], cells[-1] = possible.argmax(0), len(possible) - 1 - possible.flip(0).argmax(0)
        return cells

    def at(self, cells: Tensor) -> Tensor:
        """The points of cells of shape (m, batch)."""
        return self.points.take_along_dim(cells[..., None], 0)

    def witness(self, score: Tensor, points: Any = None) -> tuple[tuple[int, int], str]:
        """The index and a description of the point, by default a cell, with the greatest score."""
        row, member = divmod(int(score.double().argmax()), score.shape[1])
        point = (self.points if points is None else points)[row, member]
        return (row, member), self.describe(point, member)

    def describe(self, point: Tensor, member: int) -> str:
        return f"k = {point.long().view(self.dist.event_shape).tolist()}{self.member(member)}"

    def member(self, index: int) -> str:
        shape = self.dist.batch_shape
        return f" for batch member {position(index, shape)}" if shape else ""


def position(index: int, shape: torch.Size) -> tuple[int, ...]:
    return tuple(map(int, torch.unravel_index(torch.tensor(index), shape)))


def _rim_depth(size: int) -> int:
    return max(2, size // 16)
