"""How the paper's strategies vary their own parameters, for one run or for many at once."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Generator, Tensor

# The paper's: trials between changes of the (1+1) step, and the factor of a change.
WINDOW, _FACTOR = 50, 0.827
ANGLE_STEP = 0.0873  # five degrees, as in the paper


def one_fifth_factor(successes: Any) -> Any:
    """What multiplies the step after a window with so many successes."""
    return _FACTOR ** np.sign(WINDOW - 5 * successes)


def normal(shape: Sequence[int], generator: Generator) -> Tensor:
    # For strategy parameters float32 is ample, and five times as fast.
    return torch.randn(shape, dtype=torch.float32, device="cpu", generator=generator)


def choose(count: int, shape: Sequence[int], generator: Generator) -> np.ndarray:
    return torch.randint(count, shape, device="cpu", generator=generator).numpy()


def mates(count: int, shape: Sequence[int], generator: Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two of ``count`` parents for each child, different if they can be."""
    first = choose(count, shape, generator)
    return first, (first + 1 + choose(max(count - 1, 1), shape, generator)) % count


def step_factors(shape: Sequence[int], generator: Generator) -> np.ndarray:
    """Eq. 34, for children of shape (..., n)."""
    *children, n = shape
    shared = normal((*children, 1), generator) / math.sqrt(2 * n)
    logs = (shared + normal(shape, generator) / math.sqrt(2 * n**0.5)).numpy()
    # torch's exponential would wake its threads, which then spin and starve an objective's BLAS.
    # Rounded from float64, NumPy's is the same on every processor.
    return np.exp(logs, dtype=np.float64).astype(np.float32)


def wrap_(angles: Tensor) -> Tensor:
    """Bring angles into (-pi, pi], in place."""
    return angles.sub_((angles / math.tau).sub_(0.5).ceil_(), alpha=math.tau)
