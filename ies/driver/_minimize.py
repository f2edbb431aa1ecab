"""``minimize``: from its arguments to a run."""

import contextlib
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from scipy.optimize import NonlinearConstraint, OptimizeResult

from .._arguments import exact_numbers, whole
from ..constraints import split_constraints
from ..strategies import Strategy
from ..variables import Variables
from ._checkpoint import Checkpoint
from ._evaluator import Evaluator, count_workers
from ._exact import ExactRun
from ._known import Known
from ._loop import safely, search
from ._methods import build, build_constrained, is_auto
from ._noisy import LEAST_BUDGET, NoisyRun
from ._objective import Objective
from ._resume import resume
from ._run import Limits
from ._scipy import adapt_callback, is_scipy_call

CACHE_SIZE = 2**18
BUDGET_PER_VARIABLE = 5000


def minimize(
    fun: Callable[..., Any],
    x0: Any = None,
    *,
    args: Any = (),
    method: str | Callable[..., Strategy] = "auto",
    step: Any = None,
    bounds: Any = None,
    integrality: Any = None,
    space: dict[Any, Any] | None = None,
    constraints: Any = None,
    known: Any = None,
    noisy: bool = False,
    budget: int | None = None,
    target: float | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    vectorized: bool = False,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool | None = None,
    options: dict[str, Any] | None = None,
    **scipy_options: Any,
) -> OptimizeResult:
    """Minimise a function of integer, real and categorical variables.

    >>> result = minimize(lambda x: abs(x - [3, -4]).sum(), [40, 40], target=0, seed=0)
    >>> result.x, result.message
    (array([ 3, -4]), 'Reached the target.')

    :param fun: Called as ``fun(x, *args)``, within the bounds. ``x`` is int64, or float64 if any
        variable is real: a tensor if ``x0`` is one, else a NumPy array. With a ``space`` it is a
        dict. Integer values of any size stay exact. NaN and +inf rank last.
    :param x0: The first point. It may be left out if there are bounds, a space or known points.
    :param args: More arguments for ``fun``, but not for the constraints.
    :param method: A name in :data:`METHODS`, or a :class:`Strategy` class.
    :param step: The first mean step, for all variables, for each, or in a dict by name. The default
        is a fifth of a variable's range, or else 10.
    :param bounds: One ``(low, high)`` per variable, or a SciPy ``Bounds``. Ends are included, and
        may be None, infinite or equal.
    :param integrality: True for each integer variable, false for each real one. By default all
        are integers.
    :param space: A dict of :class:`Integer`, :class:`Real` and :class:`Choice` variables, in place
        of ``bounds`` and ``integrality``.
    :param constraints: One or a list. ``fun`` never sees a point that breaks a SciPy
        ``LinearConstraint``, or a ``NonlinearConstraint`` with ``keep_feasible``. The others may be
        broken, and points rank by their total violation first: any other ``NonlinearConstraint``,
        SciPy's dicts, and callables that return numbers that are at most 0 where feasible.
    :param known: ``(points, values)`` from earlier evaluations. They steer the search, cost
        nothing, and may be the answer.
    :param noisy: Whether ``fun`` is random. If so, its mean is minimised, with repeats as needed.
    :param budget: The most points to give to ``fun``; by default 5,000 per variable.
    :param target: Stop after the generation that finds a feasible value this low.
    :param max_time: Start no evaluation after so many seconds of this call, except a first one.
    :param seed: Fixes the run. Global generators are neither read nor changed.
    :param vectorized: Whether ``fun`` and the constraints take batches: of shape ``(m, n)``, or
        lists of dicts.
    :param executor: Evaluates each generation, one task a point. ``"auto"`` fills its workers, so
        its run depends on their number; every other method gives the result of a serial run.
    :param checkpoint: A file to save to as the run goes, and to resume from if it exists.
    :param callback: Called after each generation: with the result so far if it takes one argument,
        and with ``(x, result)`` if it needs two. It stops the run by returning true or raising
        ``StopIteration``.
    :param progress: Whether to show a progress bar; by default, on a terminal only.
    :param options: Arguments for the strategy's constructor; ``"cache"``, how many evaluated points
        to remember (262,144) or False; and ``"verify"``, False to resume a checkpoint without
        evaluating its best point again.
    :param scipy_options: For use as ``scipy.optimize.minimize(..., method=ies.minimize)``:
        ``maxfev`` for ``budget``, ``disp`` for ``progress``, and ``maxiter``, the most generations.
    :returns: ``x``, the best point ever evaluated, with its ``fun`` and ``violation``; ``nfev``;
        ``nit``, the generations; ``message``; ``step``, the last mean step; ``history``, a list of
        ``(nfev, fun)`` at each new best; and ``success``. That is false if a target was missed, no
        feasible finite value was found, the objective was flat, or the callback stopped the run.
        If ``noisy``, ``fun`` is the mean of so many fresh ``repeats``, with a ``standard_error``.

    An exception from ``fun`` or from writing the checkpoint, or Ctrl-C, is raised again once all
    that can be is saved. Its ``result`` attribute holds the result so far.
    """
    started = time.monotonic()
    from_scipy = is_scipy_call(scipy_options)
    budget = scipy_options.get("maxfev") if budget is None else budget
    progress = scipy_options.get("disp") if progress is None else progress
    maxiter = scipy_options.get("maxiter")
    maxiter = math.inf if maxiter is None else whole("maxiter", maxiter, least=1)
    settings = dict(options or {})
    verify, cache = settings.pop("verify", True), settings.pop("cache", True)
    cache = CACHE_SIZE if cache is True else whole("options['cache']", cache, least=0)

    earlier = Known(known)
    if x0 is None and bounds is None and space is None:
        x0 = earlier.best_point()
    variables = Variables(x0, bounds=bounds, integrality=integrality, space=space)
    limits = _limits(budget, target, started, max_time, len(variables), noisy)
    stop = None if callback is None else adapt_callback(callback, from_scipy, limits.budget)
    kept, others = split_constraints(constraints)
    objective = Objective(fun, args, others, vectorized)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    if store and store.old_default and method == "auto":
        method = "lattice"

    workers, told = None, {}
    if is_auto(method):
        workers = whole("options['workers']", settings.pop("workers", count_workers(executor)), 1)
        if store is not None:
            store.workers = store.workers or workers
        told = {"workers": store.workers if store else workers, "noisy": bool(noisy or not cache)}
    recipe = (method, variables, step, seed, {**told, **settings})
    strategy = (
        build_constrained(*recipe, kept, vectorized) if kept else build(*recipe, (x0, bounds))
    )
    parts = (strategy, Evaluator(objective, strategy.variables, executor), limits)
    run = NoisyRun(*parts) if noisy else ExactRun(*parts, cache)
    if store is None or store.state is None:
        earlier.give_to(run)
    if store is not None:
        call = {
            **_problem(strategy),
            "method": method,
            "seed": seed,
            "constraints": len(kept) + len(others),
            "lb or ub": _nonlinear_ends([*kept, *others]),
            "noisy": bool(noisy),
            "known": earlier.fingerprint(run.variables),
            "options": {**settings, "cache": cache},
        }
        store.claim(call)
        resume(run, store, verify)
    return safely(run, lambda: search(run, stop, progress, maxiter, workers))


minimize.__module__ = "ies"  # the name under which it is pickled


def _limits(budget: Any, target: Any, started: float, max_time: Any, n: int, noisy: bool) -> Limits:
    least = LEAST_BUDGET if noisy else 1
    budget = BUDGET_PER_VARIABLE * n if budget is None else whole("budget", budget, least)
    target = None if target is None else _number("target", target)
    seconds = math.inf if max_time is None else _number("max_time", max_time)
    if seconds < 0:
        raise ValueError(f"max_time must be a number of seconds, at least 0, not {max_time!r}")
    return Limits(budget, target, started, seconds)


def _number(name: str, value: Any) -> float:
    with contextlib.suppress(ValueError):
        (number,) = exact_numbers(name, float(value) if isinstance(value, str) else value)
        if number == number:
            return number
    raise ValueError(f"{name} must be a number or None, not {value!r}")


def _nonlinear_ends(constraints: list[Any]) -> list[Any] | None:
    """A strategy's state tells linear constraints apart, but not these."""
    nonlinear = (given for given in constraints if isinstance(given, NonlinearConstraint))
    return [exact_numbers("lb and ub", [given.lb, given.ub]) for given in nonlinear] or None


def _problem(strategy: Strategy) -> dict[str, Any]:
    """The variables, for a checkpoint to tell by."""
    variables, box = strategy.variables, strategy.box
    return {
        "space": variables.describe() if variables.space else [],
        "integrality": variables.is_real.nonzero()[0],
        "bounds": [box.free, variables.low[box.free], variables.high[box.free]],
        "x0": variables.x0,
        "step": box.first_step,
    }
