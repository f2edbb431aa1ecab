"""``ies solve``."""

import argparse
import contextlib
import json
import math
import sys
from collections.abc import Callable
from typing import Any

from ._names import METHODS, QUADRATICS


def solve_arguments(add: Callable[..., Any]) -> None:
    add("problem", help=f"file.py:function, or a built-in problem such as {', '.join(QUADRATICS)}")
    add("-n", "--dimension", type=int, help="the number of variables (16 for a built-in problem)")
    add("-c", "--condition", type=float, default=1e4, help="of a built-in problem (1e4)")
    add("--x0", type=int, nargs="+", help="the first point (zeros, moved into the bounds)")
    add("--low", type=int, nargs="+", help="lower bounds: one for all variables, or one each")
    add("--high", type=int, nargs="+", help="upper bounds, likewise")
    add("--method", default="lattice", help=f"{METHODS} (lattice)")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="such as cache=false")
    add("--step", type=float, help="the first mean step")
    add("--budget", type=float, help="the most evaluations (5000 per variable)")
    add("--target", type=float, help="stop at this value (a built-in problem's minimum)")
    add("--seed", type=int, help="makes the run repeatable")
    add("--vectorized", action="store_true", help="the function takes batches of shape (m, n)")
    add("--checkpoint", metavar="FILE", help="save here, and resume from here")
    add("--json", action="store_true", help="print the result as JSON")


def solve(args: argparse.Namespace) -> None:
    """Minimise a built-in problem or your own function."""
    # What the user's function prints must not spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout):
        result = _minimize(args)
    fields = ("x", "fun", "nfev", "nit", "success", "message")
    shown = {**{name: result[name] for name in fields}, "x": result.x.tolist()}
    if args.json:
        print(json.dumps({**shown, "fun": result.fun if math.isfinite(result.fun) else None}))
    else:
        print("\n".join(f"{name:>8}: {value}" for name, value in shown.items()))


def _minimize(args: argparse.Namespace) -> Any:
    import numpy as np

    from .. import minimize, problems
    from .._arguments import per_variable
    from .._files import load_function
    from ..study._methods import parse_options
    from ..variables._bounds import parse_bounds

    sizes = {len(given) for given in (args.x0, args.low, args.high) if given and len(given) > 1}
    n = args.dimension if args.dimension is not None else max(sizes, default=1 if args.x0 else None)
    bounds, target, vectorized = None, args.target, args.vectorized
    if ".py" in args.problem:
        fun = load_function(args.problem)
        if n is None or n < 1:
            raise ValueError("give the number of variables with -n, or a first point with --x0")
    else:
        fun = problems.make(args.problem, 16 if n is None else n, args.condition)
        n, bounds, vectorized = len(fun.optimum), fun.bounds, True
        target = fun.target if target is None else target
    low, high = (
        per_variable(name, np.array(given or default), n)
        for name, given, default in zip(
            ("--low", "--high"), (args.low, args.high), parse_bounds(bounds)
        )
    )
    return minimize(
        fun,
        per_variable("--x0", np.array(args.x0), n) if args.x0 else np.clip(0, low, high),
        method=args.method,
        step=args.step,
        bounds=list(zip(low, high)),
        budget=args.budget,
        target=target,
        seed=args.seed,
        vectorized=vectorized,
        checkpoint=args.checkpoint,
        options=parse_options(args.option),
    )
