"""What a study's trials say: their points, their ranks, and the ranges of their parameters."""

import math
from typing import Any, NamedTuple

from optuna.distributions import CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from ..models._data import WORST
from ..strategies._base import Key
from ._space import Point, hull

# The system attribute in which a trial holds the point that it was offered.
CLAIM = "ies:point"
# A range that has changed more often depends on other parameters, and was not merely edited.
_MAX_EDITS = 2


class Result(NamedTuple):
    """A finished trial."""

    number: int
    point: Point  # its parameters, and what it was offered for others
    unused: frozenset[str]  # what it was offered, and is known not to have needed
    key: Key


class History:
    """A study's trials, each of which is read once, when it has finished.

    :ivar results: In the order in which they were read.
    :ivar running: The trials that are running.
    """

    def __init__(self, sign: int) -> None:
        self.results: list[Result] = []
        self.running: list[FrozenTrial] = []
        self.count, self.unfinished = 0, list[int]()  # of the trials that have been seen
        self._sign = sign
        self._ranges: dict[str, _Range] = {}

    def update(self, trials: list[FrozenTrial]) -> None:
        """Read what is new, given all the study's trials in order."""
        count = trials[-1].number + 1 if trials else 0
        # Numbers are places in the list, unless another process is creating a trial just now.
        by_number = None if count == len(trials) else {trial.number: trial for trial in trials}
        waiting, self.unfinished, self.running = self.unfinished, [], []
        for number in [*waiting, *range(self.count, count)]:
            trial = trials[number] if by_number is None else by_number.get(number)
            if trial is not None and trial.state.is_finished():
                self._read(trial)
                continue
            self.unfinished.append(number)
            if trial is not None and trial.state == TrialState.RUNNING:
                self.running.append(trial)
        self.count = max(count, self.count)

    def distributions(self) -> dict[str, Any]:
        """Of every parameter of a finished trial; or, while there is none, of a running one."""
        if not self._ranges:
            return {k: d for trial in self.running for k, d in list(trial.distributions.items())}
        return {name: seen.distribution for name, seen in self._ranges.items()}

    def _read(self, trial: FrozenTrial) -> None:
        for name, distribution in trial.distributions.items():
            self._ranges.setdefault(name, _Range(distribution)).add(distribution)
        claim = trial.system_attrs.get(CLAIM, {})
        # One that ended early might have gone on to ask for more.
        got_far = trial.state == TrialState.COMPLETE or trial.last_step is not None
        unused = frozenset(claim.keys() - trial.params.keys() if got_far else ())
        point, key = {**claim, **_used(trial)}, _key(trial, self._sign)
        self.results.append(Result(trial.number, point, unused, key))
        if miss := sum(abs(point[name] - value) for name, value in claim.items()):
            # The offer lay outside this trial's ranges, which are constraints like any other.
            self.results.append(Result(trial.number, claim, unused, (1 + miss, key[1])))


def point_of(trial: FrozenTrial) -> Point:
    """What a running trial was offered, and any other parameter that it has used."""
    return {**_used(trial), **trial.system_attrs.get(CLAIM, {})}


def _used(trial: FrozenTrial) -> Point:
    # Another thread may be adding to a running trial.
    named = list(trial.distributions.items())
    return {
        name: d.to_internal_repr(trial.params[name]) for name, d in named if name in trial.params
    }


class _Range:
    """The distribution in which to search a parameter whose own may vary from trial to trial."""

    def __init__(self, distribution: Any) -> None:
        self._latest = self._hull = distribution
        self._edits = 0

    @property
    def distribution(self) -> Any:
        return self._latest if self._edits <= _MAX_EDITS else self._hull

    def add(self, distribution: Any) -> None:
        if distribution == self._latest:
            return
        numeric = not isinstance(distribution, CategoricalDistribution)
        alike = type(distribution) is type(self._hull) and numeric
        alike = alike and distribution.log == self._hull.log
        self._hull = hull(self._hull, distribution) if alike else distribution
        self._latest, self._edits = distribution, self._edits + 1


def _key(trial: FrozenTrial, sign: int) -> Key:
    """Complete trials first; then pruned ones, the longest first; infeasible ones; and failures."""
    # Before Optuna 5, constraints were a list that a sampler stored.
    named = getattr(trial, "constraints", {}).values()
    violation = sum(max(value, 0) for value in named or trial.system_attrs.get("constraints") or ())
    if trial.state == TrialState.COMPLETE:
        place, value = 0.0, trial.value
    elif trial.state == TrialState.PRUNED and trial.last_step is not None:
        place, value = 1 / (2 + trial.last_step), trial.intermediate_values[trial.last_step]
    elif violation:
        place, value = 1.0, None
    else:
        return WORST
    ranked = math.inf if value is None or math.isnan(value) else sign * value
    return (1 + violation if violation else place), ranked
