"""The sampler."""

import contextlib
import json
import math
import threading
import warnings
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from optuna.distributions import CategoricalDistribution

from ..driver._methods import build
from ..strategies import Strategy
from ..variables import Variables
from ._first_release import upgraded
from ._history import CLAIM, WORST, History, Result
from ._search import Search
from ._space import Axis, Point, Space, nearest

# Of pickles. Those of version 1 carried no number.
VERSION = 2
_PICKLED = ("method", "seed", "options", "fallback", "warned", "inherited", "reseeded")

# How often a trial chooses again on finding that another worker has taken the same point.
_MAX_ATTEMPTS = 5


class LatticeSampler(optuna.samplers.BaseSampler):
    """Search a study's integers, floats and categoricals together, with an ``ies`` method.

    The search is kept in the study's storage, so any number of threads and processes can share it,
    and a study that is loaded afresh goes on where it was. No point is tried twice while an untried
    one is found. Every finished trial steers the search, enqueued and added ones too. Complete
    trials rank first, then pruned ones by how far they got, then those that break a constraint.

    >>> optuna.logging.set_verbosity(optuna.logging.WARNING)
    >>> study = optuna.create_study(sampler=LatticeSampler(seed=0))
    >>> study.optimize(lambda t: (t.suggest_int("k", -500, 500, step=5) - 35) ** 2, n_trials=60)
    >>> study.best_params
    {'k': 35}

    :param method: As for :func:`ies.minimize`.
    :param seed: Fixes the trials of a study that one worker runs.
    :param options: Arguments for the strategy's constructor.
    :param fallback: Samples a parameter that no trial has had yet, and any of a kind that the
        method cannot search. By default they are drawn at random.
    """

    __module__ = "ies.optuna"  # the name under which it is pickled
    _search: Search | None

    def __init__(
        self,
        *,
        method: str | Callable[..., Strategy] = "auto",
        seed: int | None = None,
        options: dict[str, Any] | None = None,
        fallback: optuna.samplers.BaseSampler | None = None,
    ) -> None:
        self._method, self._seed, self._options = method, seed, dict(options or {})
        self._fallback, self._reseeded = fallback, False
        self._warned: set[str] = set()
        # By study, the points and values that a sampler pickled by version 0.1 had found. They
        # count if the study has no results of its own.
        self._inherited: dict[str, list[tuple[Point, float]]] = {}
        self._prepare()

    def __getstate__(self) -> dict[str, Any]:
        return {"version": VERSION, **{name: getattr(self, f"_{name}") for name in _PICKLED}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "version" not in state:
            state = upgraded(state)
        elif state["version"] != VERSION:
            raise ValueError(
                f"the sampler has version {state['version']!r}, and this release reads up to "
                f"{VERSION}: upgrade discrete-lattice"
            )
        vars(self).update({f"_{name}": state[name] for name in _PICKLED})
        self._prepare()

    def reseed_rng(self) -> None:
        with self._lock:
            self._seed, self._reseeded = _fresh_seed(), True
        if self._fallback is not None:
            self._fallback.reseed_rng()

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        with self._lock:
            distributions = self._read(study).distributions()
        return {
            name: distribution
            for name, distribution in sorted(distributions.items())
            if not distribution.single() and Axis(distribution).needs in self._kinds
        }

    def sample_relative(
        self, study: Any, trial: Any, search_space: dict[str, Any]
    ) -> dict[str, Any]:
        _check_single_objective(study)
        if not search_space:
            return {}
        with self._lock:
            history, seed = self._read(study), self._seed_for(trial, "")
            if self._search is None or self._search.space.distributions != search_space:
                self._search = Search(Space(search_space), self._build, self._settings())
            search = self._search
            search.advance(study, history, seed if self._reseeded else None)
            self._reseeded = False
            fixed = _fixed_point(trial, search_space)
            # Each worker writes its claim and then reads the others', so of two that chose the
            # same point, at least one finds out.
            for attempt in range(_MAX_ATTEMPTS):
                row = search.choose(history, trial.number, seed + attempt, contested=attempt > 0)
                point = {**search.space.point(row), **fixed}
                study._storage.set_trial_system_attr(trial._trial_id, CLAIM, point)
                was_new = search.is_new(row, history, trial.number)
                if fixed or not was_new or search.is_new(row, self._read(study), trial.number):
                    break
        return {name: d.to_external_repr(point[name]) for name, d in search_space.items()}

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        _check_single_objective(study)
        offered = trial.system_attrs.get(CLAIM, {}).get(param_name)
        if offered is not None and not isinstance(param_distribution, CategoricalDistribution):
            # This trial's range is not the one that was searched.
            return param_distribution.to_external_repr(nearest(param_distribution, offered))
        fallback = self._fallback or optuna.samplers.RandomSampler(
            self._seed_for(trial, param_name)
        )
        if (kind := Axis(param_distribution).needs) not in self._kinds:
            self._warn(param_name, kind, fallback)
        return fallback.sample_independent(study, trial, param_name, param_distribution)

    def before_trial(self, study: Any, trial: Any) -> None:
        if self._fallback is not None:
            self._fallback.before_trial(study, trial)

    def after_trial(self, study: Any, trial: Any, state: Any, values: Any) -> None:
        if self._fallback is not None:
            self._fallback.after_trial(study, trial, state, values)

    def _prepare(self) -> None:
        """Set up what is not pickled: the lock, and copies of what the storage holds."""
        self._kinds = self._build(Variables([0])).KINDS  # and a mistaken argument shows now
        self._lock = threading.Lock()
        self._study: Any = None
        self._history = History(1)
        self._search = None

    def _build(self, variables: Variables) -> Strategy:
        return build(self._method, variables, None, self._seed, self._options)

    def _settings(self) -> dict[str, Any]:
        settings = {"method": self._method, "options": self._options}
        return json.loads(json.dumps(settings, default=_plain))

    def _seed_for(self, trial: Any, name: str) -> int:
        """The same in every process, so that loading a study afresh repeats no draw."""
        seed = _fresh_seed() if self._seed is None else int(self._seed)
        entropy = [seed, trial.number, zlib.crc32(name.encode())]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])

    def _read(self, study: Any) -> History:
        _check_single_objective(study)
        # From the storage, since under Hyperband `study` shows one bracket only.
        trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
        # A study may be deleted and made again under its name, but not with its first trial's time.
        which = study._storage, study.study_name, trials[0].datetime_start if trials else None
        if which != self._study:
            sign = -1 if study.direction == optuna.study.StudyDirection.MAXIMIZE else 1
            self._study, self._history, self._search = which, History(sign), None
            is_empty = not any(trial.state.is_finished() for trial in trials)
            for point, value in self._inherited.get(study.study_name, ()) if is_empty else ():
                key = (0.0, value) if value < math.inf else WORST
                self._history.results.append(Result(-1, point, frozenset(), key))
        self._history.update(trials)
        return self._history

    def _warn(self, name: str, kind: str, fallback: Any) -> None:
        if name not in self._warned:
            self._warned.add(name)
            warnings.warn(
                f"the method {_plain(self._method)} searches no {kind} variables, so {name!r} is "
                f"sampled by {type(fallback).__name__}: use the method 'lattice'",
                stacklevel=3,
            )


def _check_single_objective(study: Any) -> None:
    if len(study.directions) > 1:
        raise ValueError("LatticeSampler minimises or maximises one objective, not several")


def _fixed_point(trial: Any, search_space: dict[str, Any]) -> Point:
    """The values that an enqueued trial brings."""
    point = {}
    for name, value in trial.system_attrs.get("fixed_params", {}).items():
        with contextlib.suppress(KeyError, ValueError):  # Optuna refuses it, if it is asked for
            point[name] = float(search_space[name].to_internal_repr(value))
    return point


def _fresh_seed() -> int:
    return int(np.random.SeedSequence().generate_state(1, np.uint64)[0])


def _plain(value: Any) -> Any:
    """What can be said of a method or an option that is the same in every process."""
    if isinstance(value, str) or hasattr(value, "tolist"):
        return repr(value)
    return getattr(value, "__name__", type(value).__name__)
