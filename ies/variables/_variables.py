"""Users' points, and the rows of numbers that stand for them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from .._arguments import LIMIT, MIXED_LIMIT, as_integers, per_variable, to_numpy
from ._bounds import mixed_bounds
from ._kinds import Choice, Integer, Real, describe


class Variables:
    """The variables of a search. A point is held as a *row*, with one number for each variable.

    Rows and points correspond one to one. A number is the variable's own value, except that a
    :class:`~ies.Choice` or an :class:`~ies.Integer` with a step is counted from 0.

    >>> variables = Variables(space={"width": Integer(16, 64, step=16), "rate": Real(0, 1)})
    >>> variables.encode({"width": 48, "rate": 0.25}).tolist()
    [2.0, 0.25]
    >>> variables.export(variables.high)
    {'width': 64, 'rate': 1.0}

    :param x0: The first point: a vector, or a dict if there is a ``space``. It may be left out if
        every variable has two finite bounds.
    :param bounds: One ``(low, high)`` per variable, or a SciPy ``Bounds``. Ends are included, and
        may be None, infinite or equal.
    :param integrality: True for each integer variable and false for each real one, as in SciPy. By
        default all are integers.
    :param space: A dict of :class:`~ies.Integer`, :class:`~ies.Real` and :class:`~ies.Choice`, in
        place of ``bounds`` and ``integrality``.
    :param unordered: Without a ``space``: true for each integer whose values are mere labels.

    :ivar x0: The first point's row; if ``has_x0`` is false, the middle of the box.
    :ivar low: With ``high``, the ends of a row's numbers. An integer with no bound has 2**60, or
        2**53 - 1 beside reals; ``is_bounded`` marks the variables with two bounds.
    :ivar dtype: Of rows: float64 if any variable is real, else int64.
    :ivar is_real: A mask, as are ``is_log`` and ``is_category``. A category is an unordered choice
        of three or more values: two values have no order to get wrong.
    :ivar free: The indices of the variables that have more than one value.
    :ivar volume: The number of points; inf if a real variable is free.
    """

    __module__ = "ies.variables"  # the name under which it is pickled

    def __init__(
        self,
        x0: Any = None,
        *,
        bounds: Any = None,
        integrality: Any = None,
        space: Any = None,
        unordered: Any = False,
    ) -> None:
        self.device = x0.device if isinstance(x0, torch.Tensor) else None
        self.has_x0 = x0 is not None
        self.space: dict[Any, Integer | Real | Choice] | None = None
        if space is None:
            if isinstance(x0, Mapping):
                raise ValueError("x0 is a dict, so space must say what values each name takes")
            self.low, self.high, self.is_real = mixed_bounds(bounds, integrality, _length(x0))
            self.is_log = np.zeros(len(self.low), bool)
            unordered = per_variable("unordered", to_numpy(unordered) != 0, len(self.low))
        elif bounds is not None or integrality is not None:
            raise ValueError("space holds the bounds and kinds: leave out bounds and integrality")
        else:
            self._read_space(space)
            unordered = [isinstance(kind, Choice) and not kind.ordered for kind in space.values()]

        self.dtype = self.low.dtype
        limit = np.where(self.is_real, math.inf, MIXED_LIMIT) if self.is_real.any() else LIMIT
        self.is_bounded = (self.low > -limit) & (self.high < limit)
        if (unordered & (self.is_real | ~self.is_bounded)).any():
            raise ValueError("unordered must mark integer variables with two bounds only")
        self.is_category = unordered & (self.high >= self.low + 2)
        self.free = np.flatnonzero(self.low < self.high)
        self.x0 = self._middle() if x0 is None else self.encode(x0, "x0")
        if self.x0.ndim != 1:
            raise ValueError("x0 must be one point, not a list of them")

    def __len__(self) -> int:
        return len(self.low)

    def __getstate__(self) -> dict[str, Any]:
        # As the constructor's arguments, which every later release takes.
        arguments: dict[str, Any] = {"space": self.space}
        if self.space is None:
            bounds = np.stack([self.low, self.high], 1)
            arguments.update(bounds=bounds, integrality=~self.is_real, unordered=self.is_category)
        return {**arguments, "x0": self.export(self.x0) if self.has_x0 else None}

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        Variables.__init__(self, **arguments)

    @property
    def volume(self) -> float:
        if self.is_real[self.free].any():
            return math.inf
        return math.prod(int(self.high[i]) - int(self.low[i]) + 1 for i in self.free)

    def name(self, index: int) -> str:
        """What a message calls a variable."""
        return f"x[{index}]" if self.space is None else repr(list(self.space)[index])

    def describe(self) -> list[str]:
        """Each variable as a text that is the same in every process."""
        if self.space is not None:
            return [f"{name!r}: {describe(kind)}" for name, kind in self.space.items()]
        kinds = np.select([self.is_real, self.is_category], ["real", "category"], "integer")
        return [f"{kind} {low}..{high}" for kind, low, high in zip(kinds, self.low, self.high)]

    def export(self, rows: np.ndarray) -> Any:
        """One row or many as users see them: a new array or tensor, a dict, or a list of dicts."""
        if self.space is None:
            return rows.copy() if self.device is None else torch.tensor(rows, device=self.device)
        if rows.ndim == 2:
            return [self.export(row) for row in rows]
        named = zip(self.space.items(), rows.tolist())
        return {name: kind.decode(number) for (name, kind), number in named}

    def encode(self, points: Any, name: str = "x", *, check_bounds: bool = True) -> np.ndarray:
        """The row of a point, or the rows of many. A ``ValueError`` calls a bad one ``name``."""
        if self.space is not None:
            if isinstance(points, Mapping):
                return np.array(self._encode_named(points, name), self.dtype)
            if not isinstance(points, list | tuple | np.ndarray):
                raise ValueError(f"{name} must be a dict with the keys of space, not {points!r}")
            listed = [self._encode_named(point, name) for point in points]
            return np.array(listed, self.dtype).reshape(-1, len(self))
        rows = to_numpy(points)
        if rows.shape == (0,):
            rows = rows.reshape(0, len(self))
        if rows.ndim not in (1, 2) or rows.shape[-1] != len(self):
            raise ValueError(
                f"{name} must have {len(self)} numbers for each point, but has shape {rows.shape}"
            )
        rows = self._as_mixed(rows, name) if self.is_real.any() else as_integers(name, rows)
        if check_bounds and (outside := (rows < self.low) | (rows > self.high)).any():
            place = np.argwhere(outside)[0]
            raise ValueError(
                f"{name}{place.tolist()} = {rows[tuple(place)]} must lie in bounds, "
                f"{self.low[place[-1]]}..{self.high[place[-1]]}"
            )
        return rows

    def _as_mixed(self, rows: np.ndarray, name: str) -> np.ndarray:
        if rows.dtype.kind not in "biuf" or not np.isfinite(rows).all():
            raise ValueError(f"{name} must hold finite numbers, not {rows}")
        integers = as_integers(f"{name}, where integrality is true,", rows[..., ~self.is_real])
        if (abs(integers) > MIXED_LIMIT).any():
            raise ValueError(f"{name} must hold integers below 2**53 in size, beside reals")
        return rows.astype(np.float64) + 0.0  # -0.0 and 0.0 are one point

    def _encode_named(self, point: Any, name: str) -> list[Any]:
        space = self.space or {}
        if not isinstance(point, Mapping) or point.keys() != space.keys():
            raise ValueError(f"{name} must be a dict with the keys {list(space)}, not {point!r}")
        row = []
        for key, kind in space.items():
            try:
                row.append(kind.encode(point[key]) + 0)
            except ValueError as error:
                raise ValueError(f"{name}[{key!r}]: {error}") from None
        return row

    def _read_space(self, space: Any) -> None:
        if not isinstance(space, Mapping) or not space:
            raise ValueError(f"space must be a non-empty dict of named variables, not {space!r}")
        self.space = dict(space)
        mixed = any(isinstance(kind, Real) for kind in space.values())
        for name, kind in space.items():
            if not isinstance(kind, Integer | Real | Choice):
                raise TypeError(f"space[{name!r}] must be an Integer, Real or Choice, not {kind!r}")
            if mixed and isinstance(kind, Integer) and max(map(abs, kind.ends)) > MIXED_LIMIT:
                raise ValueError(
                    f"space[{name!r}] reaches 2**53, the limit beside reals: narrow it"
                )
        kinds = list(space.values())
        ends = np.array([kind.ends for kind in kinds], np.float64 if mixed else np.int64)
        self.low, self.high = ends.T.copy()
        self.is_real = np.array([isinstance(kind, Real) for kind in kinds])
        self.is_log = np.array([not isinstance(kind, Choice) and kind.log for kind in kinds])

    def _middle(self) -> np.ndarray:
        if not self.is_bounded.all():
            name = self.name(int(self.is_bounded.argmin()))
            raise ValueError(
                f"x0 is needed, since {name} lacks a bound within 2**60: give x0, or both bounds"
            )
        middle = (self.low + self.high) // 2
        if self.is_real.any():
            middle = np.where(self.is_real, self.low / 2 + self.high / 2, middle)
        for i, kind in enumerate((self.space or {}).values()):
            if isinstance(kind, Real) and kind.log:
                middle[i] = math.sqrt(kind.low) * math.sqrt(kind.high)
            elif isinstance(kind, Integer) and kind.log:
                middle[i] = round((math.sqrt(kind.low * kind.high) - kind.offset) / kind.step)
        return middle.clip(self.low, self.high) + 0


def _length(x0: Any) -> int | None:
    if x0 is None:
        return None
    shape = to_numpy(x0).shape
    if len(shape) != 1 or not shape[0]:
        raise ValueError(f"x0 must be a non-empty vector, but has shape {shape}")
    return shape[0]
