"""The ``ies`` command. Heavy imports wait until the arguments are parsed, so help is instant."""

import argparse
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from ._output import plain_point
from ._solve import solve, solve_arguments
from ._study import bench, bench_arguments, figures, figures_arguments

_COMMANDS = {solve: solve_arguments, bench: bench_arguments, figures: figures_arguments}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # Left to itself, argparse takes -1e3 and -inf for flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf(inity)?$)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ies", description="Integer evolution strategies.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for run, add_arguments in _COMMANDS.items():
        command = commands.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__, allow_abbrev=False
        )
        command.set_defaults(run=run)
        command.add_argument("--traceback", action="store_true", help="show errors in full")
        add_arguments(command.add_argument)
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
    if not getattr(result, "history", None):
        return ""
    return f" (best so far: {result.fun} at {plain_point(result.x)})"
