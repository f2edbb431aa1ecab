"""The weights and learning rates of the lattice strategy.

They are those of CMA-ES with diagonal decoding (Akimoto and Hansen, 2020), but for one.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

# The rank-mu rate is 1 + n / 27 times CMA-ES's, and at most 2.2 times: the metric is needed only
# roughly, and before the grain of the lattice is reached.
_HASTE_SPAN, _MAX_HASTE = 27, 2.2


class Rates(NamedTuple):
    weights: np.ndarray  # by rank: positive for the better half, negative for the worse
    effective: float  # the effective number of parents
    rank_one: float
    rank_mu: float
    diagonal: float
    path: float
    step_path: float
    damping: float


@functools.lru_cache(maxsize=32)
def rates(n: int, m: int) -> Rates:
    """The learning rates for n variables and a population of m."""
    raw = math.log((m + 1) / 2) - np.log(np.arange(1, m + 1))
    good, bad = raw[: m // 2], raw[m // 2 :]
    mu, mu_bad = (part.sum() ** 2 / (part**2).sum() for part in (good, bad))
    gain = mu + 1 / mu - 2 + m / (2 * (m + 5))
    one, one_diagonal = (1 / (2 * (per + 1) * (n + 1) ** 0.75 + mu / 2) for per in ((n + 1) / 2, 1))
    haste = min(1 + n / _HASTE_SPAN, _MAX_HASTE)
    rank_mu = min(haste * gain * one, 1 - one)
    negative = min(1 + one / rank_mu, 1 + 2 * mu_bad / (mu + 2))
    step_path = (mu + 2) / (n + mu + 5)
    return Rates(
        weights=np.concatenate([good / good.sum(), bad / -bad.sum() * negative]),
        effective=mu,
        rank_one=one,
        rank_mu=rank_mu,
        diagonal=min(gain * one_diagonal, 1 - one_diagonal),
        path=math.sqrt(mu * one) / 2,
        step_path=step_path,
        damping=1 + step_path + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1),
    )


def rank_weights(keys: list[Any], n: int) -> tuple[np.ndarray, np.ndarray]:
    """Each point's weight for the covariance, and for the mean. Ties share theirs equally."""
    by_rank, order = rates(n, len(keys)).weights, sorted(range(len(keys)), key=keys.__getitem__)
    weights = np.empty((2, len(keys)))
    weights[:, order] = by_rank, np.maximum(by_rank, 0)
    levels = {key: i for i, key in enumerate(keys)}
    if len(levels) < len(keys):
        level = np.array([levels[key] for key in keys])
        for row in weights:
            row[:] = np.bincount(level, row)[level] / np.bincount(level)[level]
    return weights[0], weights[1]


def expected_length(n: int) -> float:
    """Of a standard normal vector, to within 0.1%."""
    return math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))


def usual_length(n: int) -> float:
    """A length that few standard normal vectors pass (Hansen, 2011, on injected solutions)."""
    return math.sqrt(n) + 2 * n / (n + 2)
