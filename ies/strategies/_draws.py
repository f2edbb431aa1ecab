"""Integer steps of any length that a search may need."""

from typing import Any

import numpy as np
import torch

from discrete_lattice import CorrelatedLattice, RoundedNormal, ShiftedBinomial

from .._mutation import Family
from ..variables._box import MAX_STEP

# A binomial of this mean step has about 2**53 trials.
_MAX_BINOMIAL_STEP = 2.0**25


def coarseness(steps: np.ndarray, most: float = MAX_STEP) -> np.ndarray:
    """A unit, 1 if possible, in which each step is at most ``most``.

    It is odd, so that coarse steps do not keep a point's parity.
    """
    return 2 * np.ceil((steps / most - 1) / 2).clip(min=0) + 1


def draw_steps(
    family: Family,
    steps: np.ndarray,
    shape: tuple[int, ...],
    generator: torch.Generator,
    *,
    exact: bool = True,
    angles: torch.Tensor | None = None,
) -> np.ndarray:
    """int64 draws with these mean steps. Past the family's limit, they are in coarser units."""
    unit = coarseness(steps, _MAX_BINOMIAL_STEP if family is ShiftedBinomial else MAX_STEP)
    options = {"exact": exact} if family is RoundedNormal else {}
    law: Any = family.from_mean_l1(torch.from_numpy(steps / unit), validate_args=False, **options)
    if angles is not None:
        law = CorrelatedLattice(law, angles, validate_args=False)
    return law.sample(shape, generator).long().numpy() * unit.astype(np.int64)
