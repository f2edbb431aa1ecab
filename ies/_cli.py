"""The ``ies`` command. Heavy imports wait until the arguments are parsed, so help is instant."""

import argparse
import contextlib
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

_METHODS = "lattice, or 1+1-F, uncorrelated-F or correlated-F with F one of dg, tn, sb, du"
_QUADRATICS = ["sphere", "discus", "cigar", "rotated-ellipse", "hadamard-ellipse", "random-ellipse"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ies", description="Integer evolution strategies.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any) -> Any:
        sub = commands.add_parser(
            run.__name__[1:], help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        sub.set_defaults(run=run)
        sub.add_argument("--traceback", action="store_true", help="show errors in full")
        return sub.add_argument

    add = command(_solve)
    add("problem", help=f"file.py:function, or a built-in problem such as {', '.join(_QUADRATICS)}")
    add("-n", "--dimension", type=int, help="the number of variables (16 for a built-in problem)")
    add("-c", "--condition", type=float, default=1e4, help="of a built-in problem (1e4)")
    add("--x0", type=int, nargs="+", help="the first point (zeros, moved into the bounds)")
    add("--low", type=int, nargs="+", help="lower bounds: one for all variables, or one each")
    add("--high", type=int, nargs="+", help="upper bounds, likewise")
    add("--method", default="lattice", help=f"{_METHODS} (lattice)")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="such as cache=false")
    add("--step", type=float, help="the first mean step")
    add("--budget", type=float, help="the most evaluations (5000 per variable)")
    add("--target", type=float, help="stop at this value (a built-in problem's minimum)")
    add("--seed", type=int, help="makes the run repeatable")
    add("--vectorized", action="store_true", help="the function takes batches of shape (m, n)")
    add("--checkpoint", metavar="FILE", help="save here, and resume from here")
    add("--json", action="store_true", help="print the result as JSON")

    add = command(_bench)
    add("--out", required=True, metavar="DIR", help="where runs are saved, and resumed from")
    add(
        "--methods",
        nargs="+",
        default=["lattice"],
        help=f"{_METHODS}; METHOD,NAME=VALUE; paper:METHOD; "
        "pycma, cmaes-margin, scipy-de; file.py:solver",
    )
    add(
        "--problems",
        nargs="+",
        default=_QUADRATICS,
        help="names or file.py:factory (the six quadratics)",
    )
    add("--dimensions", type=int, nargs="+", default=[16], help="(16)")
    add("--conditions", type=float, nargs="+", default=[1e4], help="(1e4)")
    add("--seeds", type=int, default=5, help="how many (5)")
    add("--first-seed", type=int, default=0, help="(0)")
    add("--budget", default="5000n", help="evaluations per run: 100000, or per variable: 5000n")
    add(
        "--protocol",
        choices=["shifted", "paper"],
        default="shifted",
        help="starts and optima in [-50, 50], or the paper's (shifted)",
    )
    add("--jobs", type=int, help="processes (one per core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")

    add = command(_figures)
    add("--out", required=True, metavar="DIR", help="where the PNG and CSV files go")
    add("--quick", action="store_true", help="small samples and short runs: under a minute")
    add("--only", type=int, nargs="+", metavar="N", help="figure numbers (all)")
    add("--jobs", type=int, help="processes for the searches (one per core)")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        args.run(args)
    except KeyboardInterrupt as error:
        print(f"ies: interrupted{_best_so_far(error)}", file=sys.stderr)
        return 130
    except Exception as error:
        if args.traceback:
            raise
        kind = (
            ""
            if isinstance(error, ValueError | OSError | ImportError)
            else f"{type(error).__name__}: "
        )
        print(*f"ies: error: {kind}{error}{_best_so_far(error)}".split(), file=sys.stderr)
        return 1
    return 0


def _best_so_far(error: BaseException) -> str:
    result: Any = getattr(error, "result", None)
    return (
        f" (best so far: {result.fun} at {result.x.tolist()})" if getattr(result, "nfev", 0) else ""
    )


def _solve(args: argparse.Namespace) -> None:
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

    from . import minimize, problems
    from ._arguments import per_variable
    from ._files import load_function
    from .study._methods import parse_options
    from .variables._bounds import parse_bounds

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


def _bench(args: argparse.Namespace) -> None:
    """Compare methods on problems, and resume where an earlier command stopped."""
    from . import study
    from ._files import optional
    from .study._summary import format_table, write_csv

    with contextlib.ExitStack() as stack:
        executor = None
        if args.scheduler:
            client = optional("distributed", "bench").Client(args.scheduler, set_as_default=False)
            executor = stack.enter_context(client).get_executor(pure=False)
        seeds = range(args.first_seed, args.first_seed + args.seeds)
        grid = args.methods, args.problems, args.dimensions, args.conditions, seeds
        settings = {"budget": args.budget, "protocol": args.protocol, "jobs": args.jobs}
        runs = study.bench(args.out, *grid, executor=executor, **settings)
    print(format_table(study.summarize(runs)))
    everything, out = study.load(args.out), Path(args.out)
    write_csv(study.summarize(everything), out / "summary.csv")
    study.export_ioh(everything, out / "ioh")


def _figures(args: argparse.Namespace) -> None:
    """Draw the paper's figures, each with its numbers."""
    from . import study

    for path in study.figures(args.out, quick=args.quick, only=args.only, jobs=args.jobs):
        print(path)
