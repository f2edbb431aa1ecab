"""Running a grid of trials, each saved as it ends."""

import concurrent.futures
import contextlib
import itertools
import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from .._arguments import whole
from ..problems import PROBLEMS, UNCONDITIONED
from . import _store
from ._batches import Batch, batches
from ._instances import MIXINT, MIXINT_FUNCTIONS, PROTOCOLS
from ._methods import default_time_limit, resolve
from ._tables import Table, is_table, read_table, tables_in
from ._trial import Trial

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def bench(
    out: str | os.PathLike[str],
    methods: Iterable[str],
    problems: Iterable[str | os.PathLike[str]],
    dimensions: Iterable[int],
    conditions: Iterable[float] = (1e4,),
    seeds: Iterable[int] = range(5),
    *,
    budget: int | str = "5000n",
    protocol: str = "shifted",
    time_limit: float | None = None,
    batched: bool = False,
    executor: concurrent.futures.Executor | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> list[dict[str, Any]]:
    """Run every method on every problem, dimension, condition and seed, and return the runs.

    Each run is saved in ``out`` as it ends, and is not run again, unless a time limit cut it and
    the limit is now higher. A later call may extend the grid, but not change the budget or the
    protocol. Repeated points are free, except under ``cache=false`` and ``paper:``.

    :param methods: Names in ``ies.METHODS``, with options after commas (``"lattice,cache=false"``)
        or with the prefix ``paper:`` for the authors' settings; the peers ``"pycma"``,
        ``"lq-cma-es"``, ``"cmaes-margin"``, ``"catcmawm"``, ``"optuna-tpe"``, ``"optuna-gp"``,
        ``"nomad"``, ``"scipy-de"`` and ``"random"``; or ``"file.py:solver"``.
    :param problems: Names in ``ies.problems.PROBLEMS``; ``"bbob-mixint"``, or one of its functions
        such as ``"bbob-mixint-f07"``; a CSV table or a folder of them; or ``"file.py:factory"``.
    :param budget: Evaluations per run: a number, or a multiple of the dimension such as "5000n".
    :param protocol: "shifted": starts and optima uniform in [-50, 50]. "paper": starts uniform in
        [-1000, 1000], the optimum at (7, -7, ...). It does not affect ``bbob-mixint`` or tables.
    :param time_limit: CPU seconds per run, or ``math.inf``. By default 60 for lq-CMA-ES, Optuna's
        samplers and NOMAD, and none for the others.
    :param batched: Whether runs of the paper's strategies that pay for repeats advance together,
        on the built-in problems and with no time limit. That is several times faster. Each run
        has the same law, but other random numbers, which depend on the rest of its batch.
    :param executor: Where to run. By default, ``jobs`` new processes (one a core), so a script
        needs the ``if __name__ == "__main__"`` guard. ``jobs=1`` runs in this process.
    """
    if protocol not in PROTOCOLS:
        raise ValueError(f"protocol must be one of {', '.join(PROTOCOLS)}, not {protocol!r}")
    if time_limit is not None and not time_limit > 0:
        raise ValueError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    count, per_variable = _parse_budget(budget)
    named = _expand(problems)
    grid = itertools.product(seeds, dimensions, named.items(), conditions, methods)
    trials: dict[Trial, None] = {}
    for seed, n, (problem, table), condition, method in grid:
        seed, n = whole("seeds", seed, least=0), whole("dimensions", n, least=1)
        n = table.n if table else 4 if problem == "gear-train" else n
        c = 1.0 if table or problem in (*UNCONDITIONED, *MIXINT_FUNCTIONS) else float(condition)
        limit = count * n if per_variable else count
        seconds = None if time_limit == math.inf else time_limit or default_time_limit(method)
        trials[Trial(method, problem, n, c, seed, limit, protocol, seconds, table)] = None
    if not trials:
        raise ValueError(
            "nothing to run: methods, problems, dimensions, conditions or seeds is empty"
        )
    # Fail now on a bad name or size, not an hour in.
    for trial in {trial.method: trial for trial in trials}.values():
        resolve(trial.method, trial.n)
    for trial in {(trial.problem, trial.n, trial.condition): trial for trial in trials}.values():
        trial.instance()

    folder = Path(out)
    settings = {"budget": f"{count}n" if per_variable else count, "protocol": protocol}
    _store.claim(folder, settings, {name: table.digest for name, table in named.items() if table})
    paths = {trial: folder / "runs" / trial.file_name for trial in trials}
    todo = [trial for trial, path in paths.items() if not _is_done(trial, path)]
    work = batches(todo) if batched else [Batch((trial,)) for trial in todo]
    hidden = None if progress is None else not progress
    with (
        tqdm(total=len(paths), initial=len(paths) - len(todo), unit="run", disable=hidden) as bar,
        contextlib.closing(_run_all(work, executor, jobs)) as finished,
    ):
        for trial, record in finished:
            _store.write(paths[trial], record)
            bar.update()
    return [_store.read(path, _store.RUN) for path in paths.values()]


def _expand(problems: Iterable[str | os.PathLike[str]]) -> dict[str, Table | None]:
    """Each single problem by name, with its table if it is one."""
    named: dict[str, Table | None] = {}
    for problem in (os.fspath(problem) for problem in problems):
        if problem == MIXINT:
            named.update(dict.fromkeys(MIXINT_FUNCTIONS))
        elif problem in PROBLEMS or not (is_table(problem) or os.path.isdir(problem)):
            named[problem] = None
        else:
            path = Path(problem)
            for table in map(read_table, tables_in(path) if path.is_dir() else [path]):
                if table.name in (*named, *PROBLEMS, *MIXINT_FUNCTIONS):
                    raise ValueError(f"two problems are named {table.name}: rename the table")
                named[table.name] = table
    return named


def _is_done(trial: Trial, path: Path) -> bool:
    if not path.exists():
        return False
    run = _store.read(path, _store.RUN)
    return run["stop"] != "time" or run["time_limit"] >= (trial.time_limit or math.inf)


def _parse_budget(budget: int | str) -> tuple[int, bool]:
    text = str(budget)
    try:
        return whole("budget", float(text.removesuffix("n")), least=1), text.endswith("n")
    except ValueError:
        raise ValueError(f"budget must look like 100000 or 5000n, not {budget!r}") from None


def _run_all(work: list[Batch], executor: Any, jobs: int | None) -> Any:
    """Yield (trial, record) as each ends."""
    jobs = (os.cpu_count() or 1) if jobs is None else whole("jobs", jobs, least=1)
    if executor is None and min(jobs, len(work)) <= 1:
        for batch in work:
            yield from zip(batch.trials, batch.run())
        return
    with contextlib.nullcontext(executor) if executor else _pool(jobs) as pool:
        with contextlib.nullcontext() if executor else _one_thread():
            futures = {pool.submit(batch.run): batch for batch in work}
        try:
            for future in concurrent.futures.as_completed(futures):
                yield from zip(futures[future].trials, future.result())
        finally:
            for future in futures:
                future.cancel()


def _pool(jobs: int) -> concurrent.futures.Executor:
    # Spawned, as torch's thread pool does not survive a fork.
    context = multiprocessing.get_context("spawn")
    return concurrent.futures.ProcessPoolExecutor(jobs, context, _follow_parent)


def _follow_parent() -> None:
    """End this worker at once on Ctrl-C, or when its parent is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=wait, daemon=True).start()


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Processes started in this block compute on one thread each."""
    unset = [name for name in _THREADS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]
