"""``ies solve``."""

import argparse
import contextlib
from collections.abc import Callable
from concurrent import futures
from pathlib import Path
from typing import Any

from ._names import METHODS, QUADRATICS
from ._numbers import number
from ._output import short_warnings, show, stdout_to_stderr


def solve_arguments(add: Callable[..., Any]) -> None:
    def repeatable(flag: str, metavar: str, text: str) -> None:
        add(flag, action="append", default=[], metavar=metavar, help=f"{text}; may be repeated")

    add("problem", help=f"file.py:function, or a built-in problem such as {', '.join(QUADRATICS)}")
    add("-n", "--dimension", type=int, help="the number of variables (16 for a built-in problem)")
    add("-c", "--condition", type=float, default=1e4, help="of a built-in problem (1e4)")
    add("--x0", nargs="+", help="the first point (zeros, moved into the bounds), or NAME=VALUE ...")
    add("--low", type=number, nargs="+", help="lower bounds: one for all variables, or one each")
    add("--high", type=number, nargs="+", help="upper bounds, likewise")
    add("--integrality", type=int, choices=(0, 1), nargs="+", help="1 integer, 0 real, likewise")
    add("--space", metavar="FILE", help="named integers, reals and choices, in JSON")
    repeatable("--linear", "FILE", "linear constraints that are never broken, in JSON")
    repeatable("--constraint", "FILE.py:FUNCTION", "feasible where it is at most 0")
    add("--args", nargs="+", default=[], metavar="VALUE", help="for the function: JSON, or text")
    add("--known", metavar="FILE", help="earlier points and their values, in JSON")
    add("--noisy", action="store_true", help="minimise the mean of a random function")
    add("--method", default="auto", help=f"{METHODS} (auto)")
    repeatable("--option", "NAME=VALUE", "such as cache=false or verify=false")
    add("--step", type=float, help="the first mean step")
    add("--budget", type=number, help="the most evaluations (5000 per variable)")
    add("--target", type=number, help="stop at this value (a built-in problem's minimum)")
    add("--max-time", type=float, metavar="SECONDS", help="start no evaluation after this long")
    add("--seed", type=int, help="makes the run repeatable")
    add("--vectorized", action="store_true", help="the functions take batches of shape (m, n)")
    add("--workers", type=int, metavar="N", help="evaluate in so many processes")
    add("--checkpoint", metavar="FILE", help="save here, and resume from here")
    add("--json", action="store_true", help="print the result as JSON")


def solve(args: argparse.Namespace) -> None:
    """Minimise a built-in problem or your own function."""
    from .. import minimize
    from ..study._methods import parse_options
    from ._problem import read_problem

    # Before the user's file is run, which may change the directory.
    checkpoint = args.checkpoint and Path(args.checkpoint).expanduser().absolute()
    with contextlib.ExitStack() as stack:
        stack.enter_context(short_warnings())
        if args.json:
            stack.enter_context(stdout_to_stderr())
        problem = read_problem(args)
        if executor := _executor(args):
            stack.callback(executor.shutdown, cancel_futures=True)
        result = minimize(
            **problem,
            method=args.method,
            step=args.step,
            noisy=args.noisy,
            budget=args.budget,
            max_time=args.max_time,
            seed=args.seed,
            executor=executor,
            checkpoint=checkpoint,
            options=parse_options(args.option),
        )
    show(result, bool(problem["constraints"]), args.json)


def _executor(args: argparse.Namespace) -> futures.Executor | None:
    import multiprocessing

    if args.workers is None:
        return None
    if args.workers < 1:
        raise ValueError(f"--workers must be at least 1, not {args.workers}")
    if ".py" not in args.problem:  # built-in problems cannot be pickled
        return futures.ThreadPoolExecutor(args.workers)
    # Forked workers would share one state of each random generator, and so repeat the noise.
    return futures.ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn"))
