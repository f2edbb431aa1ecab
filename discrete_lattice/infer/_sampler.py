"""A whole run: tempering, warm-up, and draws until they suffice. Both public samplers use it."""

import functools
import math
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ._chains import Chains
from ._density import Density
from ._diagnostics import Mixing, mixing
from ._equalities import Equalities
from ._evidence import bridge
from ._model import Model
from ._resources import available_memory
from ._run import Values
from ._scouts import MOST_SCOUTED, likeliest_draws, lost_modes, novelty
from ._tempering import ISLANDS, NoStart, Tempering, prepare

MOST_DRAWS = 2000  # for each chain, when their number is left to the sampler
WARMUP_STEPS = 24
AGREEMENT = 1.01  # the R-hat at which a run ends

# By the numbers in a state and its terms: particles in tempering, and chains. While a call costs
# little more than its overhead, more rows are nearly free.
_SIZES = ((150, 1024, 128), (1500, 256, 32), (10_000, 256, 16), (math.inf, 128, 16))
_LOOP_SIZES = 128, 8
_PLENTY = 16_000  # draws in all, beyond which long chains need not be many
_FIRST_DRAWS = 100
_ROUNDS = 3  # of warm-up, each with its own survey
_JUMP = 1.3  # the mean squared jump in one step of the slowest feature. Independent draws have 1.5
_LEAST_WORK, _MOST_WORK = 4, 100  # runs of the model in one step
_PATIENCE = 3000  # runs of the model, after which an R-hat three times as far from 1 will do
_FRESH_STARTS = 2
_WIDER = 2  # by which a lost mode's log density may be lower than those kept, and still matter
_BIAS = 0.05  # of tempering's log evidence, for each coordinate, up to five a stage
_ARCHIVE = 1536  # states from which the final moves are learned
_BRIDGED = 4096  # the latest states, which are kept for the evidence
_DRAW_COPIES, _TERM_COPIES = 3, 12  # held at the peak


class Sampler:
    """Chains on a model's posterior.

    :ivar tempering: None if it failed, and the chains began at the given values.
    :ivar draws: Each step's latents and then log density, by chain.
    :ivar best: The greatest log density that was seen before the draws.
    """

    def __init__(
        self,
        function: Callable[[], Any],
        given: Values,
        rng: np.random.Generator,
        num_chains: int | None = None,
        num_draws: int | None = None,
    ) -> None:
        self.model, self._rng = Model(function, given), rng
        self.density = Density(self.model)
        numbers = self.model.size + self.model.num_terms
        numbers += 0 if self.density.is_replayed else _SIZES[0][0]
        sizes = next(sizes[1:] for sizes in _SIZES if numbers <= sizes[0])
        particles, chains = _LOOP_SIZES if self.density.obstacle else sizes
        self.num_chains = num_chains or min(
            chains, max(_PLENTY // (num_draws or 1), _LOOP_SIZES[1])
        )
        self._particles = max(particles, -(-self.num_chains // ISLANDS) * ISLANDS)
        self._most_draws = self._require_memory(num_draws)
        self.is_scouted = self.model.size <= MOST_SCOUTED and not self.density.obstacle
        self._work: float = _LEAST_WORK
        self.draws: list[np.ndarray] = []
        self._visited: deque[np.ndarray] = deque(maxlen=max(_BRIDGED // self.num_chains, 1))
        self.report: Callable[[str], None] = lambda stage: None

    def warn_if_unbatched(self) -> None:
        if self.density.obstacle:
            warnings.warn(
                "the model cannot be batched, so it runs state by state, many times slower. Use "
                f"torch.where and tensor operations on latents in place of {self.density.obstacle}",
                stacklevel=3,
            )

    def start(self, warmup_steps: int | None = None) -> None:
        """Bring chains to the posterior, and fix their moves."""
        self.tempering: Tempering | None = None
        given = self._given_states()
        try:
            self.tempering = Tempering(self.density, self._particles, self._rng, self.report)
            self.mixer = self.tempering.mixer
        except NoStart:
            if given is None:
                raise
            self.mixer = prepare(given, Equalities(given))
            for _ in range(4 * _ROUNDS):  # the population grows out of one point
                self.mixer.fit(given.states)
                self.mixer.run(_MOST_WORK / 4, adapt=True)
        self.chains = self.mixer.chains
        # With reals a density is no probability, and tempering passes through peaks of no mass.
        is_discrete = self.model.integers == self.model.size
        self.best = self.tempering.best if self.tempering and is_discrete else -math.inf
        if given is not None and self.tempering:
            self.best = max(self.best, self.density.terms(given.states[:1]).sum())
        self._archive = self.chains.states
        lost = self._lost_modes(given)
        # Evenly spaced, so that each island has its share.
        self.chains.select(np.arange(self.num_chains) * len(self.chains) // self.num_chains)
        if len(lost):  # chains that start there either leave, draw others in, or disagree
            self._archive = np.vstack([self._archive, lost])
            settlers = self.chains.states[::4]
            settlers[:] = lost[self._rng.integers(len(lost), size=len(settlers))]
            self.chains.terms = self.chains.evaluate(self.chains.states)
        self._warm_up(WARMUP_STEPS if warmup_steps is None else warmup_steps)

    def step(self) -> np.ndarray:
        """Move every chain, and return its latents and its log density."""
        self.mixer.run(self._work, adapt=False)
        values = self.density.values(self.chains.states)
        return np.column_stack([values, self.chains.terms.sum(1)])

    def draw(self, count: int) -> None:
        """Go on until each chain has ``count`` draws."""
        while len(self.draws) < count:
            repairs, draw = self.mixer.dependence.repairs, self.step()
            if self.mixer.dependence.repairs == repairs:
                self._visited.append(self.chains.states)
                self.draws.append(draw)
                self.report(f"drawing, {len(self.draws)} of {count}")
            else:  # the moves so far were not exact
                self.draws = []
                self._warm_up(WARMUP_STEPS)

    def draw_enough(self, n_eff: float, r_hat: float = AGREEMENT) -> Mixing:
        """Go on until every latent has that effective size and R-hat, or it is out of reach."""
        first = min(max(int(_PATIENCE / self._work), _FIRST_DRAWS // 2), _FIRST_DRAWS)
        count, fresh_starts = min(first, self._most_draws), 0
        while True:
            self.draw(count)
            found = mixing(self.stacked())
            # The factor by which the draws fall short. R-hat's excess over 1 falls as they rise.
            few, apart = n_eff / found.n_eff.min(), (found.r_hat.max() - 1) / (r_hat - 1)
            costly = max(few, apart / 3, _PATIENCE / (count * self._work))
            lacking = min(max(few, apart), costly)
            if lacking <= 1 or count == self._most_draws:
                return found
            if count * lacking > self._most_draws / 2 and fresh_starts < _FRESH_STARTS:
                # Slower than the jumps promised: call it warm-up, and take longer steps.
                fresh_starts, self.draws, work = fresh_starts + 1, [], self._work
                self._warm_up(WARMUP_STEPS)
                self._work = min(max(self._work, 3 * work), _MOST_WORK)
            elif count > first and count * lacking > 4 * self._most_draws:
                return found
            else:
                count = min(math.ceil(count * min(1.15 * lacking, 4)), self._most_draws)

    def stacked(self) -> np.ndarray:
        return np.stack(self.draws, axis=1)

    @functools.cached_property
    def evidence(self) -> tuple[float, float] | None:
        """The log evidence and its error: by a bridge if that is sure, or else by tempering."""
        if self.tempering is None:
            return None
        states, logs = np.stack(self._visited, axis=1), self.tempering.log_evidences
        if bridged := bridge(self.density, states, self.mixer.lattice(), self._rng):
            return bridged
        # Tempering has weighed only the modes that it kept.
        kept = 1 - self._is_new(np.vstack(self._visited)).mean() if self._is_new else 1
        if not kept or not np.isfinite(logs).all():
            return float(logsumexp(logs) - math.log(ISLANDS)), math.inf
        # The islands share their moves and their lag, so their spread does not show every error.
        bias = _BIAS * min(self.model.size, 5 * self.tempering.stages)
        error = math.hypot(logs.std(ddof=1) / math.sqrt(ISLANDS), bias)
        return float(logsumexp(logs) - math.log(ISLANDS * kept)), error

    def _lost_modes(self, given: Chains | None) -> np.ndarray:
        model, population, self._is_new = self.model, self.chains.states, None
        if not self.tempering or not self.is_scouted:
            return population[:0]
        strays = self._possible(self.density.draw(len(population) // 2, stray=True))
        starts = [
            *([given.states[:8]] if given else []),
            likeliest_draws(self.density),
            strays,
            self._rng.permutation(self.tempering.first),
        ]
        scouts = Chains(self.density, np.vstack(starts)[: len(population)], self._rng)
        is_new = novelty(population, model.integers)
        level = np.quantile(self.chains.terms.sum(1), 0.05) - _WIDER
        lost = lost_modes(scouts, self.mixer.equalities.basis(model.integers), is_new, level)
        self._is_new = is_new if len(lost) else None
        return lost

    def _warm_up(self, steps: int) -> None:
        for index, part in enumerate(np.array_split(np.arange(steps), _ROUNDS)):
            if len(part) or not index:
                self.mixer.fit(self._archive)
            self._set_work()
            recent = []
            for step in part:
                self.report(f"warming up, {step + 1} of {steps}")
                self.mixer.run(self._work, adapt=True)
                self._set_work()
                recent.append(self.chains.states)
            older = self._rng.permutation(self._archive)
            self._archive = np.vstack([*recent[::-1], older])[:_ARCHIVE]
        self.mixer.acceptance.clear()

    def _set_work(self) -> None:
        self._work = min(max(_JUMP / self.mixer.allot(), _LEAST_WORK), _MOST_WORK)

    def _given_states(self) -> Chains | None:
        """Chains at the user's values, with other latents from the prior, if any is possible."""
        if not self.model.given:
            return None
        states = self._possible(self.density.draw(self._particles, self.model.given))
        if not len(states):
            return None
        return Chains(self.density, states[np.arange(self._particles) % len(states)], self._rng)

    def _possible(self, states: np.ndarray) -> np.ndarray:
        return states[np.isfinite(self.density.terms(np.nan_to_num(states)).sum(1) + states.sum(1))]

    def _require_memory(self, num_draws: int | None) -> int:
        """The most draws for each chain, after a check that the least will fit."""
        model, available = self.model, available_memory()
        working = 8 * _TERM_COPIES * self._particles * (model.num_terms + model.size)
        working += 2 * model.size * model.num_terms
        values = sum(latent.example.numel() for latent in model.latents.values())
        per_draw = 8 * _DRAW_COPIES * self.num_chains * (values + 1)
        needed = working + per_draw * (num_draws or _FIRST_DRAWS)
        if needed > available:
            raise MemoryError(
                f"this run needs about {needed / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB are "
                "free: lower num_samples or num_chains, or use a smaller model"
            )
        return int(min(MOST_DRAWS, (available - working) / per_draw))
