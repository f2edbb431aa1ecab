"""Moves of whole states, by what other members of the population show to be possible."""

import math
from collections.abc import Callable

import numpy as np

from .._chains import Chains
from .._normal import FittedNormal
from .._survey import Survey
from ._base import Move
from ._directions import Reduced

_CLUSTERINGS = (2, 4, 8)
_LEAST_MEMBERS = 12
_LLOYD_ROUNDS = 5


class Differences(Move):
    """Add the difference of two members, which keeps every linear equality and jumps between modes
    (ter Braak and Vrugt 2008). Most are scaled down, and rounded in the reduced basis if any."""

    def __init__(self, reduced: Reduced | None) -> None:
        self._reduced = reduced

    def fit(self, survey: Survey, chains: Chains) -> bool:
        self._survey = survey
        if self._reduced is not None:
            self._basis = self._reduced.bases[0]
            self._inverse = np.linalg.pinv(self._basis)
        # From a tenth of the best scale for a normal law, up to the whole difference.
        self._least = math.log(0.17 / math.sqrt(max(len(survey.varying), 1)))
        return True

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        rng, members, n = chains.rng, self._survey.members, self._survey.integers
        first, second = rng.integers(len(members), size=(2, len(chains)))
        scale = np.exp(np.minimum(rng.uniform(self._least, -self._least / 2, (len(chains), 1)), 0))
        step = (members[first] - members[second]) * scale
        if self._reduced is None:
            step[:, :n] = np.floor(step[:, :n] + rng.random((len(chains), n)))
        else:
            units = step[:, :n] @ self._inverse.T
            step[:, :n] = np.floor(units + rng.random(units.shape)) @ self._basis.T
        return 1, chains.propose(chains.states + step).mean()


class Redraws(Move):
    """Propose a fresh state from a normal law that is fitted to the population.

    :param lattice: Gives the present basis of the integer steps.
    """

    def __init__(self, lattice: Callable[[], np.ndarray]) -> None:
        self._lattice = lattice

    def fit(self, survey: Survey, chains: Chains) -> bool:
        if not len(survey.varying) or 2 * len(survey.mean) ** 2 > len(survey):
            return False  # the law would fit these very states, and no others
        try:
            self._law = FittedNormal(survey.states, self._lattice())
        except np.linalg.LinAlgError:
            return False
        return True

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        states = self._law.sample(len(chains), chains.rng)
        old, new = np.split(self._law.log_prob(np.vstack([chains.states, states])), 2)
        return 1, chains.propose(states, old - new).mean()


class Jumps(Move):
    """Carry a state from its cluster of the population to the same place in another.

    It is stretched to the new cluster's spread, so modes need not be of one size.

    :param tied: There are equalities, which only a difference of members is sure to keep.
    """

    worth = 0.3  # its jumps are long, but repeat: the place within a cluster never changes

    def __init__(self, tied: bool) -> None:
        self._tied = tied

    def fit(self, survey: Survey, chains: Chains) -> bool:
        self._survey, self._clusterings, n = survey, [], survey.integers
        points = survey.components(survey.members)
        for count in _CLUSTERINGS if points.size else ():
            centres = _k_means(points, count, chains.rng)
            belongs = _nearest(points, centres) == np.arange(len(centres))[:, None]
            sizes = belongs.sum(1, keepdims=True)
            if len(centres) < 2 or sizes.min() < _LEAST_MEMBERS:
                continue
            means = belongs @ survey.members / sizes
            squares = (survey.members - belongs.T @ means) ** 2
            squares[:, :n] = 1 if self._tied else squares[:, :n] + 1 / 12
            log_spreads = np.log(belongs @ squares / sizes) / 2
            # What chance would explain, in a cluster that is partly copies, is no difference.
            gaps = np.nan_to_num(log_spreads - log_spreads[sizes.argmax()], posinf=0, neginf=0)
            log_spreads = np.where(abs(gaps) > 3 / np.sqrt(sizes), gaps, 0)
            typical = survey.members[_nearest(centres, points)] if self._tied else means.round()
            means[:, :n] = typical[:, :n]
            self._clusterings.append((centres, means, log_spreads))
        return bool(self._clusterings)

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        rng, survey, n = chains.rng, self._survey, self._survey.integers
        centres, means, log_spreads = self._clusterings[rng.integers(len(self._clusterings))]
        old = _nearest(survey.components(chains.states), centres)
        new = (old + rng.integers(1, len(centres), len(chains))) % len(centres)
        stretch = log_spreads[new] - log_spreads[old]
        offset = chains.states - means[old]
        offset[:, :n] += rng.uniform(-0.5, 0.5, (len(chains), n))  # an integer stands for its cell
        states = means[new] + offset * np.exp(stretch)
        states[:, :n] = states[:, :n].round()
        can_return = _nearest(survey.components(states), centres) == new
        return 1, chains.propose(states, np.where(can_return, stretch.sum(1), -np.inf)).mean()


class Exchanges(Move):
    """Swap two integers, or move one unit from one to the other. This keeps ties that are not
    linear, such as those of a permutation, and lets rivals take each other's place."""

    def fit(self, survey: Survey, chains: Chains) -> bool:
        latents = chains.density.model.latents.values()
        spans = [latent.columns for latent in latents if latent.kind != "real"]
        self._spans = np.array(
            [(s.start, s.stop) for s in spans if len(s) > 1] + [(0, survey.integers)]
        )
        return survey.integers > 1

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        rng, rows = chains.rng, np.arange(len(chains))
        start, stop = self._spans[rng.integers(len(self._spans), size=len(chains))].T
        first = rng.integers(start, stop)
        second = start + (first - start + rng.integers(1, stop - start)) % (stop - start)
        states = chains.states.copy()
        gap = states[rows, second] - states[rows, first]
        amount = np.where(rng.random(len(chains)) < 0.5, gap, 1)
        states[rows, first] += amount
        states[rows, second] -= amount
        return 1, chains.propose(states).mean()


def _distances(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Squared distances, less each point's own squared length."""
    return (centres**2).sum(1) - 2 * points @ centres.T


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return _distances(points, centres).argmin(1)


def _k_means(points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """At most ``count`` centres, started far apart so that a small mode gets one."""
    centres = points[rng.integers(len(points), size=1)]
    lengths = (points**2).sum(1)
    for _ in range(count - 1):
        farthest = (_distances(points, centres).min(1) + lengths).argmax()
        centres = np.vstack([centres, points[farthest]])
    for _ in range(_LLOYD_ROUNDS):
        belongs = _nearest(points, centres) == np.arange(len(centres))[:, None]
        belongs = belongs[belongs.sum(1) >= min(_LEAST_MEMBERS, belongs.sum(1).max())]
        centres = belongs @ points / belongs.sum(1, keepdims=True)
    return centres
