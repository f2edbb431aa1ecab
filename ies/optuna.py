"""An Optuna sampler for integer parameters. It needs the ``optuna`` extra."""

import math
import threading
import warnings
from typing import TYPE_CHECKING, Any

from ._files import optional
from .driver._minimize import _build
from .strategies import Strategy

if TYPE_CHECKING:
    import optuna
else:
    optuna = optional("optuna", "optuna")

__all__ = ["LatticeSampler"]

_MAX_REPLAYS = 100  # generations of known points in a row, before one is tried again


class LatticeSampler(optuna.samplers.BaseSampler):
    """Search a study's integer parameters together, with one of the ``ies`` methods.

    It takes the integer parameters that all finished trials share, ``step`` and ``log`` included.
    Other parameters go to the fallback with a warning, and the first trial without one. Failed
    and pruned trials rank last. The search lives in this object, which can be pickled: a new
    sampler on an old study starts from the best trial.

    >>> optuna.logging.set_verbosity(optuna.logging.WARNING)
    >>> study = optuna.create_study(sampler=LatticeSampler(seed=0))
    >>> study.optimize(lambda t: (t.suggest_int("k", -500, 500, step=5) - 35) ** 2, n_trials=60)
    >>> study.best_params
    {'k': 35}

    :param method: As for :func:`ies.minimize`.
    :param options: Arguments for the strategy's constructor.
    :param fallback: By default, Optuna's ``RandomSampler``.
    """

    def __init__(
        self,
        *,
        method: str = "lattice",
        seed: int | None = None,
        options: dict[str, Any] | None = None,
        fallback: optuna.samplers.BaseSampler | None = None,
    ) -> None:
        self._method, self._seed, self._options = method, seed, dict(options or {})
        _build(method, [0], {"seed": seed}, self._options)  # so that a mistake shows now
        self._fallback = fallback or optuna.samplers.RandomSampler(seed)
        self._search: _Search | None = None
        self._warned: set[str] = set()
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._fallback.reseed_rng()

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        if len(study.directions) > 1:
            raise ValueError("LatticeSampler minimises or maximises one objective, not several")
        shared = optuna.search_space.intersection_search_space(study.get_trials(deepcopy=False))
        kind = optuna.distributions.IntDistribution
        return {name: d for name, d in shared.items() if isinstance(d, kind) and not d.single()}

    def sample_relative(
        self, study: Any, trial: Any, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        if not search_space:
            return {}
        with self._lock:
            if self._search is None or self._search.identity != (study.study_name, search_space):
                axes = {name: _Axis(d) for name, d in search_space.items()}
                x0 = [axis.index(study.best_params[name]) for name, axis in axes.items()]
                shared = {"bounds": [(0, axis.last) for axis in axes.values()], "seed": self._seed}
                strategy = _build(self._method, x0, shared, self._options)
                self._search = _Search((study.study_name, search_space), axes, strategy)
            return self._search.propose(trial.number)

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        integer = isinstance(param_distribution, optuna.distributions.IntDistribution)
        searched = self._search is not None and trial.number in self._search.running
        if param_name not in self._warned and (searched or not integer):
            self._warned.add(param_name)
            warnings.warn(
                f"LatticeSampler searches the integer parameters that all trials share, so "
                f"{param_name!r} is sampled by {type(self._fallback).__name__}",
                stacklevel=2,
            )
        return self._fallback.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Any, trial: Any) -> None:
        self._fallback.before_trial(study, trial)

    def after_trial(self, study: Any, trial: Any, state: Any, values: Any) -> None:
        self._fallback.after_trial(study, trial, state, values)
        sign = -1 if study.directions[0] == optuna.study.StudyDirection.MAXIMIZE else 1
        value = sign * values[0] if state == optuna.trial.TrialState.COMPLETE else math.inf
        with self._lock:
            if self._search is not None:
                self._search.report(trial, value)


class _Search:
    """Hands a strategy's generations out one trial at a time."""

    def __init__(self, identity: Any, axes: dict[str, "_Axis"], strategy: Strategy) -> None:
        self.identity, self.axes, self.strategy = identity, axes, strategy
        self.running: dict[int, tuple[int, ...]] = {}
        self.values: dict[tuple[int, ...], float] = {}

    def propose(self, number: int) -> dict[str, int]:
        for _ in range(_MAX_REPLAYS):
            x = self.strategy.ask()
            points = [tuple(map(_Axis.value, self.axes.values(), row)) for row in x.tolist()]
            if unknown := [point for point in points if point not in self.values]:
                break
            self.strategy.tell(x, [self.values[point] for point in points])
        # With more workers than points, or a worker that died, a point is handed out again.
        busy = list(self.running.values())
        self.running[number] = min(unknown or points, key=busy.count)
        return dict(zip(self.axes, self.running[number]))

    def report(self, trial: Any, value: float) -> None:
        point = self.running.pop(trial.number, None)
        # An enqueued trial may have overridden the proposal.
        if point and point == tuple(map(trial.params.get, self.axes, point)):
            self.values[point] = value


class _Axis:
    """Numbers a parameter's values 0..last, evenly on its own scale.

    On a log scale, the numbers are dense enough to reach every integer (up to 1e10), so several
    stand for each small one.
    """

    def __init__(self, distribution: Any) -> None:
        self.low, self.high, self.step = distribution.low, distribution.high, distribution.step
        self.density = min(2 * self.high, 2e10) if distribution.log else None
        self.last = self.index(self.high)

    def index(self, value: int) -> int:
        if self.density:
            return round(self.density * math.log(value / self.low))
        return (value - self.low) // self.step

    def value(self, index: int) -> int:
        if self.density:
            return min(round(self.low * math.exp(index / self.density)), self.high)
        return self.low + index * self.step
