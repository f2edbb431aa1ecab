"""One run of one method on one problem."""

import contextlib
import dataclasses
import hashlib
import math
import time
from typing import Any

import numpy as np

from . import _instances
from ._methods import resolve, revision
from ._store import RUN, VERSION
from ._tables import Table

# Repeated points are free, so a method that proposes nothing else must be stopped.
_MOST_REPEATS_IN_A_ROW = 100_000
_IDENTITY = ("method", "problem", "n", "condition", "seed", "budget", "protocol")


@dataclasses.dataclass(frozen=True)
class Trial:
    method: str
    problem: str
    n: int
    condition: float
    seed: int
    budget: int
    protocol: str
    time_limit: float | None = None
    table: Table | None = None

    @property
    def file_name(self) -> str:
        key = tuple(getattr(self, field) for field in _IDENTITY)
        if revision(self.method) > 1:
            key += (revision(self.method),)
        return hashlib.sha256(repr(key).encode()).hexdigest()[:20] + ".json"

    def instance(self) -> _instances.Instance:
        """Every method gets the same for a seed."""
        if self.table is not None:
            return _instances.from_table(self.table, self.seed)
        if self.problem in _instances.MIXINT_FUNCTIONS:
            return _instances.from_coco(self.problem, self.n, self.seed)
        return _instances.from_factory(
            self.problem, self.n, self.condition, self.seed, self.protocol
        )

    def run(self) -> dict[str, Any]:
        instance = self.instance()
        method = resolve(self.method, len(instance.task.integrality))
        recorder = Recorder(instance, self.budget, self.time_limit, method.pays_for_repeats)
        with contextlib.suppress(_Finished):
            method.solver(recorder, instance.task)
        return self.record(recorder)

    def record(self, recorder: "Recorder") -> dict[str, Any]:
        """A finished run, as it is saved."""
        return {
            "format": RUN,
            "version": VERSION,
            **{field: getattr(self, field) for field in _IDENTITY},
            "revision": revision(self.method),
            "time_limit": self.time_limit,
            "is_table": self.table is not None,
            "minimum": recorder.instance.minimum,
            "stop": recorder.stop or "method",
            "evaluations": recorder.count,
            "solved": recorder.stop == "solved",
            "error": recorder.history[-1][1] if recorder.history else math.inf,
            "x": recorder.x,
            "history": recorder.history,
            "seconds": recorder.seconds,
        }


class _Finished(Exception):
    pass


class Recorder:
    """Counts evaluations in the same way for every method, up to the first that is optimal."""

    def __init__(
        self,
        instance: _instances.Instance,
        budget: int,
        time_limit: float | None,
        pays_for_repeats: bool,
    ) -> None:
        self.instance, self.budget, self.time_limit = instance, budget, time_limit or math.inf
        self.pays_for_repeats = pays_for_repeats
        self.count, self.best = 0, math.inf
        self.stop: str | None = None
        self.x: list[float] = []
        self.history: list[tuple[int, float]] = []  # (evaluations, value above the minimum)
        self._seen: set[bytes] = set()
        self._repeats = 0
        # The clock starts at the first point, after imports and the wait for another thread's peer.
        self._started: float | None = None

    @property
    def seconds(self) -> float:
        return 0.0 if self._started is None else time.process_time() - self._started

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self._started is None:
            self._started = time.process_time()
        x = self.instance.snap(x)
        values = self.values(x)
        self.add(x, values)
        if not self.stop and self.seconds > self.time_limit:
            self.stop = "time"
        if self.stop:
            raise _Finished
        return values

    def values(self, x: np.ndarray) -> np.ndarray:
        """The objective, not counted."""
        return self.instance.function(x)

    def add(self, x: np.ndarray, values: np.ndarray) -> None:
        """Count evaluated points in order, until the run stops."""
        places: Any = range(len(x))
        if skips := self.pays_for_repeats and not self.stop and self.count + len(x) < self.budget:
            start, places = self.count, (values < self.best).nonzero()[0].tolist()
        for i in places:
            if self.stop:
                return
            if skips:  # the points between records only count
                self.count = start + i
            self._record(x[i], values[i].item())
        if skips and not self.stop:
            self.count = start + len(x)

    def _record(self, point: np.ndarray, value: float) -> None:
        if not self.pays_for_repeats and self._is_repeat(point):
            self._repeats += 1
            if self._repeats == _MOST_REPEATS_IN_A_ROW:
                self.stop = "repeats"
            return
        self.count, self._repeats = self.count + 1, 0
        if value <= self.instance.target:
            self.stop, self.x = "solved", point.tolist()
            self.history.append((self.count, 0.0))
            return
        if value < self.best:
            self.best, self.x = value, point.tolist()
            self.history.append((self.count, value - self.instance.minimum))
        if self.count == self.budget:
            self.stop = "budget"

    def _is_repeat(self, point: np.ndarray) -> bool:
        # Adding zero turns -0.0 into 0.0. A digest keeps a million long points small.
        key = hashlib.blake2b((point + 0).tobytes(), digest_size=16).digest()
        is_repeat = key in self._seen
        self._seen.add(key)
        return is_repeat
