"""``ies bench`` and ``ies figures``."""

import argparse
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._names import METHODS, QUADRATICS


def bench_arguments(add: Callable[..., Any]) -> None:
    add("--out", required=True, metavar="DIR", help="where runs are saved, and resumed from")
    add(
        "--methods",
        nargs="+",
        default=["lattice"],
        help=f"{METHODS}; METHOD,NAME=VALUE; paper:METHOD; "
        "pycma, lq-cma-es, cmaes-margin, catcmawm, optuna-tpe, optuna-gp, nomad, scipy-de, "
        "random; file.py:solver",
    )
    add(
        "--problems",
        nargs="+",
        default=QUADRATICS,
        help="names; bbob-mixint; a CSV table or a folder of them; file.py:factory "
        "(the six quadratics)",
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
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="CPU time per run, or inf (60 for lq-cma-es, optuna-* and nomad; else none)",
    )
    add(
        "--batched",
        action="store_true",
        help="run paper:METHOD in batches: faster, but a run then depends on its batch",
    )
    add("--jobs", type=int, help="processes (one per core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def figures_arguments(add: Callable[..., Any]) -> None:
    add("--out", required=True, metavar="DIR", help="where the PNG and CSV files go")
    add("--quick", action="store_true", help="small samples and short runs: under a minute")
    add("--only", type=int, nargs="+", metavar="N", help="figure numbers (all)")
    add("--jobs", type=int, help="processes for the searches (one per core)")


def bench(args: argparse.Namespace) -> None:
    """Compare methods on problems, and resume where an earlier command stopped."""
    from .. import study
    from .._files import optional
    from ..study._scores import format_scores, suite
    from ..study._summary import format_table, write_csv

    with contextlib.ExitStack() as stack:
        executor = None
        if args.scheduler:
            client = optional("distributed", "bench").Client(args.scheduler, set_as_default=False)
            executor = stack.enter_context(client).get_executor(pure=False)
        seeds = range(args.first_seed, args.first_seed + args.seeds)
        grid = args.methods, args.problems, args.dimensions, args.conditions, seeds
        names = "budget", "protocol", "time_limit", "batched", "jobs"
        settings = {name: getattr(args, name) for name in names}
        runs = study.bench(args.out, *grid, executor=executor, **settings)
    everything, out, against = study.load(args.out), Path(args.out), args.methods[0]
    if plain := [run for run in runs if not suite(run)]:
        print(format_table(study.summarize(plain)))
    if len(plain) < len(runs):
        print(format_scores(study.scores(runs, against), against))
        write_csv(study.scores(everything, against), out / "scores.csv")
    write_csv(study.summarize(everything), out / "summary.csv")
    study.export_ioh(everything, out / "ioh")


def figures(args: argparse.Namespace) -> None:
    """Draw the paper's figures, each with its numbers."""
    from .. import study

    for path in study.figures(args.out, quick=args.quick, only=args.only, jobs=args.jobs):
        print(path)
