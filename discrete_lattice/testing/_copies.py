"""Copies of anybody's distribution, made without knowing its constructor."""

import copy
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from torch import Tensor
from torch.distributions import Distribution, Transform

Convert = Callable[[Any, str, Tensor], Tensor]


def rebuild(dist: Distribution, convert: Convert = lambda owner, name, tensor: tensor) -> Any:
    """A copy without validation, in which each tensor is ``convert(owner, name, tensor)``."""
    copies: dict[int, Any] = {}

    def visit(owner: Any, name: str, value: Any) -> Any:
        if isinstance(value, Tensor):
            return convert(owner, name, value)
        if type(value) is dict:
            return {key: visit(owner, key, item) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(visit(owner, name, item) for item in value)
        if isinstance(owner, Transform) and isinstance(value, weakref.ref):
            return None  # the original's inverse
        if not isinstance(value, Distribution | Transform):
            return value
        if id(value) not in copies:
            copies[id(value)] = new = copy.copy(value)
            vars(new).update(visit(value, name, dict(vars(value))))
            if isinstance(new, Distribution):
                new._validate_args = False
        return copies[id(value)]

    return visit(None, "", dist)


def widen(tensor: Tensor) -> Tensor:
    return tensor.double() if tensor.is_floating_point() else tensor


def parts(dist: Distribution) -> Iterator[Distribution]:
    """The distribution, and those that it is made of."""
    yield dist
    for part in vars(dist).values():
        if isinstance(part, Distribution):
            yield from parts(part)
