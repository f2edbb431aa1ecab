import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from tqdm.auto import tqdm

from .._arguments import whole
from ..strategies import METHODS, Strategy
from ._checkpoint import Checkpoint
from ._objective import Objective
from ._run import Run

CACHE_SIZE = 2**18


def minimize(
    fun: Callable[..., Any],
    x0: Any,
    *,
    method: str | Callable[..., Strategy] = "lattice",
    step: Any = None,
    bounds: Any = None,
    budget: int | None = None,
    target: float | None = None,
    seed: int | None = None,
    vectorized: bool = False,
    constraints: Any = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[OptimizeResult], Any] | None = None,
    progress: bool | None = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Minimise a function of integer variables.

    >>> result = minimize(lambda x: abs(x - [3, -4]).sum(), [40, 40], target=0, seed=0)
    >>> result.x, result.message
    (array([ 3, -4]), 'Reached the target.')

    :param fun: Gets int64 points within the bounds: tensors if ``x0`` is one, else NumPy arrays.
        Only the order of its values matters. NaN and +inf rank last.
    :param x0: The first point.
    :param method: A name in :data:`METHODS`, or a :class:`Strategy` class.
    :param step: The first mean step, for all variables or for each. The default is a fifth of a
        variable's range, or else 10.
    :param bounds: One ``(low, high)`` per variable, or a SciPy ``Bounds``. Ends are included, and
        may be None, infinite or equal.
    :param budget: The most points to give to ``fun``; by default 5,000 per variable.
    :param target: Stop after the generation that finds a feasible value this low.
    :param seed: Fixes the run. Global generators are neither read nor changed.
    :param vectorized: Whether ``fun`` and the constraints take ``(m, n)`` batches.
    :param constraints: A callable or a list of them, each returning a number or a vector that is
        at most 0 where feasible. A point's violation is the sum of the positive parts. Points rank
        by violation first; ``fun`` is called on infeasible points too.
    :param executor: Evaluates each generation, one task a point, with the same result.
    :param checkpoint: A file to save to as the run goes, and to resume from if it exists.
    :param callback: Gets the result so far after each generation. It stops the run by returning
        true or raising ``StopIteration``.
    :param progress: Whether to show a progress bar; by default, on a terminal only.
    :param options: Arguments for the strategy's constructor, and ``"cache"``: how many evaluated
        points to remember (262,144), or False for a noisy objective.
    :returns: ``x``, the best point ever evaluated, with its ``fun`` and ``violation``; ``nfev``;
        ``nit``, the generations; ``message``; ``step``, the last mean step; ``history``, a list of
        ``(nfev, fun)`` at each new best; and ``success``. That is false if a target was missed, no
        feasible finite value was found, the objective was flat, or the callback stopped the run.

    An exception from ``fun``, or Ctrl-C, is raised again once the checkpoint is saved. Its
    ``result`` attribute holds the result so far.
    """
    settings = dict(options or {})
    cache = settings.pop("cache", True)
    cache = CACHE_SIZE if cache is True else whole("options['cache']", cache, least=0)
    strategy = _build(method, x0, {"step": step, "bounds": bounds, "seed": seed}, settings)
    objective = Objective(fun, constraints, vectorized)
    budget = 5000 * len(strategy._x0) if budget is None else whole("budget", budget, least=1)
    if target is not None and np.isnan(target := float(target)):
        raise ValueError("target must be a number or None, not NaN")
    store = None
    if checkpoint is not None:
        call = {
            "x0": strategy._x0,
            "bounds": [strategy._free, strategy._low, strategy._high],
            "method": method,
            "step": strategy._first_step,
            "seed": seed,
            "constraints": len(objective.constraints),
            "options": {**settings, "cache": cache},
        }
        store = Checkpoint(checkpoint, call, [fun, *objective.constraints])
    run = Run(strategy, objective, budget, target, cache, executor, store)
    run.resume()

    hidden = None if progress is None else not progress
    try:
        with tqdm(total=budget, initial=run.nfev, unit="eval", disable=hidden) as bar:
            while not (verdict := run.verdict()):
                run.advance()
                if not bar.disable:
                    bar.set_postfix_str(f"best={run.best[0]:.6g}", refresh=False)
                    bar.update(run.nfev - bar.n)
                if callback is not None and _wants_stop(callback, run):
                    return run.result("Stopped by the callback.", finished=False)
        return run.result(verdict)
    except BaseException as error:
        result = run.result(f"Interrupted by {type(error).__name__}.", finished=False)
        note = (
            f"The best point so far, also in the exception's `result`: f({result.x}) = {result.fun}"
        )
        with contextlib.suppress(AttributeError):
            vars(error).update(result=result, __notes__=[*getattr(error, "__notes__", ()), note])
        raise
    finally:
        run.save()


def _build(method: Any, x0: Any, shared: dict[str, Any], options: dict[str, Any]) -> Strategy:
    if not callable(method) and method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    try:
        return (method if callable(method) else METHODS[method])(x0, **shared, **options)
    except TypeError as error:
        if "keyword argument" not in str(error):
            raise
        raise ValueError(f"options do not fit method {method!r}: {error}") from None


def _wants_stop(callback: Callable[[OptimizeResult], Any], run: Run) -> bool:
    try:
        return bool(callback(run.result("Running.", finished=False)))
    except StopIteration:
        return True
