"""Calling the user's objective and constraints, serially or on an executor."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .._arguments import Array, to_numpy

# A point's (value, violation).
Outcome = tuple[float, float]


class Objective:
    """``fun`` and its constraints as one picklable callable on a batch of points."""

    def __init__(self, fun: Callable[..., Any], constraints: Any, vectorized: bool) -> None:
        if not callable(fun):
            raise TypeError(f"fun must be callable, not {type(fun).__name__}")
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self.constraints = [] if constraints is None else list(listed)
        if not all(map(callable, self.constraints)):
            raise TypeError("constraints must be a callable or a list of them, feasible where <= 0")
        self.fun, self.vectorized = fun, vectorized

    def __call__(self, x: Array) -> list[Outcome]:
        """The outcomes of an (m, n) batch if vectorized, and of one (n,) point if not."""
        m = len(x) if self.vectorized else 1
        # Each constraint gets a copy, and `fun` goes last, in case one changes its argument.
        violations = [0.0] * m
        for constraint in self.constraints:
            result = _numbers("a constraint", constraint(x + 0))
            if self.vectorized and result.shape[:1] != (m,):
                raise ValueError(
                    f"a vectorized constraint must return shape ({m},) or ({m}, k), "
                    f"not {result.shape}"
                )
            excess = np.fmin(result, math.inf).clip(min=0).reshape(m, -1).sum(-1)
            violations = (excess + violations).tolist()
        result = self.fun(x)
        if m == 1 and isinstance(result, float):
            return [(float(result), violations[0])]
        values = _numbers("fun", result)
        if values.size != m:
            wanted = f"{m} values, one per row" if self.vectorized else "one number"
            raise ValueError(
                f"fun must return {wanted}, as vectorized={self.vectorized}, "
                f"but returned shape {values.shape}"
            )
        return list(zip(values.reshape(m).tolist(), violations))

    def each(
        self, x: np.ndarray, export: Callable[[np.ndarray], Array], executor: Executor | None
    ) -> Iterator[tuple[int, Outcome]]:
        """Yield (row, outcome) for each row of x as it becomes known."""
        if executor is None:
            if self.vectorized:
                yield from enumerate(self(export(x)))
            else:
                yield from ((i, self(export(row))[0]) for i, row in enumerate(x))
            return
        rows = x[:, None] if self.vectorized else x
        waiting = {i: executor.submit(self, export(row)) for i, row in enumerate(rows)}
        try:
            for i, future in list(waiting.items()):
                outcome = future.result()[0]
                del waiting[i]
                yield i, outcome
        except (Exception, KeyboardInterrupt):
            # What other workers have finished was paid for.
            for i, future in waiting.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    yield i, future.result()[0]
            raise
        finally:
            for future in waiting.values():
                future.cancel()


def _numbers(name: str, result: Any) -> np.ndarray:
    try:
        if result is not None and (array := to_numpy(result)).dtype.kind in "biufO":
            return array.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must return real numbers, but returned {result!r}")
