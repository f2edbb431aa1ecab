"""Named variables. Each numbers its values with one coordinate, and reads that back."""

import dataclasses
import enum
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from .._arguments import LIMIT

# Up to here, float64 logarithms tell neighbouring integers apart with room to spare.
_MAX_LOG_INTEGER = 10**13


@dataclasses.dataclass(frozen=True)
class Integer:
    """A variable that takes the integers ``low``, ``low + step``, ... up to ``high``.

    >>> Integer(16, 100, step=16).high
    96

    :param log: Whether to search by ratios, so that 1 to 10 gets as much attention as 10 to 100.
        Every value can still be reached. It needs ``1 <= low`` and ``high <= 10**13``.
    """

    __module__ = "ies"  # the name under which it is pickled

    low: int
    high: int
    step: int = 1
    log: bool = False

    def __post_init__(self) -> None:
        low, high, step = (_integer(name, getattr(self, name)) for name in ("low", "high", "step"))
        if step < 1:
            raise ValueError(f"step must be at least 1, not {step}")
        if low > high:
            raise ValueError(f"low must be at most high, but {low} > {high}")
        if self.log and (low < 1 or high > _MAX_LOG_INTEGER):
            raise ValueError(
                f"log=True needs 1 <= low and high <= 10**13, not {low}..{high}: "
                "narrow the range, or round a Real"
            )
        if max(-low, high) > LIMIT or (step > 1 and (high - low) // step > LIMIT):
            raise ValueError(f"low and high must be at most 2**60 in size, not {low} and {high}")
        vars(self).update(low=low, high=high - (high - low) % step, step=step, log=bool(self.log))

    @property
    def offset(self) -> int:
        """The value at coordinate 0. A value is ``offset + step * coordinate``."""
        return self.low if self.step > 1 else 0

    @property
    def ends(self) -> tuple[int, int]:
        """The least and greatest coordinate."""
        return self.encode(self.low), self.encode(self.high)

    def decode(self, coordinate: Any) -> int:
        """The value at a coordinate."""
        return self.offset + self.step * int(coordinate)

    def encode(self, value: Any) -> int:
        """The coordinate of a value, or a ``ValueError`` if the variable does not take it."""
        number = _integer("its value", value)
        if not self.low <= number <= self.high or (number - self.low) % self.step:
            raise ValueError(f"{number} is not a value of {self}")
        return (number - self.offset) // self.step


@dataclasses.dataclass(frozen=True)
class Real:
    """A variable that takes any float64 from ``low`` to ``high``, which may be infinite.

    :param log: Whether to search by ratios. It needs finite, positive ends.
    """

    __module__ = "ies"

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        low, high = _real("low", self.low), _real("high", self.high)
        if not low <= high or low == math.inf or high == -math.inf:
            raise ValueError(f"low must be at most high, with a number between: got {low}, {high}")
        if self.log and not (low > 0 and high < math.inf):
            raise ValueError(f"log=True needs finite, positive ends, not {low} and {high}")
        vars(self).update(low=low, high=high, log=bool(self.log))

    @property
    def ends(self) -> tuple[float, float]:
        """The least and greatest coordinate."""
        return self.low, self.high

    def decode(self, coordinate: Any) -> float:
        """The value at a coordinate, which is the same number."""
        return float(coordinate)

    def encode(self, value: Any) -> float:
        """The coordinate of a value, or a ``ValueError`` if the variable does not take it."""
        number = _real("its value", value)
        if not (self.low <= number <= self.high and math.isfinite(number)):
            raise ValueError(f"{number} is not a value of {self}")
        return number


@dataclasses.dataclass(frozen=True, init=False)
class Choice:
    """A variable that takes one of ``values``, which may be any objects.

    >>> Choice(["sgd", "adam", None]) == Choice([None, "adam", "sgd"])
    True

    :param ordered: Whether neighbours in the list are alike, as in a catalogue of sizes. If not,
        no value is nearer to one than to another, and ``values`` is put in a standard order so
        that a seed gives the same run however they were listed.
    """

    __module__ = "ies"

    values: tuple[Any, ...]
    ordered: bool

    def __init__(self, values: Iterable[Any], ordered: bool = False) -> None:
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise TypeError(f"values must be a list, not {values!r}")
        if ordered and isinstance(values, set | frozenset):
            raise TypeError("values must be a list if ordered: a set has no order")
        listed = values.tolist() if isinstance(values, np.ndarray | torch.Tensor) else list(values)
        if not listed:
            raise ValueError("values must hold at least one value")
        if not ordered:
            listed.sort(key=_label)
        vars(self).update(values=tuple(listed), ordered=bool(ordered))
        alike: dict[str, list[Any]] = {}
        for value in listed:
            others = alike.setdefault(_label(value), [])
            if any(_equal(value, other) for other in others):
                raise ValueError(f"values holds {value!r} twice: list each value once")
            others.append(value)

    @property
    def ends(self) -> tuple[int, int]:
        """The least and greatest coordinate."""
        return 0, len(self.values) - 1

    def decode(self, coordinate: Any) -> Any:
        """The value at a coordinate, which is a place in ``values``."""
        return self.values[int(coordinate)]

    def encode(self, value: Any) -> int:
        """The coordinate of a value, or a ``ValueError`` if the variable does not take it."""
        for place, candidate in enumerate(self.values):
            if candidate is value:
                return place
        # True, 1 and 1.0 are equal, and may all be listed: one of the same type goes first.
        label = _label(value)
        for place, candidate in enumerate(self.values):
            if _label(candidate) == label and (_equal(candidate, value) or label == "float nan"):
                return place
        for place, candidate in enumerate(self.values):
            if _equal(candidate, value):
                return place
        raise ValueError(f"{value!r} is not a value of {self}")


def describe(variable: Integer | Real | Choice) -> str:
    """A text that tells variables apart, and is the same in every process."""
    if isinstance(variable, Choice):
        return f"Choice({_label(variable.values)}, ordered={variable.ordered})"
    return repr(variable)


def _label(value: Any) -> str:
    """What can be said of a value that is the same in every process: never its address."""
    if isinstance(value, np.ndarray | np.generic | torch.Tensor):
        value = value.tolist()
    kind = type(value).__name__
    if value is None or isinstance(value, numbers.Number | str | bytes | enum.Enum | torch.dtype):
        return f"{kind} {value!r}"
    if isinstance(value, list | tuple):
        return f"{kind} {[_label(item) for item in value]}"
    if isinstance(value, set | frozenset | dict):
        items = value.items() if isinstance(value, dict) else value
        return f"{kind} {sorted(map(_label, items))}"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return f"{kind} {[_label(getattr(value, f.name)) for f in dataclasses.fields(value)]}"
    return f"{kind} {getattr(value, '__qualname__', getattr(value, '__name__', ''))}"


def _equal(a: Any, b: Any) -> bool:
    if a is b:
        return True
    try:
        return bool(a == b)
    except (ValueError, RuntimeError):  # arrays, which compare entry by entry
        return _label(a) == _label(b)


def _number(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic | torch.Tensor) and not value.ndim:
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, not {value!r}")
    return value


def _real(name: str, value: Any) -> float:
    return float(_number(name, value))


def _integer(name: str, value: Any) -> int:
    number = _number(name, value)
    if number % 1 != 0:
        raise ValueError(f"{name} must be a finite whole number, not {value!r}")
    return int(number)
