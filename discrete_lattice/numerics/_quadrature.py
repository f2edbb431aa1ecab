"""Sums and integrals of smooth functions, at a cost that does not depend on the range.

A rule is a list of pieces ``(nodes, weights)``, each along a new first dimension. Its size depends
on values only where `concrete` allows, so a traced rule is right for any later input.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import torch
from scipy.special import bernoulli
from torch import Tensor

from ._special import legendre
from ._tensors import concrete

Piece = tuple[Tensor, Tensor]

# So many terms are added one by one at each end of a sum. A term that still matters after them
# changes slowly, and the rest is an integral with a correction from _STENCIL terms on each side.
_HEAD, _STENCIL = 32, 6
_ENDS = _HEAD + _STENCIL
_PANELS_PER_E_FOLD = 1.5
_TRACED_PANELS = 48  # enough for a range of 2**53


def _end_weights() -> list[float]:
    """The Euler-Maclaurin formula of the midpoint rule, with differences for its derivatives."""
    n = np.arange(1, _STENCIL + 1)
    wanted = (1 - 2.0 ** (1 - 2 * n)) * bernoulli(2 * _STENCIL)[2 * n] / (4 * n)
    correction = np.linalg.solve((n - 0.5) ** (2 * n[:, None] - 1), wanted)
    return [*[1.0] * (_HEAD - _STENCIL), *(1 - correction[::-1]).tolist(), *correction.tolist()]


def _half_line() -> list[list[float]]:
    """The trapezoid rule after u = exp(t - exp(-t)), from u = 1e-16 to 60."""
    step = 0.125
    t = np.arange(-28, 34) * step
    u = np.exp(t - np.exp(-t))
    return [u.tolist(), (step * u * (1 + np.exp(-t))).tolist()]


_END_WEIGHTS, _HALF_LINE = _end_weights(), _half_line()


def integrate_falling(log_f: Callable[[Tensor], Tensor], width: Tensor) -> Tensor:
    """The integral over u > 0 of a log-concave function that falls from 1 over about ``width``.

    ``log_f`` gets its nodes along a new last dimension.
    """
    nodes, weights = torch.tensor(_HALF_LINE, dtype=width.dtype, device=width.device)
    width = width.detach()
    return (log_f(width[..., None] * nodes).exp() @ weights) * width


def column(values: Tensor, dims: int) -> Tensor:
    """A vector as the first dimension, left of ``dims`` others."""
    return values.view((-1,) + (1,) * dims)


def steps(start: int, stop: int, dims: int, like: Tensor) -> Tensor:
    return column(torch.arange(start, stop, dtype=torch.float64, device=like.device), dims)


def sum_rule(
    low: Tensor, high: Tensor, dims: int, knots: Sequence[Tensor] = (), graded: bool = False
) -> Iterator[Piece]:
    """A rule for a sum over the integers low..high, whose terms extend smoothly to the reals.

    The terms may peak, bend or jump at the ends and at the knots. Between those they must fall by
    no more than about e^-100, or else the rule must be ``graded``: its nodes then spread
    geometrically from each, which suits any scale and power laws too.
    """
    low, high = low.detach(), high.detach()
    cuts: Sequence[Tensor] = [knot.detach().clamp(low, high) for knot in knots]
    if len(cuts) > 1:
        cuts = torch.stack(torch.broadcast_tensors(*cuts)).sort(0).values.unbind()
    pieces = (
        piece
        for first, last in zip([low, *(cut + 1 for cut in cuts)], [*cuts, high])
        for piece in _segment(first.minimum(last), last, last - first + 1, dims, graded)
    )
    if concrete(low):
        yield from pieces
    else:  # as one piece, so that a graph holds the terms' formula once
        nodes, weights = zip(*(torch.broadcast_tensors(*piece) for piece in pieces))
        yield _joined(nodes), _joined(weights)


def _joined(parts: Sequence[Tensor]) -> Tensor:
    zeros = sum(torch.zeros_like(part[0]) for part in parts)
    return torch.cat([part + zeros for part in parts])


def _segment(first: Tensor, last: Tensor, count: Tensor, dims: int, graded: bool) -> list[Piece]:
    longest = count.max().item() if concrete(count) and count.numel() else math.inf
    if longest <= 2 * _ENDS:
        j = steps(0, max(int(longest), 1), dims, count)
        return [((first + j).minimum(last), (j < count).double())]

    j, long = steps(0, _ENDS, dims, count), count > 2 * _ENDS
    ends = column(torch.tensor(_END_WEIGHTS, dtype=j.dtype, device=j.device), dims)
    pieces = [
        ((first + j).minimum(last), torch.where(long, ends, j < count)),
        ((last - j).maximum(first), torch.where(long, ends, j < count - _ENDS)),
    ]
    start, middle = _HEAD - 0.5, (count.clamp(min=2 * _ENDS) - 1) / 2
    if graded:
        panels = _TRACED_PANELS
        if longest < math.inf:
            panels = math.ceil(_PANELS_PER_E_FOLD * math.log(longest / (2 * start)))
        nodes, weights = legendre(16, count)
        nodes = (steps(0, panels, 1, count) + nodes).view(-1)
        width = (middle / start).log() / panels
        offsets = start * (width * column(nodes, dims)).exp()
        weights = offsets * width * column(weights.repeat(panels), dims) * long
        return [*pieces, (first + offsets * long, weights), (last - offsets * long, weights)]
    nodes, weights = (column(part, dims) for part in legendre(48, count))
    length = 2 * (middle - start) * long
    return [*pieces, (first + (start + length * nodes) * long, length * weights)]


def log_sum(log_term: Callable[[Tensor], Tensor], rule: Iterable[Piece]) -> Tensor:
    """The log of a rule's sum of ``exp(log_term)``."""
    pieces = [(log_term(k).masked_fill(w == 0, -math.inf), w) for k, w in rule]
    tops = torch.broadcast_tensors(*(logs.detach().amax(0) for logs, _ in pieces))
    top = torch.stack(tops).amax(0)
    empty = top == -math.inf
    shift = top.masked_fill(empty, 0)
    total = sum((((logs - shift).exp() * w).sum(0) for logs, w in pieces), empty.double())
    return total.log() + top
