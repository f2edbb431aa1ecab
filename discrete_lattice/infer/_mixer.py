"""The moves that suit a model, each given the share of the work that it earns."""

import numpy as np

from ._chains import Chains
from ._dependence import Dependence, Entangled
from ._equalities import Equalities
from ._moves._base import Move
from ._moves._collapsed import LEAST_MEMBERS, Collapsed
from ._moves._directions import MOST_REDUCED, Axes, Kernel, Reduced, local_blocks
from ._moves._hamiltonian import Hamiltonian
from ._moves._population import Differences, Exchanges, Jumps, Redraws
from ._survey import AXES, Survey

_RESERVED = 0.25  # of the work is shared equally: a move may matter in ways that are not measured
_MEMORY = 0.7  # of a move's measured speed, at each new measure
_SLOWEST = 1e-4  # a speed below which a feature is beyond help
_FARTHEST = 4  # a squared jump beyond which a state is no newer
_CALL_COST = 0.3  # of a move's own arithmetic, in runs of the model


class Mixer:
    """A move's speed in a feature is its mean squared jump there, for each run of the model. Work
    goes where it helps the slowest features. It is counted and not timed, so a seed fixes a run.

    :ivar acceptance: For each kind of move, the sum of its accepted shares and its number of calls.
    """

    def __init__(self, chains: Chains, dependence: Dependence, equalities: Equalities) -> None:
        self.chains, self.dependence, self.equalities = chains, dependence, equalities
        self.acceptance: dict[str, np.ndarray] = {}
        self._build()

    def fit(self, states: np.ndarray) -> None:
        """Learn proposals from a population of the chains' present target."""
        model = self.chains.density.model
        self.survey = Survey(states, model.integers, self.chains.rng)
        self._ready = [n for n, move in self._moves.items() if move.fit(self.survey, self.chains)]
        # Speeds are kept by column, and then by component, as the varying columns may change.
        components = self.survey.features(states[:1]).shape[1] - len(self.survey.varying)
        self._features = np.append(self.survey.varying, model.size + np.arange(components))
        self.allot()

    def allot(self) -> float:
        """Share out the work by the speeds measured. Returns the speed of the slowest feature."""
        count = len(self._ready)
        shares = np.full(count, 1 / count)
        if not len(self._features) or any(name not in self._speeds for name in self._ready):
            self._shares = dict(zip(self._ready, shares))
            return 1.0
        speeds = np.array([self._speeds[name][self._features] for name in self._ready])
        for _ in range(20):  # toward the least sum of squared relaxation times
            shares *= np.sqrt(speeds @ (shares @ speeds + _SLOWEST) ** -3.0) + 1e-12
            shares /= shares.sum()
        shares = (1 - _RESERVED) * shares + _RESERVED / count
        self._shares = dict(zip(self._ready, shares))
        return float((shares @ speeds).min()) + _SLOWEST

    def run(self, work: float, adapt: bool) -> None:
        """Move the chains for about ``work`` runs of the model. A costly move waits its turn."""
        for name, share in self._shares.items():
            self._credit[name] += share * work
        try:
            while due := [name for name in self._ready if self._credit[name] > 0]:
                for name in due:
                    self._credit[name] -= self._make(name, adapt)
        except Entangled:
            self._repair()

    def lattice(self) -> np.ndarray:
        """A basis, in columns, of the integer steps that keep every linear equality."""
        if isinstance(reduced := self._moves.get("reduced steps"), Reduced):
            return reduced.bases[0]
        return self.equalities.basis(self.survey.integers)

    def acceptance_rates(self) -> dict[str, float]:
        return {name: float(total / calls) for name, (total, calls) in self.acceptance.items()}

    def _make(self, name: str, adapt: bool) -> float:
        chains, before, move = self.chains, self.chains.states, self._moves[name]
        cost, accepted = move(chains, adapt)
        cost += _CALL_COST
        self.acceptance[name] = self.acceptance.get(name, 0) + np.array([accepted, 1])
        if adapt:
            jumps = self.survey.features(chains.states) - self.survey.features(before)
            speed = np.zeros(before.shape[1] + 2 * AXES)
            speed[self._features] = np.minimum(jumps**2, _FARTHEST).mean(0) * move.worth / cost
            self._speeds[name] = _MEMORY * self._speeds.get(name, speed) + (1 - _MEMORY) * speed
        return cost

    def _repair(self) -> None:
        chains = self.chains
        chains.terms = chains.evaluate(chains.states)
        (possible,) = np.isfinite(chains.terms).all(1).nonzero()
        if len(possible) < len(chains):  # an unchecked step was impossible
            chains.select(np.resize(possible, len(chains)))
        self.dependence.repair(chains)
        self._build()
        self.fit(self.survey.members)

    def _build(self) -> None:
        chains, touches, equalities = self.chains, self.dependence.touches, self.equalities
        n, size = chains.density.model.integers, chains.density.model.size
        tied = bool(len(equalities.bound)) and not chains.soft
        moves: dict[str, Move] = {}
        reduced = None
        if n:
            axes = moves["integer steps"] = Axes(range(n), touches, chains)
            if len(equalities.kernel):
                moves["kernel steps"] = Kernel(equalities, touches, chains)
            if n <= MOST_REDUCED and size > 1:
                lattice = equalities.basis(n) if tied else np.eye(n)
                if lattice.size:
                    reduced = Reduced([(np.arange(n), np.arange(n, size), lattice)], touches)
                    moves["reduced steps"] = reduced
            if blocks := local_blocks(touches, n):
                moves["local steps"] = Reduced(blocks, touches)
            if n < size and len(axes.colours[0]) >= LEAST_MEMBERS:
                moves["collapsed"] = Collapsed(np.array(axes.colours[0]), touches, n)
            moves["exchanges"] = Exchanges()
        if n < size:
            moves["hamiltonian"] = Hamiltonian()
            moves["real steps"] = Axes(range(n, size), touches, chains)
        if not chains.soft:
            moves["redraws"] = Redraws(self.lattice)
        self._moves = {**moves, "differences": Differences(reduced), "jumps": Jumps(tied)}
        self._credit = dict.fromkeys(self._moves, 0.0)
        self._speeds: dict[str, np.ndarray] = {}
