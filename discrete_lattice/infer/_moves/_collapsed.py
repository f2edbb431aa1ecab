"""Moves of a few global reals, with many local integers summed out."""

import math

import numpy as np

from .._chains import Chains
from .._dependence import Entangled
from .._survey import Survey
from ._base import Move

LEAST_MEMBERS = 4
_MOST_GLOBALS = 16
_MOST_VALUES = 16  # in a window
_ROUNDS = 4  # proposals for each summing of the present state
_FREEDOM = 4  # of the Student law that half the proposals come from
_SUMMED_NUMBERS = 2**21  # terms held at a time


class Collapsed(Move):
    """Integers that share no term can pin their common parameters more tightly than the data do.

    Here the parameters move under the sum over a window of values of every integer, and the
    integers are then drawn from their windows. A window follows the parameters by regression.
    Windows tile the integers and each integer stays in its own, so the move is exact at any width.

    :param members: Integer coordinates that share no term.
    """

    def __init__(self, members: np.ndarray, touches: np.ndarray, integers: int) -> None:
        self._members = members
        self._owner = np.full(touches.shape[1], len(members))
        for slot, member in enumerate(members):
            self._owner[touches[member]] = slot
        met = np.array([len(set(self._owner[row]) - {len(members)}) for row in touches[integers:]])
        widest = np.argsort(-met, kind="stable")[:_MOST_GLOBALS]
        self._globals = integers + widest[met[widest] >= LEAST_MEMBERS]
        self._factor = 2.4 / math.sqrt(max(len(self._globals), 1))

    def fit(self, survey: Survey, chains: Chains) -> bool:
        members, shared = self._members, self._globals
        if not len(shared) or not survey.spread[shared].all():
            return False
        self._survey, self._slopes = survey, survey.regress(members, shared)
        centred = survey.centred[:, shared]
        residual = (survey.centred[:, members] - centred @ self._slopes).std(0)
        span = (survey.high - survey.low)[members] + 1
        self._width = int(np.clip(np.minimum(span, 5 * residual + 1).max(), 2, _MOST_VALUES))
        self._fits = span <= self._width
        ridge = np.diag(1e-9 * survey.spread[shared] ** 2)
        self._root = np.linalg.cholesky(centred.T @ centred / len(centred) + ridge)
        self._whiten = np.linalg.inv(self._root)
        return True

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        rng, count, members, shared = chains.rng, len(chains), self._members, self._globals
        states = chains.states.copy()
        tile = (states[:, members] - self._edge(states)) // self._width * self._width
        weights, total = self._sum(chains, states, tile)
        share = 0.0
        for _ in range(_ROUNDS):
            walks = rng.random(count) < 0.5
            noise = rng.standard_normal((count, len(shared))) @ self._root.T
            fresh = noise / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
            moved = states.copy()
            moved[:, shared] = np.where(
                walks[:, None],
                states[:, shared] + self._factor * noise,
                self._survey.mean[shared] + fresh,
            )
            correction = np.where(walks, 0, self._log_student(states) - self._log_student(moved))
            new_weights, new_total = self._sum(chains, moved, tile)
            accepted = chains.accepts(new_total - total + correction)
            states[accepted], total[accepted] = moved[accepted], new_total[accepted]
            weights[:, accepted] = new_weights[:, accepted]
            share += accepted.mean() / _ROUNDS
            if adapt and walks.any():
                self._factor *= math.exp(accepted[walks].mean() - 0.3)
        choice = (weights + rng.gumbel(size=weights.shape)).argmax(0)
        states[:, members] = self._edge(states) + tile + choice
        terms = chains.evaluate(states)
        chosen = np.take_along_axis(weights, choice[None], 0)[0]
        summed = np.isfinite(total)
        if not np.allclose(self._by_member(chains, terms)[summed, :-1], chosen[summed], 1e-7, 1e-7):
            raise Entangled
        chains.states = np.where(summed[:, None], states, chains.states)
        chains.terms[summed] = terms[summed]
        return (_ROUNDS + 1) * self._width + 1, share

    def _edge(self, states: np.ndarray) -> np.ndarray:
        """The least value of each member's central window."""
        survey, members = self._survey, self._members
        shift = (states - survey.mean)[:, self._globals] @ self._slopes
        edge = np.round(survey.mean[members] + shift - (self._width - 1) / 2)
        return np.where(self._fits, survey.low[members], np.maximum(edge, survey.low[members]))

    def _sum(
        self, chains: Chains, states: np.ndarray, tile: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log weights by value, chain and member, and each chain's log density summed."""
        first, parts = self._edge(states) + tile, []
        pieces = min(-(-self._width * chains.terms.size // _SUMMED_NUMBERS), self._width)
        for offsets in np.array_split(np.arange(self._width), pieces):
            trial = np.tile(states, (len(offsets), 1, 1))
            trial[:, :, self._members] = first + offsets[:, None, None]
            parts.append(
                self._by_member(chains, chains.evaluate(trial.reshape(-1, states.shape[1])))
            )
        sums = np.concatenate(parts).reshape(self._width, len(states), -1)
        weights, rest = sums[..., :-1], sums[..., -1].max(0)
        peak = weights.max(0)
        return weights, rest + (peak + np.log(np.exp(weights - peak).sum(0))).sum(1)

    def _by_member(self, chains: Chains, terms: np.ndarray) -> np.ndarray:
        """Each member's share of the log density, and then the rest."""
        slots = len(self._members) + 1
        owner = self._owner + slots * np.arange(len(terms))[:, None]
        sums = np.bincount(owner.ravel(), (terms * chains.powers).ravel(), slots * len(terms))
        return sums.reshape(-1, slots)

    def _log_student(self, states: np.ndarray) -> np.ndarray:
        white = (states - self._survey.mean)[:, self._globals] @ self._whiten.T
        return -(_FREEDOM + white.shape[1]) / 2 * np.log1p((white**2).sum(1) / _FREEDOM)
