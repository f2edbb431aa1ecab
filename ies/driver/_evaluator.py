"""Having points evaluated, here or on an executor's workers."""

import dataclasses
import functools
import math
import os
import queue
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from ..variables import Variables
from ._objective import Objective
from ._values import Outcome
from ._warn import warn

# Takes a row's place in the batch, and its outcome.
Report = Callable[[int, Outcome], None]

# While workers are busy, the driver looks at the clock and the checkpoint every so many seconds.
_POLL = 0.05


def count_workers(executor: Any) -> int:
    """How many tasks run at once. ``Executor`` has no public way to ask."""
    if executor is None:
        return 1
    client = getattr(executor, "_client", executor)  # Dask's
    if hasattr(client, "nthreads"):
        count = sum(client.nthreads().values())
    else:
        count = getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None)
    return count if isinstance(count, int) and count > 0 else os.cpu_count() or 1


@dataclasses.dataclass(eq=False, repr=False)
class Task:
    """One evaluation. Dask runs equal tasks once and looks inside arguments, so this has none."""

    objective: Objective
    x: Any
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self) -> tuple[list[Outcome], str]:
        return self.objective(self.x)


class Evaluator:
    def __init__(
        self, objective: Objective, variables: Variables, executor: Executor | None
    ) -> None:
        self.objective, self._export, self._executor = objective, variables.export, executor
        self._advised = False

    def evaluate(
        self,
        rows: np.ndarray,
        report: Report,
        deadline: float = math.inf,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        """Report each row's outcome as it becomes known, and at least one despite the deadline.

        :param pause: Called between evaluations, and often while waiting for them.
        """
        if self._executor is not None:
            self._on_workers(self._executor, rows, report, deadline, pause)
        elif self.objective.vectorized:
            self._deliver(0, self.objective(self._export(rows)), report)
        else:
            for i, row in enumerate(rows):
                self._deliver(i, self.objective(self._export(row)), report)
                pause()
                if time.monotonic() >= deadline:
                    break

    def once(self, row: np.ndarray) -> Outcome:
        outcomes: dict[int, Outcome] = {}
        self.evaluate(row[None], outcomes.__setitem__)
        return outcomes[0]

    def violations(self, rows: np.ndarray) -> list[float]:
        """Of points whose values are known already."""
        if not self.objective.constraints:
            return [0.0] * len(rows)
        found = []
        for batch in [rows] if self.objective.vectorized else rows:
            task = functools.partial(self.objective.violations, self._export(batch))
            violations, advice = self._executor.submit(task).result() if self._executor else task()
            found += violations
            self._advise(advice)
        return found

    def _on_workers(
        self,
        executor: Executor,
        rows: np.ndarray,
        report: Report,
        deadline: float,
        pause: Callable[[], None],
    ) -> None:
        waiting: dict[int, Future[Any]] = {}
        finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        failure: Exception | None = None
        try:
            for i, row in enumerate(rows[:, None] if self.objective.vectorized else rows):
                waiting[i] = executor.submit(Task(self.objective, self._export(row)))
                waiting[i].add_done_callback(lambda _, i=i: finished.put(i))  # type: ignore[misc]
            # After a failure, only the tasks that a serial run would have reached are awaited.
            awaited = set(waiting)
            while awaited:
                try:
                    i = finished.get(timeout=_POLL)
                except queue.Empty:
                    i = -1
                if i in waiting:
                    try:
                        answer = waiting.pop(i).result()
                    except Exception as error:
                        failure = error if i in awaited else failure
                        awaited = {j for j in awaited if j < i}
                        _withdraw(waiting, after=i)
                    else:
                        awaited.discard(i)
                        self._deliver(i, answer, report)
                if finished.empty():
                    pause()
                if len(waiting) < len(rows) and time.monotonic() >= deadline:
                    _withdraw(waiting)
                    awaited &= waiting.keys()
            if failure is not None:
                raise failure
        finally:
            _withdraw(waiting)
            for i, future in waiting.items():  # what other workers have finished was paid for
                if future.done() and future.exception() is None:
                    report(i, future.result()[0][0])

    def _deliver(self, first: int, answer: tuple[list[Outcome], str], report: Report) -> None:
        outcomes, advice = answer
        for i, outcome in enumerate(outcomes, first):
            report(i, outcome)
        if advice:
            self._advise(advice)

    def _advise(self, advice: str) -> None:
        if advice and not self._advised:
            self._advised = True
            warn(advice)


def _withdraw(waiting: dict[int, Future[Any]], after: int = -1) -> None:
    """Cancel the tasks that can still be cancelled, and forget them."""
    for i, future in list(waiting.items()):
        if i > after and not future.done():
            future.cancel()
        if i > after and future.cancelled():
            del waiting[i]
