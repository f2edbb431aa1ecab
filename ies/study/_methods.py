"""The methods that a benchmark can run: ours, the paper's settings of ours, peers and users'."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable
from typing import Any

from .._files import load_function
from ..driver._minimize import minimize
from ..strategies import METHODS, Strategy
from ._peers import PEERS
from ._task import Objective, Solver, Task

# CPU seconds a run for a slow peer, unless the benchmark has a limit of its own.
SLOW_PEER_LIMIT = 60.0


@dataclasses.dataclass(frozen=True)
class Method:
    """:param strategy: For a method of ours, its strategy with the options filled in."""

    solver: Solver
    pays_for_repeats: bool = False
    strategy: Callable[..., Strategy] | None = None


def paper_options(method: str, n: int) -> dict[str, Any]:
    """The authors' settings: their floor on the step, Eq. 18, and repeated points paid for."""
    return {"min_step": 1e-3 / n if method.endswith("dg") else 1e-3, "exact": False, "cache": False}


def revision(name: str) -> int:
    """Which settings a name stands for today. Runs of different revisions are never pooled."""
    if name in PEERS:
        return PEERS[name].revision
    method, *settings = name.split(",")
    if method in ("uncorrelated-tn", "correlated-tn"):  # their default used to be exact steps
        return 1 if {"exact", "min_step"} & parse_options(settings).keys() else 2
    return 2 if ".py:" in name else 1  # users' solvers used to pay for repeated points


def default_time_limit(name: str) -> float | None:
    return SLOW_PEER_LIMIT if name in PEERS and PEERS[name].is_slow else None


def resolve(name: str, n: int) -> Method:
    """The method for ``peer``, ``[paper:]method[,option=value...]`` or ``file.py:function``."""
    if name in PEERS:
        PEERS[name].load()
        return Method(PEERS[name])
    if ".py:" in name:
        return Method(functools.partial(_users, name, load_function(name)))
    method, *settings = name.removeprefix("paper:").split(",")
    if method not in METHODS or name.startswith(("paper:lattice", "paper:auto")):
        raise ValueError(
            f"method must be one of {', '.join([*METHODS, *PEERS])}, paper:METHOD for the authors' "
            f"settings, or file.py:function; not {name!r}"
        )
    options = paper_options(method, n) if name.startswith("paper:") else {}
    options.update(parse_options(settings))
    minimize(sum, [0], method=method, budget=1, progress=False, options=options)  # checks them
    own = {option: value for option, value in options.items() if option != "cache"}
    solver = functools.partial(_ours, method, options)
    return Method(solver, not options.get("cache", True), functools.partial(METHODS[method], **own))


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


def _integrality(task: Task) -> dict[str, Any]:
    return {"integrality": task.integrality} if task.is_mixed else {}


def _ours(method: str, options: dict[str, Any], fun: Objective, task: Task) -> None:
    minimize(
        fun,
        task.x0,
        method=method,
        step=task.step,
        bounds=task.bounds,
        budget=2**62,  # ``fun`` ends the run: like the peers, ours are not told the budget
        seed=task.seed,
        vectorized=True,
        progress=False,
        options=options,
        **_integrality(task),
    )


def _users(name: str, solver: Callable[..., Any], fun: Objective, task: Task) -> None:
    step = task.step or float(task.steps.mean())
    arguments = fun, task.rounded(task.mean), step, task.bounds, task.seed
    if task.is_mixed:
        try:
            inspect.signature(solver).bind(*arguments, **_integrality(task))
        except TypeError:
            raise ValueError(
                f"this problem has real variables, so {name} must take the keyword integrality"
            ) from None
    solver(*arguments, **_integrality(task))
