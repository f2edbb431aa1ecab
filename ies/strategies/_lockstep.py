"""Many runs of one of the paper's strategies, which advance together in the same arrays."""

from typing import Protocol

import numpy as np
import torch

from ._draws import draw_steps
from ._one_plus_one import OnePlusOne
from ._self_adaptive import SelfAdaptive
from ._variation import (
    ANGLE_STEP,
    WINDOW,
    choose,
    mates,
    normal,
    one_fifth_factor,
    step_factors,
    wrap_,
)


class Run(Protocol):
    """An objective, which is told the points that count as evaluated, and says when to stop."""

    stop: str | None

    def values(self, x: np.ndarray) -> np.ndarray: ...

    def add(self, x: np.ndarray, values: np.ndarray) -> None: ...


def generation_size(strategy: OnePlusOne | SelfAdaptive) -> int:
    """The numbers that one run holds at a time."""
    if isinstance(strategy, OnePlusOne):
        return WINDOW * strategy.box.n
    return strategy._population * (strategy.box.n + strategy._angles.shape[1])


def run_one_plus_one(like: OnePlusOne, runs: list[Run], starts: np.ndarray) -> None:
    """Runs with the settings and the generator of ``like``, from a start each.

    The mutations of a window do not depend on the parent. So all that remain are tried on the
    present parent at once, and those after the first success are tried again on the new one.
    """
    box, parents = like.box, starts.copy()
    best = np.array([run.values(x[None])[0] for run, x in zip(runs, parents)])
    for run, x, value in zip(runs, parents, best):
        run.add(x[None], value[None])
    steps = np.tile(like.steps(), (len(runs), 1))
    while active := [r for r, run in enumerate(runs) if not run.stop]:
        moves = draw_steps(
            like._family, steps[active], (WINDOW,), like.generator, exact=like._exact
        )
        successes = np.zeros((len(runs), 1))
        for r, left in zip(active, moves.swapaxes(0, 1)):
            while len(left):
                x = box.move(parents[r], left)
                values = runs[r].values(x)
                last = int((values < best[r]).argmax())
                if values[last] < best[r]:
                    parents[r], best[r] = x[last], values[last]
                    successes[r] += 1
                else:
                    last = len(x) - 1
                runs[r].add(x[: last + 1], values[: last + 1])
                left = left[last + 1 :]
        steps = np.minimum(steps * one_fifth_factor(successes), box.longest_step)
        steps = np.maximum(steps, like._min_step)


def run_self_adaptive(
    like: SelfAdaptive, runs: list[Run], starts: np.ndarray, seeds: np.ndarray
) -> None:
    """Runs with the settings and the generator of ``like``, from a start each.

    Runs with the same seed share the mutations of their angles, as they do when run alone. Those
    would otherwise be the largest cost.
    """
    box, generator, parents, m = like.box, like.generator, like._parents, like._population
    exact, min_step = like._step_rule()
    x = np.repeat(starts[:, None], parents, axis=1)
    steps = np.broadcast_to(like.steps(), x.shape)
    # With the children last, the rotation reads each angle of all children in one piece.
    angles = np.zeros((len(runs), like._angles.shape[1], parents), np.float32)
    workspace, is_first = np.empty((*angles.shape[:2], m), np.float32), True
    while runs:
        each, shape = np.arange(len(runs))[:, None], (len(runs), m, box.n)
        a, b = mates(parents, shape[:2], generator)
        x = np.where(choose(2, shape, generator), x[each, a], x[each, b])
        steps = (steps[each, a] + steps[each, b]) / 2 * step_factors(shape, generator)
        steps = np.maximum(np.minimum(steps, box.longest_step), min_step)
        turned = workspace[: len(runs)]
        if turned.size:
            _vary_angles(angles, a, b, seeds, generator, out=turned)
        rotation = torch.from_numpy(turned).mT if turned.size else None
        moves = draw_steps(like._family, steps, (), generator, exact=exact, angles=rotation)
        if is_first:
            moves[:, 0], is_first = 0, False
        x = box.move(x, moves)

        values = np.array([run.values(children) for run, children in zip(runs, x)])
        for run, children, their_values in zip(runs, x, values):
            run.add(children, their_values)
        kept = np.flatnonzero([not run.stop for run in runs])
        best = values[kept].argsort(1, kind="stable")[:, :parents]
        x, steps = x[kept[:, None], best], steps[kept[:, None], best]
        runs, seeds, angles = [runs[r] for r in kept], seeds[kept], angles[: len(kept)]
        for of_parents, r, chosen in zip(angles, kept, best):
            turned[r].take(chosen, axis=1, out=of_parents, mode="clip")
            wrap_(torch.from_numpy(of_parents))


def _vary_angles(
    angles: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    seeds: np.ndarray,
    generator: torch.Generator,
    out: np.ndarray,
) -> None:
    """The mean of each child's parents, and Eq. 35. Only those selected need wrapping."""
    halves = np.eye(angles.shape[-1], dtype=angles.dtype) / 2
    for seed in np.unique(seeds):
        noise = normal(out.shape[:0:-1], generator).mul_(ANGLE_STEP).numpy().T.copy()
        for r in np.flatnonzero(seeds == seed):
            np.matmul(angles[r], halves[:, a[r]] + halves[:, b[r]], out=out[r])
            out[r] += noise
