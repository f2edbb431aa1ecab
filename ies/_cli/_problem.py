"""From the flags of ``ies solve`` to the problem: the function, its variables and constraints."""

import argparse
import json
import math
import warnings
from typing import Any

import numpy as np

from .. import problems
from .._arguments import LIMIT, MIXED_LIMIT, per_variable
from ._functions import load_functions
from ._inputs import read_known, read_linear, read_space
from ._numbers import number

_BUILT_IN_SIZE = 16


def read_problem(args: argparse.Namespace) -> dict[str, Any]:
    """Those arguments of ``minimize``. The user's code runs last, as it may change directory."""
    call: dict[str, Any] = {"target": args.target, "vectorized": args.vectorized}
    call["known"] = read_known(args.known) if args.known else None
    call["args"] = tuple(map(_json_or_text, args.args))
    lists = (args.x0, args.low, args.high, args.integrality)
    sizes = [len(given) for given in lists if given and len(given) > 1]
    if not args.space and call["known"] and call["known"][0]:
        sizes = sizes or [np.size(call["known"][0][0])]
    n: Any = args.dimension
    if n is None:
        n = max(sizes, default=1 if args.x0 else None)
    own, bounds = ".py" in args.problem, None
    if not own:
        if args.space or args.args:
            raise ValueError("--space and --args are for your own function: give file.py:function")
        problem = problems.make(args.problem, _BUILT_IN_SIZE if n is None else n, args.condition)
        n, bounds = len(problem.optimum), problem.bounds
        # Its functions take batches too, but the user's constraints may not.
        call.update(fun=problem, vectorized=args.vectorized or not args.constraint)
        changed = args.linear or args.constraint or not all(args.integrality or ())
        if args.target is None and not changed:  # or else its minimum may be another
            call["target"] = problem.target

    if args.space:
        call.update(_named_variables(args))
        n = len(call["space"])
    names = list(call["space"]) if args.space else None
    unsized = n is None or n < 1
    linear = [] if unsized else [c for path in args.linear for c in read_linear(path, names, n)]
    functions = load_functions([args.problem] * own + args.constraint)
    if unsized:
        raise ValueError("give the number of variables with -n, or a first point with --x0")
    if own:
        call["fun"] = functions.pop(0)
    if not args.space:
        call.update(_plain_variables(args, n, bounds))
    return {**call, "constraints": linear + functions}


def _named_variables(args: argparse.Namespace) -> dict[str, Any]:
    if args.low or args.high or args.integrality or args.dimension is not None:
        raise ValueError("--space holds the variables: leave out -n, --low, --high, --integrality")
    space = read_space(args.space)
    if not args.x0:
        return {"space": space}
    pairs = [text.partition("=") for text in args.x0]
    if sorted(name for name, sign, _ in pairs if sign) != sorted(space) or len(pairs) > len(space):
        raise ValueError(f"with --space, --x0 takes NAME=VALUE for each of {', '.join(space)}")
    x0 = {
        name: text if text in getattr(space[name], "values", ()) else _json_or_text(text)
        for name, _, text in pairs
    }
    return {"space": space, "x0": x0}


def _plain_variables(args: argparse.Namespace, n: int, bounds: Any) -> dict[str, Any]:
    whole = _each("--integrality", args.integrality or [1], n)
    limit = LIMIT if all(whole) else MIXED_LIMIT
    defaults = zip(*(bounds or [(-math.inf, math.inf)]))
    low, high = (
        _each(flag, given or list(default), n)
        for flag, given, default in zip(("--low", "--high"), (args.low, args.high), defaults)
    )
    x0 = _each("--x0", [_coordinate(text) for text in args.x0], n) if args.x0 else None
    starts = []
    for i in range(n):
        first, last = _ends(low[i], high[i], limit) if whole[i] else (low[i], high[i])
        if first > last or first == math.inf or last == -math.inf:
            raise ValueError(f"--low {low[i]} and --high {high[i]} leave x[{i}] no value")
        if x0 and not (first <= x0[i] <= last and (x0[i] % 1 == 0 or not whole[i])):
            kind = "an integer" if whole[i] else "a number"
            cure = ", unless --integrality makes it real" if first <= x0[i] <= last else ""
            raise ValueError(f"--x0 {x0[i]} must be {kind} from {first} to {last}{cure}")
        starts.append(x0[i] if x0 else min(max(0, first), last))
    call = {"bounds": list(zip(low, high)), "integrality": [bool(flag) for flag in whole]}
    # Beside known points or linear constraints, the search has better starts than zeros.
    if not x0 and (args.known or args.linear) and all(abs(end) < limit for end in low + high):
        return call
    return {**call, "x0": starts}


def _ends(low: float, high: float, limit: int) -> tuple[int, int]:
    """The least and greatest integer that is searched."""
    reach = f"integers are searched up to 2**{limit.bit_length() - 1} in size"
    for flag, end, excludes_all in (("--low", low, low > limit), ("--high", high, high < -limit)):
        if excludes_all:
            raise ValueError(f"{flag} {end} is out of reach: {reach}")
        if limit < abs(end) < math.inf:
            warnings.warn(f"{flag} {end} is too large, and is cut: {reach}", stacklevel=1)
    return math.ceil(max(low, -limit)), math.floor(min(high, limit))


def _each(flag: str, values: list[Any], n: int) -> list[Any]:
    return per_variable(flag, np.array(values, object), n).tolist()


def _coordinate(text: str) -> float:
    try:
        return number(text)
    except ValueError:
        raise ValueError(f"--x0 must be numbers, unless there is a --space, not {text!r}") from None


def _json_or_text(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text
