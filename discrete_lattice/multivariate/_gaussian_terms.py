"""Which terms of a lattice Gaussian's sum matter. Nothing here is differentiated.

In a reduced basis the thin coordinates come first. They are summed directly, over `offsets` from a
near point. The wide ones are summed by Poisson's formula, over integer `waves`. Each list holds all
that lies in an ellipsoid, outside which Banaszczyk's bound leaves under `TOLERANCE` of the sum.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..geometry._arrays import cholesky
from ..geometry._enumeration import nearly_nearest
from ..geometry._reduction import decorrelate

TOLERANCE = 1e-12
MAX_TERMS = 2**26  # numbers in the sums of one call: half a gigabyte
MAX_TRIES = 10**4  # proposals for one draw, on average
# Below this conditional deviation, Poisson's sum cancels and rejection is slow.
_LEAST_WIDE = 0.3
# Centres share one list of offsets up to this length, past which a search for each costs less, and
# up to this squared distance from their roundings, past which float64 could misplace the nearest.
_MAX_SHARED, _MAX_DISTANCE = 2048, 1e10


class Frame(NamedTuple):
    """What depends on the covariance alone, in coordinates ``u = inverse @ x``."""

    basis: Tensor
    inverse: Tensor
    covariance: Tensor
    thin: Tensor  # 1 on the coordinates that are summed directly, and 0 on the wide ones
    waves: Tensor  # one of each pair w and -w
    multiplicities: Tensor  # 1 for the zero wave, 2 for the others, and 0 for padding


class Points(NamedTuple):
    """What depends on ``loc`` too."""

    anchor: Tensor  # an integer x, whose thin coordinates are the likeliest
    offsets: Tensor  # of the thin coordinates of u, from the anchor's
    present: Tensor  # 0 for padding


def find_terms(loc: Tensor, covariance: Tensor, draws: int) -> list[Tensor]:
    """The fields of a `Frame`, and then those of `Points`. Both arguments have one batch rank.

    ``draws`` is how many each member is to give, or 0 for a sum. Draws need no waves, and the more
    there are, the larger a table of offsets pays.
    """
    n, matrices = loc.shape[-1], covariance.detach().cpu().numpy()
    batch = torch.broadcast_shapes(loc.shape[:-1], covariance.shape[:-2])
    if not batch.numel():
        return [loc.new_zeros(shape) for shape in term_shapes(loc, covariance, 2, 2)]
    frames = [_frame(matrix.tobytes(), n, draws) for matrix in matrices.reshape(-1, n, n)]
    which = np.broadcast_to(np.arange(len(frames)).reshape(matrices.shape[:-2]), batch).ravel()
    centres = loc.detach().expand(*batch, n).reshape(-1, n).nan_to_num(0, 0, 0).cpu().numpy()
    waves = max(len(frame[-1]) for frame in frames)
    room = (MAX_TERMS / len(centres) - waves * n) / (waves + n)
    points: list[Any] = [None] * len(centres)
    for i, frame in enumerate(frames):
        rows = np.flatnonzero(which == i)
        for row, found in zip(rows, _points(centres[rows], frame, room)):
            require_affordable(len(centres) * _size(len(found[-1]), waves, n))
            points[row] = found
    return [
        _stack(field, shape).to(loc.device)
        for members, shape in ((frames, matrices.shape[:-2]), (points, batch))
        for field in zip(*members)
    ]


def term_shapes(loc: Tensor, covariance: Tensor, waves: Any, offsets: Any) -> list[tuple[int, ...]]:
    """The shapes of what `find_terms` returns, with lists of these (maybe symbolic) lengths."""
    n, own = loc.shape[-1], covariance.shape[:-2]
    frame = [(n, n), (n, n), (n, n), (n,), (waves, n), (waves,)]
    batch = torch.broadcast_shapes(loc.shape[:-1], own)
    shapes = [(*own, *shape) for shape in frame]
    return shapes + [(*batch, *shape) for shape in [(n,), (offsets, n), (offsets,)]]


def require_affordable(numbers: float) -> None:
    if numbers > MAX_TERMS:
        raise ValueError(
            f"LatticeGaussian needs more than its work limit of {MAX_TERMS:,} terms: too many "
            "directions have a deviation near 0.4, or the batch is too large. Use "
            "AutoregressiveLattice, or DiscreteGaussian for independent coordinates"
        )


def _size(offsets: float, waves: float, n: int) -> float:
    return offsets * (waves + n) + waves * n


@functools.lru_cache(maxsize=4)
def _frame(matrix: bytes, n: int, draws: int) -> tuple[np.ndarray, ...]:
    covariance = np.frombuffer(matrix).reshape(n, n)
    try:
        cholesky(np.asarray_chkfinite(covariance))
    except ValueError:  # validation is off: this member scores NaN, and the others are unharmed
        identity = np.eye(n)
        return identity, identity, identity * np.nan, np.zeros(n), np.zeros((2, n)), np.ones(2)
    tril, basis, inverse = decorrelate(covariance)
    k = _thin_count(tril.diagonal(), draws)
    waves = np.zeros((1, n))
    if k < n and not draws:
        # Wave w has the weight exp(-|2 pi L^T w|^2 / 2): a lattice Gaussian itself, in reverse.
        dual = np.tril(np.linalg.inv(math.tau * tril[k:, k:].T[::-1, ::-1]))
        found = _within(np.zeros(n - k), dual, tril.diagonal()[k:])[1][:, ::-1]
        leading = found[np.arange(len(found)), (found != 0).argmax(1)]
        waves = np.pad(found[leading >= 0], ((0, 0), (k, 0)))
    multiplicities = np.where(waves.any(1), 2.0, 1.0)
    return basis, inverse, tril @ tril.T, np.arange(n) < k, *_two_or_more(waves, multiplicities)


def _points(
    centres: np.ndarray, frame: tuple[np.ndarray, ...], room: float
) -> Iterator[tuple[np.ndarray, ...]]:
    """The fields of `Points` for each centre. ``room`` is how many offsets each can afford."""
    basis, inverse, covariance, thin = frame[:4]
    n, k, whole = centres.shape[1], int(thin.sum()), np.rint(centres)
    middles, offsets = (centres - whole) @ inverse.T, np.zeros((len(centres), 2, n))
    present = np.tile([1.0, 0.0], (len(centres), 1))
    if not k:
        yield from zip(whole + np.rint(middles) @ basis.T, offsets, present)
        return
    tril = np.linalg.cholesky(covariance)
    own, wide = tril[:k, :k], tril.diagonal()[k:]

    def anchors(rows: int | slice, nearest: np.ndarray) -> np.ndarray:
        z = np.linalg.solve(own, (nearest - middles[rows, :k]).T)
        return whole[rows] + np.rint(middles[rows] + (tril[:, :k] @ z).T) @ basis.T

    if shared := _within_one_list(middles[:, :k], own, wide, min(room, _MAX_SHARED)):
        nearest, found = shared
        offsets = np.pad(found - nearest[:, None], ((0, 0), (0, 0), (0, n - k)))
        yield from zip(anchors(slice(None), nearest), offsets, np.ones(offsets.shape[:2]))
        return
    for i, middle in enumerate(middles):
        nearest, found = _within(middle[:k], own, wide)
        offsets = np.pad(found - nearest, ((0, 0), (0, n - k)))
        yield anchors(i, nearest), *_two_or_more(offsets, np.ones(len(offsets)))


def _within_one_list(
    centres: np.ndarray, tril: np.ndarray, wide: np.ndarray, most: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """`_within` for many centres, from one list of steps about their roundings, if it is short."""
    if len(centres) == 1:
        return None
    whiten, rounded = np.linalg.inv(tril).T, np.rint(centres)
    z = (rounded - centres) @ whiten
    farthest = np.square(z).sum(1).max()
    reach = math.sqrt(farthest) + math.sqrt(farthest + _margin(len(tril), wide, farthest))
    if farthest > _MAX_DISTANCE or _count(reach * tril.diagonal()) > most / 2:
        return None
    steps = nearly_nearest(np.zeros(len(tril)), tril, lambda _: reach**2, MAX_TERMS)[1]
    if not 1 < len(steps) <= most:
        return None
    y = steps @ whiten
    best = (np.square(y).sum(1) + 2 * z @ y.T).argmin(1)
    return rounded + steps[best], rounded[:, None] + steps


def _within(
    centre: np.ndarray, tril: np.ndarray, wide: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest point, and all that matter. ``wide`` are the wide coordinates' deviations."""
    margin = functools.partial(_margin, len(centre), wide)
    try:
        return nearly_nearest(centre, tril, margin, MAX_TERMS / len(centre))
    except ValueError:
        require_affordable(math.inf)
        raise


def _margin(n: int, wide: np.ndarray, least: float = 0) -> float:
    """How far past the ``least`` squared distance a sum in n dimensions must go.

    Beyond r^2 = least + margin lies at most (e r^2 / n)^(n / 2) exp(-margin / 2) of it. The wide
    coordinates' own sum can make a term count for more, by its largest value over its least.
    """
    ripple = 2 * _first_wave(wide)
    margin = base = 2 * (np.log((1 + ripple) / (1 - ripple)).sum() - math.log(TOLERANCE))
    for _ in range(8):  # each step gains most of what is left
        margin = base + n * (1 + math.log(1 + (least + margin) / max(n, 1)))
    return margin


def _first_wave(deviations: np.ndarray) -> np.ndarray:
    return np.exp(-2 * (math.pi * deviations) ** 2)


def _thin_count(deviations: np.ndarray, draws: int) -> int:
    """How many coordinates to sum directly, for the least work by the volumes of the ellipsoids."""
    n, work = len(deviations), {}
    for k in range(max(np.flatnonzero(deviations < _LEAST_WIDE) + 1, default=0), n + 1):
        wide = deviations[k:]
        offsets = _count(deviations[:k] * math.sqrt(_margin(k, wide)))
        if not draws:
            waves = _count(math.sqrt(_margin(n - k, wide)) / (math.tau * wide)) / 2
            work[k] = _size(offsets, waves, n)
        elif (tries := (1 + 2 * _first_wave(wide)).prod()) <= MAX_TRIES:
            # A table too large to hold comes last, however many draws there are.
            proposals = draws * tries * (n - k)
            work[k] = n * offsets + min(proposals, MAX_TERMS / 8 + tries)
    best = min(work, key=work.__getitem__)
    require_affordable(work[best] / 4)  # the estimate is rough: `find_terms` counts
    return int(best)


def _count(semi_axes: np.ndarray) -> float:
    """About how many integer points an ellipsoid holds: the volume of its largest section."""
    dims = np.arange(1, len(semi_axes) + 1)
    balls = dims / 2 * math.log(math.pi) - np.array([math.lgamma(d / 2 + 1) for d in dims])
    return math.exp(min((balls + np.log(np.sort(semi_axes)[::-1]).cumsum()).max(initial=0), 200))


def _two_or_more(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # A recorded graph would broadcast a list of one to the length that it was recorded with.
    return (rows, weights) if len(rows) > 1 else (rows[[0, 0]], np.append(weights, 0))


def _stack(members: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> Tensor:
    """In float64, padded with zeros to the longest."""
    stacked = np.zeros((len(members), max(map(len, members)), *members[0].shape[1:]))
    for row, member in zip(stacked, members):
        row[: len(member)] = member
    return torch.from_numpy(stacked.reshape(*shape, *stacked.shape[1:]))
