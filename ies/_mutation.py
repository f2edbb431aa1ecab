import contextlib
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor

from discrete_lattice import (
    CorrelatedLattice,
    DiscreteUniform,
    DoubleGeometric,
    RoundedNormal,
    ShiftedBinomial,
    rotate_int,
)

from . import _mutation_pmf
from ._arguments import LIMIT
from .variables._bounds import parse_bounds, reflect

Family = type[Any]  # a distribution with the class method `from_mean_l1`

# The paper's families. Each also names three search methods, so others are passed as classes.
FAMILIES: dict[str, Family] = {
    "dg": DoubleGeometric,
    "tn": RoundedNormal,
    "sb": ShiftedBinomial,
    "du": DiscreteUniform,
}

_VERSION = 1  # of the pickle. The first release's has none.
_INT64_MAX = 2**63 - 1
_MAX_SCORED_STEP = 2.0**46  # with a greater mean, steps pass 2**53 and are not exact


def check_family(family: Any) -> Family:
    family = FAMILIES.get(family, family) if isinstance(family, str) else family
    if not hasattr(family, "from_mean_l1"):
        raise ValueError(f"family must be a class such as DoubleGeometric, or 'dg', not {family!r}")
    return family


class Mutation:
    """Add a random integer step to each vector of a tensor of integers.

    The result has the input's shape, dtype and device. The dtype may be an integer one, bool, or a
    floating one. A step that would leave the bounds, or the integers that the dtype holds without
    a gap, is reflected back; an input outside the bounds is first moved onto them.

    >>> mutate = Mutation(2.0, bounds=[(0, 9)] * 3)
    >>> child = mutate(torch.zeros(100, 3, dtype=torch.uint8))
    >>> child.dtype, bool(child.max() <= 9)
    (torch.uint8, True)

    :param mean_l1: The mean step per coordinate, before any rotation or reflection: a number, or a
        tensor that broadcasts to the input. One that requires grad is not copied, so an optimiser
        can update it in place.
    :param family: A distribution class with ``from_mean_l1``, of ``discrete_lattice`` or your own.
    :param angles: If given, steps are drawn from ``CorrelatedLattice``. Shared, or one set a row.
    :param bounds: One ``(low, high)`` for all variables, one for each, or a SciPy ``Bounds``.
        Ends are included, and may be None or infinite.
    """

    __module__ = "ies"  # the name under which it is pickled

    def __init__(
        self,
        mean_l1: Any,
        family: Family | str = DoubleGeometric,
        angles: Any = None,
        bounds: Any = None,
    ) -> None:
        self._family, self._mean_l1 = check_family(family), _hold(mean_l1)
        self._angles = None if angles is None else _hold(angles)
        self._low, self._high = map(torch.tensor, parse_bounds(bounds, limit=_INT64_MAX))
        self._store_law()

    def __call__(self, x: Tensor, generator: Generator | None = None) -> Tensor:
        """Return mutated copies of ``x``, of shape ``(..., n)``."""
        rows = _integers("x", x)
        low, high = self._ends("x", rows, x.dtype)
        start = rows.clamp(low, high)
        # The room on each side, capped so that nothing overflows. No step is that long.
        below = start - low.maximum(start.clamp(min=LIMIT - 2**63) - LIMIT)
        above = high.minimum(start.clamp(max=_INT64_MAX - LIMIT) + LIMIT) - start
        child = start + reflect(self._steps(rows, generator), below, above)
        return child.to(x.dtype).view(x.shape)

    def log_prob(self, child: Tensor, parent: Tensor) -> Tensor:
        """The log of the probability that ``self(parent)`` is ``child``, with reflection counted.

        The two broadcast to ``(..., n)``, and the result is float64, of shape ``(...)``. It is
        differentiable in ``mean_l1`` if the family is. Where the sum over reflections, or the pmf
        of a rotated step, would take too long, this raises a ``ValueError``.

        >>> flip = Mutation(0.75)
        >>> flip.log_prob(torch.tensor([[False], [True]]), torch.tensor([False])).exp()
        tensor([0.7000, 0.3000], dtype=torch.float64)
        """
        end, start = _integers("child", child), _integers("parent", parent)
        if end.shape[-1] != start.shape[-1] or not _broadcast(end.shape, start.shape):
            raise ValueError(
                f"child and parent must broadcast, with one length in their last dimension, "
                f"but have the shapes {tuple(child.shape)} and {tuple(parent.shape)}"
            )
        end, start = torch.broadcast_tensors(end, start)
        low, high = self._ends("parent", start, parent.dtype)
        if not start.numel() or start.is_meta:
            return start.new_zeros(start.shape[:-1], dtype=torch.float64)
        mean_l1 = self._mean_l1.to(start.device, torch.float64)
        if mean_l1.max() > _MAX_SCORED_STEP:
            raise ValueError("log_prob is out of reach: mean_l1 must be at most 2**46")

        law = self._step_law(mean_l1)
        images = _mutation_pmf.Images.between(
            end.clamp(low, high), start.clamp(low, high), low, high
        )
        if self._angles is None:
            result = _mutation_pmf.independent(law, mean_l1, images).sum(-1)
        elif joint := self._rotated(law, torch.Size([*mean_l1.shape[:-1], start.shape[-1]])):
            result = _mutation_pmf.rotated(joint, images)
        else:
            raise ValueError(
                f"log_prob is out of reach for rotated steps of {self._family.__name__}: derive "
                "it from discrete_lattice.IntegerDistribution, or leave out angles"
            )
        return result.masked_fill(((end < low) | (end > high)).any(-1), -math.inf)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_law"}
        for name in ("_mean_l1", "_angles"):
            if state[name] is not None and not state[name].is_leaf:  # a graph cannot be stored
                state[name] = state[name].detach()
        return {**state, "version": _VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (version := vars(self).pop("version", 0)) > _VERSION:
            raise ValueError(
                f"this Mutation was stored in version {version} of its format, and this release "
                f"reads up to {_VERSION}: upgrade discrete-lattice"
            )
        self._store_law()

    def _ends(self, name: str, x: Tensor, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
        """Where steps from x are reflected, once its shape is known to suit the arguments."""
        if len(self._low) not in (1, x.shape[-1]):
            raise ValueError(
                f"bounds has {len(self._low)} pairs, but {name} has shape {tuple(x.shape)}"
            )
        shapes: dict[str, tuple[int, ...]] = {"mean_l1": self._mean_l1.shape}
        if self._angles is not None:
            shapes["angles"] = (*self._angles.shape[:-1], 1)
        for argument, shape in shapes.items():
            if _broadcast(shape, x.shape) != x.shape:
                raise ValueError(
                    f"{argument} does not broadcast to {name}, of shape {tuple(x.shape)}"
                )
        least, most = _range(dtype)
        low, high = self._low.clamp(min=least), self._high.clamp(max=most)
        if (low > high).any():
            raise ValueError(
                f"bounds lie outside the range of {dtype}: use a wider dtype for {name}"
            )
        return low.to(x.device), high.to(x.device)

    def _build(self, mean_l1: Tensor) -> Any:
        if not mean_l1.is_meta and not (ok := mean_l1.isfinite() & (mean_l1 > 0)).all():
            raise ValueError(f"mean_l1 must be positive and finite, but got {mean_l1[~ok][0]}")
        build = self._family.from_mean_l1
        options = {"validate_args": True} if _takes(build, "validate_args") else {}
        law = build(mean_l1.double(), **options)
        law._validate_args = False  # steps off its support are scored too
        return law

    def _store_law(self) -> None:
        """Check ``mean_l1``, and keep its law unless it is being learned."""
        law = self._build(self._mean_l1.detach())
        self._law = None if self._mean_l1.requires_grad else law

    def _step_law(self, mean_l1: Tensor) -> Any:
        stale = self._law is None or mean_l1 is not self._mean_l1
        return self._build(mean_l1) if stale else self._law

    def _rotated(self, law: Any, shape: torch.Size) -> CorrelatedLattice | None:
        """The law of rotated steps. None without angles, or if the family has not our base."""
        if self._angles is None:
            return None
        with contextlib.suppress(TypeError, NotImplementedError):
            return CorrelatedLattice(law.expand(shape), self._angles, validate_args=False)
        return None

    def _steps(self, x: Tensor, generator: Generator | None) -> Tensor:
        mean_l1 = self._mean_l1.to(x.device)
        law = self._step_law(mean_l1)
        if joint := self._rotated(law, x.shape):
            return joint.sample(generator=generator).long()
        try:
            law = law.expand(x.shape)
        except NotImplementedError:
            law = self._build(mean_l1.expand(x.shape))
        steps = _sample(law, generator).long()
        return steps if self._angles is None else rotate_int(steps, self._angles)


def _sample(law: Any, generator: Generator | None) -> Tensor:
    if generator is None:
        return law.sample(torch.Size())
    if _takes(type(law).sample, "generator"):
        return law.sample(torch.Size(), generator=generator)
    # torch's own `sample` knows only the global generator, which is seeded and then put back.
    seed = int(torch.randint(2**62, (), generator=generator, device=generator.device))
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        return law.sample(torch.Size())


@functools.lru_cache(maxsize=64)
def _takes(function: Callable[..., Any], name: str) -> bool:
    return name in inspect.signature(function).parameters


def _hold(value: Any) -> Tensor:
    if isinstance(value, Tensor) and value.requires_grad:
        return value
    value = value.copy() if isinstance(value, np.ndarray) else value  # it may be a reversed view
    return torch.as_tensor(value, dtype=torch.float64).clone()


def _broadcast(a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...] | None:
    try:
        return np.broadcast_shapes(a, b)
    except ValueError:
        return None


def _range(dtype: torch.dtype) -> tuple[int, int]:
    """The integers that a dtype holds without a gap, as far as int64 goes."""
    if dtype == torch.bool:
        return 0, 1
    if dtype.is_floating_point:
        most = int(2 / torch.finfo(dtype).eps)
        return -most, most
    return torch.iinfo(dtype).min, min(torch.iinfo(dtype).max, _INT64_MAX)


def _integers(name: str, x: Any) -> Tensor:
    """As int64, with at least one dimension."""
    if not isinstance(x, Tensor) or x.is_complex():
        found = x.dtype if isinstance(x, Tensor) else type(x).__name__
        raise TypeError(
            f"{name} must be an integer tensor, not {found}: use torch.as_tensor({name}).long()"
        )
    rows = torch.atleast_1d(x.detach())
    if x.is_floating_point() and not x.is_meta:
        rows, most = rows.double(), _range(x.dtype)[1]
        if not (ok := (rows.frac() == 0) & (rows.abs() <= most)).all():
            raise ValueError(
                f"{name} must hold integers, which in {x.dtype} are at most {most} in size, but "
                f"holds {rows[~ok][0].item()}: round it, or use an integer tensor"
            )
    rows = rows.long()
    if x.dtype == torch.uint64 and not x.is_meta and (rows < 0).any():
        raise ValueError(
            f"{name} must be below 2**63, but holds {rows[rows < 0][0].item() + 2**64}: "
            "subtract an offset, so that it fits int64"
        )
    return rows
