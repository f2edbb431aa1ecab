"""The methods that a benchmark can run: ours, the paper's settings of ours, and peers.

A solver is ``solver(fun, x0, step, bounds, seed)``. ``fun`` takes an int64 array of shape (m, n),
and ends the run by raising once the optimum is found or the budget is spent.
"""

import functools
import itertools
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

from .._files import load_function, optional
from ..driver._minimize import minimize
from ..strategies import METHODS

Solver = Callable[..., Any]

# The standard deviation of a normal whose mean step is 1.
_SIGMA = math.sqrt(math.pi / 2)


def paper_options(method: str, n: int) -> dict[str, Any]:
    """The authors' settings: their floor on the step, Eq. 18, and repeated points paid for."""
    return {"min_step": 1e-3 / n if method.endswith("dg") else 1e-3, "exact": False, "cache": False}


def resolve(name: str, n: int) -> Solver:
    """The solver for ``peer``, ``[paper:]method[,option=value...]`` or ``file.py:function``."""
    if name in PEERS:
        return PEERS[name]
    if ".py:" in name:
        return load_function(name)
    method, *settings = name.removeprefix("paper:").split(",")
    if method not in METHODS or name.startswith("paper:lattice"):
        raise ValueError(
            f"method must be one of {', '.join([*METHODS, *PEERS])}, paper:METHOD for the authors' "
            f"settings, or file.py:function; not {name!r}"
        )
    options = paper_options(method, n) if name.startswith("paper:") else {}
    options.update(parse_options(settings))
    minimize(sum, [0], method=method, budget=1, progress=False, options=options)  # checks them
    return functools.partial(_ours, method, options)


def parse_options(settings: list[str]) -> dict[str, Any]:
    options = {}
    for setting in settings:
        name, _, value = setting.partition("=")
        if not value:
            raise ValueError(f"an option must look like cache=false or family=dg, not {setting!r}")
        try:
            options[name] = json.loads(value.lower())
        except ValueError:
            options[name] = value
    return options


def _ours(
    method: str, options: dict[str, Any], fun: Any, x0: Any, step: Any, bounds: Any, seed: int
) -> None:
    shared = {"step": step, "bounds": bounds, "seed": seed, "options": options}
    minimize(fun, x0, method=method, budget=2**62, vectorized=True, progress=False, **shared)


def _box(x0: np.ndarray, step: float, bounds: Any) -> np.ndarray:
    """The bounds, or for peers that need some, the region where starts and optima lie."""
    return np.array(bounds or [(-round(step * 2.5), round(step * 2.5))] * len(x0))


def _integers(points: Any, bounds: Any) -> np.ndarray:
    low, high = np.array(bounds).T if bounds else (-(2**53), 2**53)
    return np.rint(points).clip(low, high).astype(np.int64)


def _pycma(fun: Any, x0: np.ndarray, step: float, bounds: Any, seed: int) -> None:
    """pycma with its integer handling, and restarts that double the population."""
    cma, rng = optional("cma", "bench"), np.random.default_rng(seed)
    options = {"integer_variables": list(range(len(x0))), "verbose": -9, "seed": np.nan}
    options["randn"] = lambda *shape: rng.standard_normal(shape)
    if bounds:
        options["bounds"] = (np.array(bounds).T + np.array([[-0.49], [0.49]])).tolist()
    saved, start = np.random.get_state(), x0
    np.random.seed(seed)  # parts of pycma draw from NumPy's global generator
    try:
        for restart in itertools.count():
            size = (4 + int(3 * math.log(len(x0)))) * 2 ** min(restart, 9)
            search = cma.CMAEvolutionStrategy(start, step * _SIGMA, {**options, "popsize": size})
            while not search.stop():
                points = search.ask()
                search.tell(points, fun(_integers(points, bounds)).tolist())
            start = rng.uniform(*_box(x0, step, bounds).T)
    finally:
        np.random.set_state(saved)


def _cma_with_margin(fun: Any, x0: np.ndarray, step: float, bounds: Any, seed: int) -> None:
    """CMA-ES with margin from ``cmaes``, and restarts that double the population."""
    cmaes, rng = optional("cmaes", "bench"), np.random.default_rng(seed)
    box, start = _box(x0, step, bounds), x0.astype(float)
    for restart in itertools.count():
        size = (4 + int(3 * math.log(len(x0)))) * 2 ** min(restart, 9)
        # It needs bounds. Without any it gets a loose box, so that clipping does not steer it.
        limits = box if bounds else 4 * box
        search = cmaes.CMAwM(
            start,
            step * _SIGMA,
            limits.astype(float),
            np.ones(len(x0)),
            seed=int(rng.integers(2**31)),
            population_size=size,
        )
        while not search.should_stop():
            points, raw = zip(*(search.ask() for _ in range(size)))
            search.tell(list(zip(raw, fun(_integers(points, bounds)))))
        start = rng.uniform(*box.T)


def _differential_evolution(fun: Any, x0: np.ndarray, step: float, bounds: Any, seed: int) -> None:
    """SciPy's defaults with ``integrality``, restarted whenever it converges."""
    box, rng = _box(x0, step, bounds), np.random.default_rng(seed)
    for restart in itertools.count():
        scipy.optimize.differential_evolution(
            lambda x: fun(_integers(x[None], bounds))[0],
            box,
            x0=None if restart else x0.clip(*box.T),
            integrality=[True] * len(x0),
            polish=False,
            seed=rng,
        )


PEERS: dict[str, Solver] = {
    "pycma": _pycma,
    "cmaes-margin": _cma_with_margin,
    "scipy-de": _differential_evolution,
}
