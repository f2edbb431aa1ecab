"""From the prior to the posterior by sequential Monte Carlo, which finds starts and far modes.

First the data are made possible, by a growing penalty on their distance from their supports. Then
the likelihood's power rises from 0 to 1. The population is resampled in separate islands, so that
chains from different islands have no ancestor in common, and their agreement means something.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from ._chains import Chains
from ._density import Density
from ._dependence import Dependence, settle_masks
from ._equalities import Equalities
from ._mixer import Mixer

ISLANDS = 4
_KEPT = 0.6  # of the weights' effective size, at each stage
_MOST_STAGES = 400
_MOST_STALLS = 12  # stages in a row that bring the data no nearer to possible
_FIRST_WORK, _MOST_WORK = 4, 60  # runs of the model at a stage
_MIXED = 0.45  # a correlation with a stage's start at which its moves end
_FORGOTTEN = 0.3  # a correlation below which a particle no longer counts as its ancestor's copy
_LEAST_FAMILIES = 10
_FEW = 16  # particles for each coordinate, below which the last stage's states are surveyed too


class NoStart(ValueError):
    """No possible state was found."""


class Tempering:
    """A population that has been brought to the posterior.

    :ivar first: The particles when all were possible, and before the data were weighed.
    :ivar varied: The coordinates in which the draws from the prior differed.
    :ivar log_evidences: Each island's estimate.
    :ivar collapsed: The site at fault, if the population once came down to a few ancestors.
    :ivar best: The greatest log posterior density, not normalised, that a particle has had.
    """

    mixer: Mixer

    def __init__(
        self, density: Density, count: int, rng: np.random.Generator, report: Callable[[str], None]
    ) -> None:
        self._density, self._rng, self._report = density, rng, report
        self.log_evidences = np.zeros(ISLANDS)
        self.collapsed: str | None = None
        self.best, self.stages = -math.inf, 0
        self._recent: list[np.ndarray] = []
        self._family, self._memory = np.arange(count), 1.0
        states = self._origin = density.draw(count)
        drawn = np.isfinite(states).all(1)
        states[~drawn] = density.model.example.cpu().numpy()
        self.varied = (states != states[0]).any(0)
        chains = self._chains = Chains(density, states, rng, soft=True)
        drawn &= np.isfinite(chains.terms).all(1)
        if not drawn.any():
            raise self._no_start(~np.isfinite(chains.terms))
        if not drawn.all():
            self._resample(np.where(drawn, 0, -np.inf))
        self._equalities = Equalities(chains)
        self._make_possible()
        self.first = self._chains.states
        self._bring_in_data()

    def _make_possible(self) -> None:
        chains, power, nearest, stalls, mixer = self._chains, 0.0, -math.inf, 0, None
        for _ in range(_MOST_STAGES):
            scores = self._scores()
            possible = (scores == 0).reshape(ISLANDS, -1).mean(1)
            stalls = 0 if scores.max() > nearest else stalls + 1
            nearest = max(nearest, scores.max())
            if possible.mean() >= _KEPT and (possible.all() or stalls > _MOST_STALLS):
                break
            if stalls > _MOST_STALLS and not possible.any():
                break
            # Beyond this, only the best particles would be left.
            gaps = scores.max() - scores[scores < scores.max() - 1e-9]
            increase = _increase(scores, 3 / (gaps.min() if gaps.size else -scores.max()))
            power += increase
            self._report(f"meeting the constraints, {possible.mean():.0%}")
            mixer = mixer or Mixer(chains, Dependence(chains), self._equalities)
            self._advance(mixer, increase * scores, power)
        if not (possible := self._scores() == 0).any():
            raise self._no_start((chains.terms != 0) & ~self._density.is_prior)
        if not possible.all():
            self._resample(np.where(possible, 0, -np.inf))

    def _bring_in_data(self) -> None:
        chains = self._chains = Chains(self._density, self._chains.states, self._rng)
        self.mixer, self._recent, power = prepare(chains, self._equalities), [], 0.0
        for stage in range(_MOST_STAGES + 1):
            self.best = max(self.best, chains.terms.sum(1).max())
            if power == 1:
                break
            scores, rest = self._scores(), 1 - power
            increase = rest if stage + 1 == _MOST_STAGES else _increase(scores, rest)
            power = 1.0 if increase == rest else power + increase
            self._report(f"tempering, power {power:.2g}")
            self._advance(self.mixer, increase * scores, power)

    def _scores(self) -> np.ndarray:
        return self._chains.terms[:, ~self._density.is_prior].sum(1)

    def _advance(self, mixer: Mixer, log_weights: np.ndarray, power: float) -> None:
        """Resample, and move until the copies have parted or the stage's work is spent."""
        chains = self._chains
        self._resample(log_weights)
        self.stages += 1
        chains.set_power(power)
        # Moves that are fitted to few distinct states favour those very states.
        mixer.fit(np.vstack([chains.states, *self._recent]))
        self._recent = []
        start, work, spent = self._watched(mixer), _FIRST_WORK, 0
        noise = math.sqrt(2 * math.log(start.shape[1]) / len(chains))
        while True:
            mixer.run(work, adapt=True)
            spent += work
            if len(chains) < _FEW * chains.states.shape[1]:
                self._recent = [*self._recent[-2:], chains.states]
            now = self._watched(mixer)
            memory = _correlations(start, now) - noise if now.shape == start.shape else np.ones(1)
            if memory.max() < _MIXED or spent >= _MOST_WORK:
                break
            mixer.allot()
            work = max(_FIRST_WORK, spent // 2)
        if self._families() < _LEAST_FAMILIES and not self.collapsed:
            column = mixer.survey.column_of(int(memory[:-1].argmax())) if len(memory) > 1 else 0
            self.collapsed = self._density.model.name_of(column)
        self._memory *= max(memory.max(), 0)
        if self._memory < _FORGOTTEN:
            moved = (chains.states != self._origin).any(1)
            fresh = self._family.max() + 1 + np.arange(len(chains))
            self._family = np.where(moved, fresh, self._family)
            self._origin, self._memory = chains.states, 1.0

    def _watched(self, mixer: Mixer) -> np.ndarray:
        """The survey's features, and the score, on which the next weights rest."""
        scores = self._scores()
        scores = scores.clip(np.quantile(scores, 0.02))
        return np.column_stack([mixer.survey.features(self._chains.states), scores])

    def _families(self) -> float:
        """The effective number of ancestors, since the population last forgot its past."""
        sizes = np.unique(self._family, return_counts=True)[1]
        return sizes.sum() ** 2 / (sizes**2).sum()

    def _resample(self, log_weights: np.ndarray) -> None:
        """Systematic resampling within each island. One that has died is settled from the rest."""
        size, rows = len(log_weights) // ISLANDS, []
        for island in range(ISLANDS):
            members = np.arange(island * size, (island + 1) * size)
            self.log_evidences[island] += logsumexp(log_weights[members]) - math.log(size)
            if not np.isfinite(log_weights[members]).any():
                members = np.arange(len(log_weights))
                self.collapsed = self.collapsed or self._density.model.name_of(0)
            totals = np.exp(log_weights[members] - log_weights[members].max()).cumsum()
            marks = (np.arange(size) + self._rng.random()) / size * totals[-1]
            rows.append(members[np.searchsorted(totals, marks)])
        chosen = np.concatenate(rows)
        self._chains.select(chosen)
        self._family, self._origin = self._family[chosen], self._origin[chosen]

    def _no_start(self, impossible: np.ndarray) -> NoStart:
        density = self._density
        shares = {key: impossible[:, at].any(1).mean() for key, at in density.model.rows.items()}
        names = sorted(
            {name for (name, _), share in shares.items() if share >= max(shares.values()) / 2}
        )
        raised = f" The model raised at {density.failure}." if density.failure else ""
        return NoStart(
            f"found no state at which {names} is possible: check that the observations are in "
            f"their supports and are not NaN, or give a possible state as initial_params.{raised}"
        )


def prepare(chains: Chains, equalities: Equalities) -> Mixer:
    """The moves for chains that are all at possible states."""
    dependence = Dependence(chains)
    if settle_masks(chains, dependence.touches):
        chains.density.forget()
        chains.terms = chains.evaluate(chains.states)
    return Mixer(chains, dependence, equalities)


def _increase(scores: np.ndarray, most: float) -> float:
    """The greatest rise in power, up to ``most``, that keeps enough of the islands' weights."""
    scores = scores.reshape(ISLANDS, -1)
    scores = scores - scores.max(1, keepdims=True)

    def is_safe(increase: float) -> bool:
        weights = np.exp(increase * scores)
        return (weights.sum(1) ** 2 / (weights**2).sum(1)).mean() >= _KEPT * scores.shape[1]

    if is_safe(most):
        return most
    low, high = math.log(1e-300), math.log(most)  # a vague prior's scores may be of any size
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if is_safe(math.exp(middle)) else (low, middle)
    return math.exp(low)


def _correlations(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = first - first.mean(0), second - second.mean(0)
    scale = np.sqrt((first**2).sum(0) * (second**2).sum(0))
    return (first * second).sum(0) / np.maximum(scale, 1e-300)
