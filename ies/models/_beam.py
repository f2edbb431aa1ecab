"""Lattice points near a real one, where a proof of the closest would cost too much.

A beam search finds the closest point with some chance, which a better basis raises. So beams
alternate with tours of block reduction (Schnorr and Euchner, 1994), each of which also gives the
next beam a new chance.
"""

from typing import NamedTuple

import numpy as np

from discrete_lattice.geometry import reduce_factor

from ._algebra import triangle

_QUICK_WIDTH, _FIRST_WIDTH, _LAST_WIDTH = 64, 2000, 100_000
_MANY_PER_VARIABLE, _VARIABLES_PER_TOUR = 300, 20  # a tenth of a second at n = 32
_BLOCK, _BLOCK_WIDTH = 28, 200
_GAIN = 0.98  # a combination replaces a coordinate if it has this share of its variance
_CONFIRMATIONS = 5  # of the widest beams must agree on a point
_ROUNDING = 1.001  # costs are summed in float32


class _Frame(NamedTuple):
    """Integer coordinates ``u = inverse @ x``, in which the covariance has the factor ``tril``."""

    tril: np.ndarray
    basis: np.ndarray
    inverse: np.ndarray

    def changed(self, change: np.ndarray) -> "_Frame":
        """To the coordinates ``change @ u``, and then reduced."""
        tril = triangle((change @ self.tril).T).T
        tril, back, forward = (a.numpy() for a in reduce_factor(tril * np.sign(tril.diagonal())))
        basis = self.basis @ np.rint(np.linalg.inv(change)) @ back
        return _Frame(tril, basis, forward @ change @ self.inverse)


def near_points(centre: np.ndarray, factor: np.ndarray, count: int, tours: int = 0) -> np.ndarray:
    """Integer points near ``centre`` under the covariance ``factor @ factor.T``, the nearest first.

    :param tours: The most rounds of reduction and search. Each takes about half a second at n = 64.
    """
    whole, identity = np.rint(centre), np.eye(len(centre))
    frame = _Frame(factor, identity, identity).changed(identity)
    u, costs = _beam(frame.inverse @ (centre - whole), frame.tril, _QUICK_WIDTH)
    steps, least, agreed = u[:count] @ frame.basis.T, costs[0], 0
    for tour in range(tours):
        frame, width = _tour(frame), min(_FIRST_WIDTH << tour, _LAST_WIDTH)
        u, costs = _beam(frame.inverse @ (centre - whole), frame.tril, width, least * _ROUNDING)
        found = u @ frame.basis.T
        if len(found) and (found[0] == steps[0]).all():
            agreed += width == _LAST_WIDTH
        elif len(found) and costs[0] < least:
            steps, least, agreed = np.vstack([found, steps])[:count], costs[0], 1
        if agreed == _CONFIRMATIONS:
            break
    return whole + steps


def many_points(centre: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Thousands of such points, from one beam."""
    whole, identity = np.rint(centre), np.eye(len(centre))
    frame = _Frame(factor, identity, identity).changed(identity)
    for _ in range(len(centre) // _VARIABLES_PER_TOUR):
        frame = _tour(frame)
    width = _MANY_PER_VARIABLE * len(centre)
    u = _beam(frame.inverse @ (centre - whole), frame.tril, width, count=width)[0]
    return whole + u @ frame.basis.T


def _tour(start: _Frame) -> _Frame:
    """Make each coordinate in turn the thinnest combination of a block of later ones."""
    frame, n = start, len(start.tril)
    for k in range(n - 1):
        block = frame.tril[k : k + _BLOCK, k : k + _BLOCK]
        # Under this factor, the distance of a combination of rows, last first, is its variance.
        dual, radius = np.linalg.inv(block).T[::-1, ::-1], _GAIN * block[0, 0] ** 2
        found = _beam(np.zeros(len(block)), dual, _BLOCK_WIDTH, radius)[0]
        if len(found) < 2:  # the first is zero
            continue
        combination = found[1, ::-1]
        # It can stand in for a row that it holds just once.
        if len(units := np.flatnonzero(abs(combination) == 1)):
            change, last = np.eye(n), k + units[-1]
            change[last, k : k + len(block)] = combination
            change[k : last + 1] = np.roll(change[k : last + 1], 1, axis=0)
            frame = frame.changed(change)
    # The same basis would give the same beam.
    return frame.changed(np.roll(np.eye(n), n // 3 + 1, axis=0)) if frame is start else frame


def _beam(
    centre: np.ndarray,
    tril: np.ndarray,
    width: int,
    radius: float = np.inf,
    count: int = _QUICK_WIDTH,
) -> tuple[np.ndarray, np.ndarray]:
    """Fix one coordinate after another, and keep the ``width`` nearest partial points.

    Returns up to ``count`` points within the squared distance ``radius``, and theirs, in order.
    """
    n, whole = len(centre), np.rint(centre)
    slopes = (tril / tril.diagonal()).astype(np.float32)
    centres, costs = (centre - whole)[:, None].astype(np.float32), np.zeros(1, np.float32)
    trail: list[tuple[np.ndarray, np.ndarray]] = []
    for k in range(n):
        gaps = np.rint(centres[0]) - centres[0]
        side = np.copysign(np.float32(1), gaps)
        errors = np.concatenate([gaps, gaps - side, gaps + side])
        costs = np.tile(costs, 3) + np.square(errors * np.float32(1 / tril[k, k]))
        kept = np.flatnonzero(costs < radius)
        if len(kept) > width:
            kept = np.flatnonzero(costs <= np.partition(costs, width - 1)[width - 1])[: 2 * width]
        parents, errors, costs = kept % len(gaps), errors[kept], costs[kept]
        trail.append((parents.astype(np.int32), np.rint(centres[0, parents] + errors)))
        centres = centres[1:].take(parents, axis=1)
        centres += slopes[k + 1 :, k, None] * errors
    chosen = np.argsort(costs, kind="stable")[:count]
    points, costs = np.empty((len(chosen), n)), costs[chosen]
    for k in reversed(range(n)):
        points[:, k], chosen = trail[k][1][chosen], trail[k][0][chosen]
    return whole + points, costs
