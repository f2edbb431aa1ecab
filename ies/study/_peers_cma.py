"""The peers of the CMA-ES family. Each restarts from a random point with twice the population."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ._task import Objective, Task

# The most that pycma's manual recommends. After them the population begins small again.
_RESTARTS = 9
# ``cmaes`` needs bounds. Without any it gets a box so loose that clipping does not steer it.
_LOOSENESS = 4


def _starts(task: Task, rng: np.random.Generator) -> Iterator[np.ndarray]:
    yield task.mean
    while True:
        yield rng.uniform(*task.box)


def pycma(cma: Any, fun: Objective, task: Task) -> None:
    """``fmin2`` with ``integer_variables``."""

    def of_population(points: list[np.ndarray]) -> list[float]:
        return fun(task.rounded(points)).tolist()

    _run_pycma(cma.fmin2, fun, task, parallel_objective=of_population)


def lq_cma(cma: Any, fun: Objective, task: Task) -> None:
    """``fmin_lq_surr2``, pycma's surrogate mode, with ``integer_variables``."""
    _run_pycma(cma.fmin_lq_surr2, fun, task)


def _run_pycma(fmin: Callable[..., Any], fun: Objective, task: Task, **arguments: Any) -> None:
    def of_point(x: np.ndarray) -> float:
        return float(fun(task.rounded([x]))[0])

    rng = np.random.default_rng(task.seed)
    starts, saved = _starts(task, rng), np.random.get_state()
    np.random.seed(rng.integers(2**32))  # pycma draws from NumPy's global generator
    try:
        while True:
            options = {
                "integer_variables": np.flatnonzero(task.integrality).tolist(),
                "CMA_stds": task.sigmas,
                "seed": np.nan,  # leaves the generator alone
                "verbose": -9,
            }
            if task.bounds is not None:
                # Half a unit more gives the outermost integers as wide a cell as the others.
                options["bounds"] = (task.box + np.outer([-0.5, 0.5], task.integrality)).tolist()
            fmin(of_point, lambda: next(starts), 1.0, options, restarts=_RESTARTS, **arguments)
    finally:
        np.random.set_state(saved)


def _limits(task: Task) -> np.ndarray:
    return task.box * (_LOOSENESS if task.bounds is None else 1)


def _restarted(build: Callable[..., Any], task: Task) -> Iterator[Any]:
    """Optimisers from ``build(start, restart, **settings)``: the first of the default size."""
    rng, default = np.random.default_rng(task.seed), None
    for restart, start in zip(itertools.count(), _starts(task, rng)):
        size = default and default * 2 ** (restart % (_RESTARTS + 1))
        search = build(start, restart, population_size=size, seed=int(rng.integers(2**31)))
        default = default or search.population_size
        yield search


def cma_with_margin(cmaes: Any, fun: Objective, task: Task) -> None:
    """``cmaes.CMAwM``."""

    def build(start: np.ndarray, restart: int, **settings: Any) -> Any:
        sigma, steps = task.sigmas.mean(), task.integrality.astype(float)
        shape = np.diag((task.sigmas / sigma) ** 2)
        return cmaes.CMAwM(start, sigma, _limits(task).T, steps, cov=shape, **settings)

    for search in _restarted(build, task):
        while not search.should_stop():
            points, raw = zip(*(search.ask() for _ in range(search.population_size)))
            search.tell(list(zip(raw, fun(task.rounded(points)))))


def catcma_with_margin(cmaes: Any, fun: Objective, task: Task) -> None:
    """``cmaes.CatCMAwM``. Binary variables are categories, as its manual advises."""
    low, high = _limits(task)
    is_binary = task.integrality & (high - low == 1)
    reals, binaries = np.flatnonzero(~task.integrality), np.flatnonzero(is_binary)
    integers = np.flatnonzero(task.integrality & (high - low > 1))
    gaussian = np.concatenate([reals, integers])
    spaces = {
        "x_space": [(low[i], high[i]) for i in reals] or None,
        "z_space": [np.arange(low[i], high[i] + 1) for i in integers] or None,
        "c_space": [2] * len(binaries) or None,
    }

    def build(start: np.ndarray, restart: int, **settings: Any) -> Any:
        # Its default spread shrinks to nothing as the start nears a bound: it suits the middle.
        if restart or task.x0 is not None:
            settings.update(mean=start[gaussian], cov=np.diag(task.sigmas[gaussian] ** 2))
        return cmaes.CatCMAwM(**spaces, **settings)

    def point(solution: Any) -> np.ndarray:
        x = low.copy()
        if len(reals):
            x[reals] = solution.x
        if len(integers):
            x[integers] = solution.z
        if len(binaries):
            x[binaries] += solution.c[:, 1]
        return x

    for search in _restarted(build, task):
        while not search.should_stop():
            solutions = [search.ask() for _ in range(search.population_size)]
            values = fun(task.rounded([point(solution) for solution in solutions]))
            search.tell(list(zip(solutions, values)))
