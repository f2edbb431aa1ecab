"""From ``method`` to a strategy, and the region in which that searches."""

import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..strategies import METHODS, Strategy
from ..variables import Variables


def build(
    method: Any,
    variables: Variables,
    step: Any,
    seed: int | None,
    options: dict[str, Any],
    given: tuple[Any, Any] | None = None,
) -> Strategy:
    """The strategy for a name or a class.

    A class may know only ``x0``, ``step``, ``bounds`` and ``seed``, and may look at them. So it
    gets a point and pairs wherever they say it all: the ``(x0, bounds)`` that the user has given.
    """
    if not callable(method) and method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    x0: Any = variables
    bounds = None
    plain = variables.space is None and not variables.is_real.any()
    if callable(method) and plain and (variables.has_x0 or _needs_x0(method)):
        x0, bounds = given or (None, np.stack([variables.low, variables.high], 1))
        x0 = variables.export(variables.x0) if x0 is None else x0
    factory = method if callable(method) else METHODS[method]
    try:
        return factory(x0, step=step, bounds=bounds, seed=seed, **options)
    except TypeError as error:
        if "keyword argument" not in str(error):
            raise
        raise ValueError(f"options do not fit method {method!r}: {error}") from None


def is_auto(method: Any) -> bool:
    """Whether the method is the one that is told of noise and of workers."""
    return "auto" in METHODS and method in ("auto", METHODS["auto"])


def set_workers(strategy: Strategy, count: int) -> bool:
    """Tell the method "auto" how many points to propose at once. True if that is news to it."""
    inner: Any = strategy
    if getattr(inner, "workers", count) == count:
        return False
    inner.workers = count
    return True


class Region:
    """The points that ``fun`` may be given: the box, or the part of it that is feasible."""

    def __init__(self, strategy: Strategy) -> None:
        self._variables = strategy.variables
        self.volume = self._variables.volume
        self.exhausted = "Evaluated every point within the bounds: the box is exhausted."

    def allows(self, rows: np.ndarray) -> np.ndarray:
        """Which of these rows of the box are in it."""
        return np.ones(len(rows), bool)

    def rows(self) -> Iterator[np.ndarray]:
        """All of them, if the volume is finite."""
        variables = self._variables
        axes = [range(int(variables.low[i]), int(variables.high[i]) + 1) for i in variables.free]
        for point in itertools.product(*axes):
            row = variables.x0.copy()
            row[variables.free] = point
            yield row


def _needs_x0(method: Callable[..., Any]) -> bool:
    parameters = list(inspect.signature(method).parameters.values())
    return not parameters or parameters[0].default is not None
