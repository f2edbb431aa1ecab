"""Steps along given directions, many at once where they share no term."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._chains import Chains
from .._dependence import Entangled, differs
from ._base import Move

_CHECK_EVERY = 4  # calls, at which the terms that were pieced together are computed afresh
_ACCEPTANCE = 0.4  # near the best for a random walk in one dimension
_LONG_SHARE, _LONG_FACTOR = 0.05, 8  # a few long steps cross holes in a support
_LEAST_WIDTH = 0.5  # of integer steps: one in seven is then longer than 1


class Direction(NamedTuple):
    """A sparse vector, and the terms that a step along it may change."""

    columns: np.ndarray
    values: np.ndarray
    terms: np.ndarray


class Steps(Move):
    """Directions that share no term have one colour. Each chain picks a colour and steps along all
    its directions in one run of the model, and each step is accepted on its own terms.

    :ivar widths: A guess at each direction's mean step, which a subclass sets in ``fit``.
    :ivar labels: For directions along a categorical coordinate, the number at which steps wrap.
    """

    whole = True  # whether steps are integers
    widths: np.ndarray
    labels: np.ndarray | None = None

    def arrange(self, directions: Sequence[Direction], chains: Chains) -> None:
        size, num_terms = chains.states.shape[1], chains.terms.shape[1]
        self.colours = colour(directions, size, num_terms)
        count, slots = len(self.colours), max(map(len, self.colours))
        # The last slot of every colour is idle, and has whatever belongs to no direction.
        self._members = np.full((count, slots + 1), len(directions))
        self._slot = np.full((count, size), slots)
        self._values = np.zeros((count, size))
        # A direction that is alone has every term. Shared colours come first.
        shared = sum(len(members) > 1 for members in self.colours)
        self._owner = np.full((shared + 1, num_terms), slots)
        self._owner[-1] = 0
        for index, members in enumerate(self.colours):
            self._members[index, : len(members)] = members
            for slot, member in enumerate(members):
                columns, values, terms = directions[member]
                self._slot[index, columns], self._values[index, columns] = slot, values
                if index < shared:
                    self._owner[index, terms] = slot
        self._first = np.array([direction.columns[0] for direction in directions] + [0])
        self._log_factor, self._calls = np.zeros(len(directions) + 1), 0

    def __call__(self, chains: Chains, adapt: bool) -> tuple[float, float]:
        picked = chains.rng.integers(len(self.colours), size=len(chains))
        members = self._members[picked]
        offsets = np.arange(len(chains))[:, None] * members.shape[1]
        slot = self._slot[picked] + offsets
        states = chains.states + self._draw(chains, members).take(slot) * self._values[picked]
        if len(self._owner) == 1:
            cost, accepted = 1.0, chains.propose(states)[:, None]
            members = members[:, :1]
        else:
            owner = self._owner[np.minimum(picked, len(self._owner) - 1)] + offsets
            cost, accepted = 1 + 1 / _CHECK_EVERY, self._accept_each(chains, states, slot, owner)
        tries = np.bincount(members.ravel(), minlength=len(self._first))[:-1]
        successes = np.bincount(members.ravel(), accepted.ravel(), len(self._first))[:-1]
        if adapt:
            self._log_factor[:-1] += 2 * (successes - _ACCEPTANCE * tries) / (tries + 8)
            least = np.log(_LEAST_WIDTH / np.maximum(self.widths, _LEAST_WIDTH))
            self._log_factor[:-1] = self._log_factor[:-1].clip(least if self.whole else -30, 3)
        return cost, successes.sum() / tries.sum()

    def _draw(self, chains: Chains, members: np.ndarray) -> np.ndarray:
        widths = np.append(self.widths, 0) * np.exp(self._log_factor)
        if self.labels is not None:
            widths = np.where(self.labels > 0, np.minimum(widths, self.labels / 4), widths)
        widths = np.maximum(widths, _LEAST_WIDTH) if self.whole else widths
        side = chains.rng.random(members.shape) - 0.5
        steps = chains.rng.standard_exponential(members.shape) * widths[members]
        steps[abs(side) < _LONG_SHARE / 2] *= _LONG_FACTOR
        steps = np.copysign(np.floor(steps) + 1 if self.whole else steps, side)
        if self.labels is None:
            return steps
        labels, old = (
            self.labels[members],
            np.take_along_axis(chains.states, self._first[members], 1),
        )
        wrapped = (old + steps).astype(np.int64) % np.maximum(labels, 1)
        return np.where(labels > 0, wrapped - old, steps)

    def _accept_each(
        self, chains: Chains, states: np.ndarray, slot: np.ndarray, owner: np.ndarray
    ) -> np.ndarray:
        terms, shape = chains.evaluate(states), (len(chains), self._members.shape[1])
        change = (terms - chains.terms) * chains.powers
        gain = np.bincount(owner.ravel(), change.ravel(), shape[0] * shape[1]).reshape(shape)
        # An impossible step may spoil terms that are not its own. Nothing of that chain moves.
        spoilt = ~(abs(gain[:, -1]) < 1e-6)
        if (spoilt & np.isfinite(gain).all(1)).any():
            raise Entangled
        accepted = chains.accepts(gain) & ~spoilt[:, None]
        before = chains.states
        chains.states = np.where(accepted.take(slot), states, before)
        chains.terms = np.where(accepted.take(owner), terms, chains.terms)
        self._calls += 1
        if (
            self._calls % _CHECK_EVERY == 1
            and differs(chains.evaluate(chains.states), chains.terms).any()
        ):
            chains.states = before
            raise Entangled
        return accepted


def colour(directions: Sequence[Direction], size: int, num_terms: int) -> list[list[int]]:
    """Groups of directions that share no term and no coordinate, the largest first."""
    groups: list[list[int]] = []
    alone = []
    taken = np.zeros((num_terms + size, 8), bool)
    for index, (columns, _, terms) in enumerate(directions):
        if 2 * len(terms) > num_terms:
            alone.append([index])
            continue
        needs = np.concatenate([terms, num_terms + columns])
        free = int(taken[needs, : len(groups) + 1].any(0).argmin())
        if free == len(groups):
            groups.append([])
            if len(groups) == taken.shape[1]:
                taken = np.hstack([taken, np.zeros_like(taken)])
        groups[free].append(index)
        taken[needs, free] = True
    return sorted(groups + alone, key=len, reverse=True)
