"""Laws that are built on another."""

import math
from typing import Any

import torch
from pyro.distributions import constraints
from torch import Tensor
from torch.distributions import Distribution

from ..numerics._arguments import TensorLike, broadcast, promote, require
from ..numerics._tensors import Shape, holds
from ._base import Univariate
from ._law import Law
from ._support import interval


class Wrapper(Univariate):
    """It takes from ``_law`` what it does not change."""

    _law: Univariate

    def _start(self, params: dict[str, Tensor], base: Shape, validate_args: bool | None) -> None:
        batch = broadcast(base=base, **{name: value.shape for name, value in params.items()})
        Law.__init__(self, params, batch, torch.Size(), validate_args)

    @property
    def _smooth(self) -> bool:  # type: ignore[override]
        return self._law._smooth

    def _shape(self) -> torch.Size:
        return torch.broadcast_shapes(super()._shape(), self._law._shape())

    def _is_single(self) -> bool:
        return super()._is_single() and self._law._is_single()

    def _precision(self) -> torch.dtype:
        return self._law._precision()

    def _centre(self) -> Tensor:
        return self._law._centre()

    def _mode(self) -> Tensor:
        return self._law._mode().detach()

    def _knots(self) -> list[Tensor]:
        return self._law._knots()

    def _tail_index(self) -> Tensor | None:
        return self._law._tail_index()


class OfBase(Wrapper):
    """A public wrapper. Its ``_law`` restates the user's ``base``, and is not pickled."""

    base: Distribution

    @staticmethod
    def _restate(base: Distribution) -> Univariate:
        raise NotImplementedError

    @classmethod
    def infer_shapes(cls, **arg_shapes: Any) -> tuple[torch.Size, torch.Size]:
        """The batch and event shapes that arguments of these shapes would give.

        ``base`` is the distribution or its batch shape. Pyro passes ``()`` for any argument that
        is no tensor, which says nothing, so that raises ``NotImplementedError``.
        """
        base = arg_shapes.pop("base", ())
        if not isinstance(base, Distribution) and not len(base):
            raise NotImplementedError(
                f"the shape of {cls.__name__} depends on that of its base: pass the base itself"
            )
        return broadcast(base=getattr(base, "batch_shape", base), **arg_shapes), torch.Size()

    def _name(self) -> str:
        return f"{type(self).__name__}({self._law._name()})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_law"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._law = self._restate(self.base)


class Bounded(OfBase):
    """A wrapper that keeps its base within ``low``..``high``."""

    arg_constraints = {"low": constraints.real, "high": constraints.real}

    # The bounds that were given as Python numbers. A trace can branch on these.
    _numbers: tuple[float | None, float | None] = (None, None)

    def _bound(
        self,
        base: Distribution,
        low: TensorLike | None,
        high: TensorLike | None,
        validate_args: bool | None,
    ) -> None:
        self.base, self._law = base, self._restate(base)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        self._numbers = _number(low), _number(high)
        like = torch.empty(0, dtype=self._law._dtype, device=self._law._device)
        low, high, _ = promote(low=low, high=high, base=like)
        self._start({"low": low, "high": high}, base.batch_shape, validate_args)

    @property
    def has_enumerate_support(self) -> bool:  # type: ignore[override]
        if all(end is not None and abs(end) < math.inf for end in self._numbers):
            return True
        low, high = self._ends()
        return not low.is_meta and holds((high - low).isfinite())

    @constraints.dependent_property(is_discrete=True, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return interval(*map(self._batched, self._ends()))

    def _limits(self) -> tuple[Tensor, Tensor]:
        return self._params["low"].detach().double(), self._params["high"].detach().double()

    def _check(self) -> None:
        low, high = self._limits()
        require((low.frac() == 0) | (low == -math.inf), "low", "an integer or -inf", low)
        require((high.frac() == 0) | (high == math.inf), "high", "an integer or inf", high)
        require(low <= high, "low", "at most high", low)

    def _bounds(self) -> tuple[Tensor, Tensor]:
        limits, ends = self._limits(), self._law._bounds()
        return limits if ends is None else (ends[0].clamp(*limits), ends[1].clamp(*limits))

    def _mode(self) -> Tensor:
        return super()._mode().clamp(*self._limits())


def _number(value: TensorLike) -> float | None:
    return float(value) if isinstance(value, (int, float)) else None
