"""Running a grid of trials, each saved as it ends."""

import concurrent.futures
import contextlib
import itertools
import json
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from .._arguments import whole
from .._files import replacing
from ..problems import UNCONDITIONED
from ._methods import resolve
from ._trial import PROTOCOLS, VERSION, Trial

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def bench(
    out: str | os.PathLike[str],
    methods: Iterable[str],
    problems: Iterable[str],
    dimensions: Iterable[int],
    conditions: Iterable[float] = (1e4,),
    seeds: Iterable[int] = range(5),
    *,
    budget: int | str = "5000n",
    protocol: str = "shifted",
    executor: concurrent.futures.Executor | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> list[dict[str, Any]]:
    """Run every method on every problem, dimension, condition and seed, and return the runs.

    Each run is saved in ``out`` as it ends, and is not run again. A later call may extend the grid,
    but not change the budget or the protocol.

    :param methods: Names in ``ies.METHODS``, with options after commas (``"lattice,cache=false"``)
        or with the prefix ``paper:`` for the authors' settings; ``"pycma"``, ``"cmaes-margin"`` or
        ``"scipy-de"``; or ``"file.py:solver"``.
    :param problems: Names in ``ies.problems.PROBLEMS``, or ``"file.py:factory"``.
    :param budget: Evaluations per run: a number, or a multiple of the dimension such as "5000n".
    :param protocol: "shifted": starts and optima uniform in [-50, 50]. "paper": starts uniform in
        [-1000, 1000], the optimum at (7, -7, ...).
    :param executor: Where to run. By default, ``jobs`` new processes (one a core), so a script
        needs the ``if __name__ == "__main__"`` guard. ``jobs=1`` runs in this process.
    """
    if protocol not in PROTOCOLS:
        raise ValueError(f"protocol must be one of {', '.join(PROTOCOLS)}, not {protocol!r}")
    count, per_variable = _parse_budget(budget)
    grid = itertools.product(seeds, dimensions, problems, conditions, methods)
    trials: dict[Trial, None] = {}
    for seed, n, problem, condition, method in grid:
        n = 4 if problem == "gear-train" else whole("dimensions", n, least=1)
        c = 1.0 if problem in UNCONDITIONED else float(condition)
        limit = count * n if per_variable else count
        trials[Trial(method, problem, n, c, whole("seeds", seed, least=0), limit, protocol)] = None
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
    _claim(folder, {"budget": f"{count}n" if per_variable else count, "protocol": protocol})
    paths = {trial: folder / "runs" / trial.file_name for trial in trials}
    todo = [trial for trial, path in paths.items() if not path.exists()]
    hidden = None if progress is None else not progress
    with (
        tqdm(total=len(paths), initial=len(paths) - len(todo), unit="run", disable=hidden) as bar,
        contextlib.closing(_run_all(todo, executor, jobs)) as finished,
    ):
        for trial, record in finished:
            _write(paths[trial], record)
            bar.update()
    return [_read(path, "ies-run") for path in paths.values()]


def load(out: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Every run saved in a benchmark's folder."""
    _read(Path(out) / "bench.json", "ies-bench")
    return [_read(path, "ies-run") for path in sorted(Path(out).glob("runs/*.json"))]


def _parse_budget(budget: int | str) -> tuple[int, bool]:
    text = str(budget)
    try:
        return whole("budget", float(text.removesuffix("n")), least=1), text.endswith("n")
    except ValueError:
        raise ValueError(f"budget must look like 100000 or 5000n, not {budget!r}") from None


def _claim(folder: Path, settings: dict[str, Any]) -> None:
    """Mark a new folder with the settings, or check an old one against them."""
    path = folder / "bench.json"
    if path.exists():
        saved = _read(path, "ies-bench")
        for name, value in settings.items():
            if saved.get(name) != value:
                raise ValueError(
                    f"{folder} holds runs with {name} {saved.get(name)}, not {value}: "
                    "use another folder for other settings"
                )
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    if not path.exists():
        _write(path, {"format": "ies-bench", "version": VERSION, **settings})


def _write(path: Path, record: dict[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(record).encode())


def _read(path: Path, kind: str) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        found = record["format"], record["version"]
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is damaged: delete it, and it will be made again") from None
    if found != (kind, VERSION):
        raise ValueError(f"{path} has format {found}, and this release reads {(kind, VERSION)}")
    return record


def _run_all(trials: list[Trial], executor: Any, jobs: int | None) -> Any:
    """Yield (trial, record) as each ends."""
    jobs = (os.cpu_count() or 1) if jobs is None else whole("jobs", jobs, least=1)
    if executor is None and min(jobs, len(trials)) <= 1:
        yield from ((trial, trial.run()) for trial in trials)
        return
    with contextlib.nullcontext(executor) if executor else _pool(jobs) as pool:
        with contextlib.nullcontext() if executor else _one_thread():
            futures = {pool.submit(trial.run): trial for trial in trials}
        try:
            for future in concurrent.futures.as_completed(futures):
                yield futures[future], future.result()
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
