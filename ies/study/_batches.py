"""Trials that run together."""

import dataclasses
import hashlib
import math
import time
from collections import defaultdict
from typing import Any

import numpy as np

from ..problems import PROBLEMS
from ..strategies import OnePlusOne, SelfAdaptive
from ..strategies._lockstep import generation_size, run_one_plus_one, run_self_adaptive
from ._methods import resolve
from ._trial import Recorder, Trial

# Past these a batch saves no more time, and a kill would lose more.
_MOST_RUNS, _MOST_NUMBERS = 25, 2**24


@dataclasses.dataclass(frozen=True)
class Batch:
    """Trials of one method, with the same budget, first step and bounds."""

    trials: tuple[Trial, ...]
    in_lockstep: bool = False

    def run(self) -> list[dict[str, Any]]:
        if not self.in_lockstep:
            return [trial.run() for trial in self.trials]
        names = "".join(trial.file_name for trial in self.trials)
        like = _strategy(self.trials[0], int(hashlib.sha256(names.encode()).hexdigest(), 16))
        runs: list[Any] = [
            Recorder(trial.instance(), trial.budget, None, pays_for_repeats=True)
            for trial in self.trials
        ]
        starts, started = np.array([run.instance.task.x0 for run in runs]), time.process_time()
        if isinstance(like, OnePlusOne):
            run_one_plus_one(like, runs, starts)
        else:
            run_self_adaptive(like, runs, starts, np.array([trial.seed for trial in self.trials]))
        each = (time.process_time() - started) / sum(run.count for run in runs)
        return [
            {**trial.record(run), "seconds": each * run.count, "batch": len(runs)}
            for trial, run in zip(self.trials, runs)
        ]


def batches(trials: list[Trial]) -> list[Batch]:
    """Batches in lockstep of the trials that allow it, with a seed's trials side by side."""
    allowed = {trial.method: trial for trial in trials if trial.problem in PROBLEMS}
    methods = {method for method, trial in allowed.items() if _allows_lockstep(trial)}
    groups, result = defaultdict(list), []
    for trial in sorted(trials, key=lambda trial: trial.seed):
        if trial.method in methods and trial.problem in PROBLEMS:
            task = trial.instance().task
            groups[trial.method, trial.n, task.step, repr(task.bounds)].append(trial)
        else:
            result.append(Batch((trial,)))
    for group in groups.values():
        fitting = max(1, _MOST_NUMBERS // generation_size(_strategy(group[0], 0)))
        count = math.ceil(len(group) / min(fitting, _MOST_RUNS))
        for part in np.array_split(np.arange(len(group)), count):
            result.append(Batch(tuple(group[i] for i in part), in_lockstep=True))
    return result


def _allows_lockstep(trial: Trial) -> bool:
    if trial.time_limit or not resolve(trial.method, trial.n).pays_for_repeats:
        return False
    return isinstance(_strategy(trial, 0), OnePlusOne | SelfAdaptive)


def _strategy(trial: Trial, seed: int) -> Any:
    task, build = trial.instance().task, resolve(trial.method, trial.n).strategy
    return build and build(task.x0, step=task.step, bounds=task.bounds, seed=seed)
