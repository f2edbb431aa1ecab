"""The default method: a lattice search that models of the values guide."""

import math
import numbers
from typing import Any

import numpy as np

from discrete_lattice import RoundedNormal

from .._arguments import whole
from .._mutation import Family
from ..models._data import WORST, Archive
from ..models._quadratic import Quadratic
from ._auto_lines import Lines
from ._auto_opening import Opening
from ._auto_parts import mutations
from ._auto_polish import Polish
from ._auto_restarts import RestartingLattice
from ._auto_screen import Screen
from ._auto_surrogate import Surrogate, surrogates
from ._base import Key, Strategy

# Of what `Auto` adds to a state dict or a pickle.
_VERSION = 1
_LEAST_ARCHIVE = 2048  # points: enough for models to screen the generations of large restarts
_RECENT = 15  # a model's guess is a hit if it beats so many of the latest points
# In first steps: how far from the best point a better one from elsewhere lies in another basin, and
# the steps with which to look about it.
_FAR, _CLOSE_LOOK = 2, 1 / 32


class Auto(Strategy):
    """Lattice mutations, chosen by models of the values: ``"auto"``, the default method.

    A Gaussian process picks the first 200 points. Then a :class:`Lattice` proposes, and a quadratic
    model decides how many of its points are worth evaluating, and adds its own closest lattice
    point. A model that predicts badly is set aside, which leaves the search on ranks. After a
    stall, reheats, large and small restarts, and changes to single variables share the work.

    Batches vary in size, and often hold a single point.

    >>> search = Auto(bounds=[(-100, 100)] * 3, seed=0)
    >>> best = math.inf
    >>> for _ in range(12):
    ...     x = search.ask()
    ...     values = ((x - [3, -41, 59]) ** 2).sum(1)
    ...     search.tell(x, values)
    ...     best = min(best, int(values.min()))
    >>> best
    0

    :param workers: Each batch holds a multiple of so many points. The attribute of this name may be
        changed between batches.
    :param noisy: Whether a point's value can vary. Then no stored value stands in for a repeat.
    :param effort: Scales the work that the quadratic models may do. For a costly objective,
        ``math.inf`` keeps them at work for the whole run.
    :param population: With ``family`` and ``diagonal``, as for :class:`Lattice`. By default it is
        rounded up to a multiple of ``workers``.
    :param shared: The other arguments of :class:`Strategy`.
    """

    KINDS = ("integer", "real", "category")
    STATE = (
        *("workers", "_evaluations", "_record", "_record_point", "_guessers", "_sizes"),
        *("_archive", "_opening", "_screen", "_polish", "_lines"),
    )

    def __init__(
        self,
        x0: Any = None,
        *,
        workers: int = 1,
        noisy: bool = False,
        effort: float = 1.0,
        population: int | None = None,
        family: Family | str = RoundedNormal,
        diagonal: bool | None = None,
        **shared: Any,
    ) -> None:
        super().__init__(x0, **shared)
        box, variables = self.box, self.variables
        self.workers = whole("workers", workers, least=1)
        if not isinstance(effort, numbers.Real) or not effort >= 0:
            raise ValueError(f"effort must be a number, at least 0, but got {effort!r}")
        if population is None:
            population = self.workers * math.ceil((4 + int(3 * math.log(box.n))) / self.workers)
        population = whole("population", population, least=2)
        options: dict[str, Any] = {"population": population, "family": family, "diagonal": diagonal}
        options["step"] = shared.get("step")
        lattice = RestartingLattice(
            variables, bool(noisy), seed=self.generator.initial_seed(), **options
        )
        self._options: dict[str, Any] = {"noisy": noisy, "effort": effort, **options}  # for pickles

        self._opening: Opening = Opening(box, (variables.high - variables.low)[box.free] + 1)
        self._surrogates: dict[str, Surrogate] = surrogates(box, effort)
        self._screen: Screen = Screen(
            lattice, population, bool(noisy), is_started=self._opening.is_over
        )
        self._polish: Polish = Polish(box, 0 if noisy else effort)
        self._lines: Lines = Lines(box, population)
        capacity = max(
            [_LEAST_ARCHIVE, 4 * population, *(part.window for part in self._surrogates.values())]
        )
        self._archive: Archive = Archive(capacity, box.n, box.dtype)
        self._evaluations: int = 0  # of new points
        self._record: Key = WORST
        self._record_point: np.ndarray = box.start
        # A batch holds points of the polish, the lines, the models, any others, and the screen.
        self._guessers: list[str] = []
        self._sizes: tuple[int, int, int] = (0, 0, 0)  # of the first two parts and the last

    def sample(self) -> np.ndarray:
        workers, opening = whole("workers", self.workers, least=1), self._opening
        polished = self._polish.propose(self._evaluations)
        lined = self._lines.propose(self._record_point, self._archive, self.generator)
        x = np.concatenate([polished, lined])
        screened, self._guessers = x[:0], []
        if len(x) < workers:
            opening.review(self._evaluations)
            model, guesses = self._consult()
            x = np.concatenate([x, *guesses])
            if not self.generation and self.variables.has_x0 and not opening.is_over:
                x = np.concatenate([x, self.box.start[None]])  # or it would come on top
            if not opening.is_over and (room := -len(x) % workers if len(x) else workers):
                x = np.concatenate([x, opening.propose(self._archive, room, x, self.generator)])
            if opening.is_over:
                if not self._screen.is_started:
                    steps = opening.last_steps(self._archive)
                    self._screen.start(self._record_point, self._record, steps)
                screened = self._screen.choose(model, self._archive, len(x), workers)
        if idle := -(len(x) + len(screened)) % workers:
            parents = np.tile(self._record_point, (idle, 1))
            x = np.concatenate([x, mutations(self.box, parents, self.steps(), self.generator)])
        self._sizes = (len(polished), len(lined), len(screened))
        return np.concatenate([x, screened])

    def update(self, x: np.ndarray, keys: list[Key]) -> None:
        polished, lined, screened = self._sizes
        start, end = polished + lined, len(x) - screened
        # The first two parts keep too close to the best point to be of use to the models.
        self._evaluations += start
        if polished:
            self._polish.hear(x[0], keys[0])
        if lined:
            self._hear_lines(x[polished:start], keys[polished:start])
        if start == len(x):
            return
        if self._guessers:
            bar = min(self._archive.latest(_RECENT)[1])
            for kind, key in zip(self._guessers, keys[start:]):
                self._surrogates[kind].hear(key < bar)
        repeats = self._screen.repeats if screened else 0
        self._screen.hear(keys[end:])
        self._screen.observe(x[start:end], keys[start:end])
        added = self._store(x[start:], keys[start:])
        self._evaluations += added
        lattice = self._screen.lattice
        lattice.charge(added, repeats)
        lattice.delay_polish(self._polish.delay(self._evaluations))
        if lattice.has_stalled and not self._options["noisy"]:
            self._lines.earn(added)

    def absorb(self, x: np.ndarray, keys: list[Key]) -> None:
        # The best go in last, and so stay longest.
        order = sorted(range(len(keys)), key=keys.__getitem__)[: self._archive.capacity][::-1]
        x, keys = x[order], [keys[i] for i in order]
        if self._evaluations and self._screen.is_started and self._is_far_record(x[-1], keys[-1]):
            # With its present steps, the search could stride over that basin and back to its own.
            steps = np.minimum(self.steps(), self.box.first_step * _CLOSE_LOOK)
            self._screen.start(x[-1], keys[-1], steps)
        self._screen.observe(x, keys)
        self._store(x, keys)

    def steps(self) -> np.ndarray:
        return self._screen.lattice.steps()

    def reseed(self, seed: int | None = None) -> None:
        super().reseed(seed)
        self._screen.lattice.reseed(self.generator.initial_seed())

    def state_dict(self) -> dict[str, Any]:
        parts = {kind: part.state_dict() for kind, part in self._surrogates.items()}
        return {**super().state_dict(), "auto_version": _VERSION, "surrogates": parts}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        if state.get("auto_version", _VERSION) != _VERSION:
            raise ValueError(
                f"state has auto_version {state['auto_version']!r}, and this release reads "
                f"{_VERSION}: upgrade discrete-lattice"
            )
        super().load_state_dict(state)
        for kind, part in self._surrogates.items():
            part.load_state_dict(state["surrogates"][kind])

    def __getstate__(self) -> dict[str, Any]:
        return {"variables": self.variables, "options": self._options, "state": self.state_dict()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Auto.__init__(self, state["variables"], **state["options"])
        self.load_state_dict(state["state"])

    def _is_far_record(self, point: np.ndarray, key: Key) -> bool:
        box = self.box
        step = box.first_step + np.where(box.is_real, 0, box.grain(point))
        is_far = abs(point - self._record_point) > _FAR * step
        return key < self._record and bool(is_far[~box.is_category].any())

    def _hear_lines(self, x: np.ndarray, keys: list[Key]) -> None:
        is_hit = min(keys) < self._record
        self._lines.hear(x, keys, is_hit)
        self._note_best(x, keys, len(x))
        if is_hit:
            self._screen.lattice.remember(self._record_point, self._record)

    def _store(self, x: np.ndarray, keys: list[Key]) -> int:
        """Keep evaluated points, and say how many were new."""
        added = self._archive.add(x, keys)
        self._note_best(x, keys, added)
        return added

    def _note_best(self, x: np.ndarray, keys: list[Key], added: int) -> None:
        best = min(keys)
        point = x[keys.index(best)]
        if best < self._record:
            self._record, self._record_point = best, point.copy()
        self._polish.notice(point, best, added)

    def _consult(self) -> tuple[Quadratic | None, list[np.ndarray]]:
        """The model that predicts best, if any predicts well, and the points that models bet on."""
        models: list[Quadratic] = []
        guesses: list[np.ndarray] = []
        population = self._screen.population if self._opening.is_over else 0
        horizon = self._screen.lattice.horizon(len(self._archive))
        for kind, surrogate in self._surrogates.items():
            if model := surrogate.fit(self._archive, self._evaluations, population, horizon):
                models.append(model)
                if len(probes := surrogate.probes(model, self._archive, self.generator)):
                    guesses.append(probes)
                elif len(guess := surrogate.guess(model, self._archive, guesses)):
                    guesses.append(guess)
                    self._guessers.append(kind)
                if model.is_exact:
                    break
        return max(reversed(models), key=lambda model: model.tau, default=None), guesses
