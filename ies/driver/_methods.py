"""From ``method`` to a strategy, and the region in which that searches."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..constraints import Constrained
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
    except (TypeError, ValueError) as error:
        if isinstance(error, TypeError) and "keyword argument" in str(error):
            raise ValueError(f"options do not fit method {method!r}: {error}") from None
        if callable(method) and not plain and _needs_x0(method):
            raise ValueError(
                f"method {method!r} did not take real or named variables, which come as an "
                f"ies.variables.Variables in place of x0: {error}"
            ) from error
        raise


def build_constrained(
    method: Any,
    variables: Variables,
    step: Any,
    seed: int | None,
    options: dict[str, Any],
    constraints: list[Any],
    vectorized: bool,
) -> Strategy:
    """The same, inside a wrapper that proposes only the points that meet the constraints."""
    inner = functools.partial(_build_inner, method, options)
    return Constrained(
        variables,
        constraints=constraints,
        method=inner,
        vectorized=vectorized,
        step=step,
        seed=seed,
    )


def is_auto(method: Any) -> bool:
    """Whether the method is the one that is told of noise and of workers."""
    return method in ("auto", METHODS["auto"])


def set_workers(strategy: Strategy, count: int) -> bool:
    """Tell the method "auto" how many points to propose at once. True if that is news to it."""
    inner: Any = strategy.strategy if isinstance(strategy, Constrained) else strategy
    if inner.workers == count:
        return False
    inner.workers = count
    return True


class Region:
    """The points that ``fun`` may be given: the box, or the part of it that is feasible."""

    def __init__(self, strategy: Strategy) -> None:
        self._variables = strategy.variables
        self._wrapper = strategy if isinstance(strategy, Constrained) else None
        if self._wrapper is None:
            self.volume = self._variables.volume
            self.exhausted = "Evaluated every point within the bounds: the box is exhausted."
        else:
            self.volume = self._wrapper.volume
            self.exhausted = "Evaluated every feasible point: the region is exhausted."

    def allows(self, rows: np.ndarray) -> np.ndarray:
        """Which of these rows of the box are in it."""
        return np.ones(len(rows), bool) if self._wrapper is None else self._wrapper.allows(rows)

    def rows(self) -> Iterator[np.ndarray]:
        """All of them, if the volume is finite."""
        if self._wrapper is not None and (listed := self._wrapper.feasible_rows) is not None:
            yield from listed
            return
        variables = self._variables
        axes = [range(int(variables.low[i]), int(variables.high[i]) + 1) for i in variables.free]
        for point in itertools.product(*axes):
            row = variables.x0.copy()
            row[variables.free] = point
            yield row


def _build_inner(
    method: Any, options: dict[str, Any], variables: Variables, step: Any, seed: int | None
) -> Strategy:
    return build(method, variables, step, seed, options)


def _needs_x0(method: Callable[..., Any]) -> bool:
    parameters = list(inspect.signature(method).parameters.values())
    return not parameters or parameters[0].default is not None
