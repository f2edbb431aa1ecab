"""Points for the trials that a strategy has none for: its own are running, or have been tried."""

import itertools
import math
from collections.abc import Iterator

import numpy as np
import torch

from discrete_lattice import DiscreteUniform, DoubleGeometric

from ..variables import Box, Variables
from ._space import Row

# So many of the best rows are parents, and so many children are drawn at a time.
PARENTS, _BATCH = 6, 16
# Children are drawn with these multiples of the strategy's steps, in turn, until one is new.
_WIDENING = (0.7, 1.5, 4.0)
# Reals are drawn on a grid this much finer than their step or range.
_FINE = 2**30
# A space of up to so many points is gone through in order, if random ones have all been tried.
_MAX_SWEPT = 2**12


def spare_rows(
    variables: Variables, parents: list[Row], steps: np.ndarray | None, seed: int
) -> Iterator[Row]:
    """Candidates, the most promising first: near the parents, then anywhere."""
    box, generator = Box(variables), torch.Generator().manual_seed(seed)
    if parents and steps is not None:
        x = box.from_rows(np.array(parents, variables.dtype))
        for factor in _WIDENING:
            yield from _rows(box, _children(box, x, steps * factor, generator))
    for _ in _WIDENING:
        yield from _rows(box, _uniform(box, generator))
    if variables.volume <= _MAX_SWEPT:
        ends = zip(variables.low.tolist(), variables.high.tolist())
        yield from itertools.product(*(range(low, high + 1) for low, high in ends))


def _rows(box: Box, x: np.ndarray) -> Iterator[Row]:
    return map(tuple, box.to_rows(x.astype(box.dtype)).tolist())


def _whole(count: np.ndarray, generator: torch.Generator) -> np.ndarray:
    """A batch of uniform integers from 0 to each count less one."""
    law = DiscreteUniform(0, torch.from_numpy(count.astype(np.float64)) - 1, validate_args=False)
    return law.sample((_BATCH,), generator).long().numpy()


def _uniform(box: Box, generator: torch.Generator) -> np.ndarray:
    counts = np.where(box.is_real, _FINE, np.minimum(box.width, 2**50))
    share = _whole(counts, generator) / counts
    x = box.low * (1 - share) + (box.high + ~box.is_real) * share
    return np.where(box.is_real, x, np.floor(x + 0.5 / counts)).clip(box.low, box.high)


def _children(
    box: Box, parents: np.ndarray, steps: np.ndarray, generator: torch.Generator
) -> np.ndarray:
    """A parent, moved by part of the difference of two others, and then by a mutation.

    The differences follow a valley, as the strategy's own correlations do.
    """
    base, plus, minus = parents[_whole(np.full(3, len(parents)), generator).T]
    difference = (plus - minus) / 2
    unit = np.where(box.is_real, steps / _FINE, 1)
    # About one integer in a child moves, however small the steps have become.
    means = np.where(box.is_real, _FINE, np.maximum(steps, 1 / box.n)) / math.sqrt(2)
    law = DoubleGeometric.from_mean_l1(torch.from_numpy(means), validate_args=False)
    mutation = law.sample((_BATCH,), generator).numpy()
    move = np.where(box.is_real, difference, np.trunc(difference)) + unit * mutation
    others = np.where(mutation == 0, base, _uniform(box, generator))
    return np.where(box.is_category, others, box.move(base, move.astype(box.dtype)))
