"""Sums over a law: by a rule where its pmf is smooth, and else term by term, outward."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from ..numerics._quadrature import Piece, steps, sum_rule
from ..numerics._tensors import concrete, holds, surely
from ..numerics._torch import is_tracing

if TYPE_CHECKING:
    from ._formulas import Formulas

Term = Callable[[Tensor, Tensor], Tensor]

MAX_TERMS = 2**24
CONVERGED = 1e-13  # a sum ends when doubling its reach adds less than this share
_PLAIN_WIDTH = 1024  # a rule would have about as many nodes
_PIECE = 2**20  # terms held at once
_FIRST_RADIUS = 15
_SPARE_RINGS = 5
UNNOTICED = 10 * CONVERGED  # a missing mass that a sum cannot tell from rounding
_SEARCHED = 2**13  # how far a sum looks for a missing mass so small that it may be rounding


class Ring(NamedTuple):
    """The integers that one doubling of a radius adds, along a new first dimension."""

    k: Tensor
    real: Tensor  # false where k only repeats an end of the range
    covered: Tensor  # whether the range has no more
    radius: int


def rings(
    law: "Formulas", centre: Tensor, low: Tensor, high: Tensor, widest: int = MAX_TERMS
) -> Iterator[Ring]:
    """Ever wider rings about ``centre`` within low..high, ending in a refusal.

    A ring adds at most ``widest`` integers on each side.
    """
    shape = torch.broadcast_shapes(law._shape(), centre.shape, low.shape, high.shape)
    dims, inner, outer = max(len(shape), len(law.batch_shape)), 0, _FIRST_RADIUS
    while outer == _FIRST_RADIUS or (outer - inner) * shape.numel() <= MAX_TERMS // 2:
        offsets = steps(inner + 1, outer + 1, dims, centre)
        parts = [offsets[: 1 if inner == 0 else 0] * 0]
        if not surely(centre + inner >= high):
            parts.append(offsets)
        if not surely(centre - inner <= low):
            parts.append(-offsets)
        k = centre + torch.cat(parts)
        covered = (centre - outer <= low) & (centre + outer >= high)
        real = (k >= low) & (k <= high)
        yield Ring(k if surely(real) else k.clamp(low, high), real, covered, outer)
        inner, outer = outer, outer + min(outer + 1, widest)
    raise ValueError(
        f"a sum over {law._name()} did not converge within the limit of {MAX_TERMS:,} terms: its "
        "pmf is too wide, too heavy in a tail, or does not sum to 1. Truncate it to finite bounds, "
        "or use a smaller batch"
    )


def converged(partial_sums: Iterator[tuple[Tensor, Tensor]]) -> Tensor:
    """The first of the pairs (value, done) that is done everywhere.

    ``jit.trace`` fixes the number of rings. It gets some to spare, and NaN if they do not suffice.
    """
    value, done = next(pair for pair in partial_sums if holds(pair[1]))
    if not is_tracing():
        return value
    with contextlib.suppress(ValueError):  # the limit on terms
        for pair in itertools.islice(partial_sums, _SPARE_RINGS):
            value, done = pair
    return torch.where(done, value, math.nan)


def mass_tolerance(law: "Formulas") -> float:
    """How far from 1 a pmf may sum by rounding, its own or that of constants which it stores."""
    return 1e-9 if law._precision() == torch.float64 else 1e-5


def searching(ring: Ring, count: int) -> bool:
    """Whether ``count`` sums still look beyond this ring for a mass that may not be there."""
    return ring.radius < _SEARCHED and ring.radius * count < _PIECE


def all_seen(law: "Formulas", mass: Tensor, ring: Ring) -> Tensor:
    """Whether ``mass``, the sum of the pmf up to this ring, leaves nothing to look for."""
    tolerance = mass_tolerance(law)
    if not holds(~(mass > 1 + tolerance)):
        raise ValueError(f"the pmf of {law._name()} must sum to 1, but sums to more")
    if searching(ring, mass.numel()):
        tolerance = UNNOTICED
    return ring.covered | ((mass - 1).abs() < tolerance) | (mass > 1)


def expect_by_rings(law: "Formulas", term: Term) -> Tensor:
    """The mean of ``term(X, log_prob(X))``, for any pmf."""

    def partial_sums() -> Iterator[tuple[Tensor, Tensor]]:
        total = size = mass = torch.zeros((), dtype=torch.float64, device=law._device)
        for ring in rings(law, law._mode().detach(), *law._ends()):
            probs, terms = _weighted(law, term, ring.k, ring.real.double())
            added = terms.detach().abs().sum(0)
            total, size, mass = total + terms.sum(0), size + added, mass + probs.detach().sum(0)
            whole = all_seen(law, mass, ring)
            yield total, ring.covered | (whole & (added <= CONVERGED * size)) | ~size.isfinite()

    return converged(partial_sums())


def expect_by_rule(law: "Formulas", term: Term, order: int, knots: Sequence[Tensor]) -> Tensor:
    """The mean of a term that is smooth between the knots, and grows as ``|k| ** order``."""
    first, last = law._window()
    if concrete(first) and ((last - first) == math.inf).any():
        raise ValueError(f"{law._name()} is too wide to sum in float64: truncate it")
    pieces = _pieces(law, first, last, [*law._knots(), *knots])
    total = sum(_weighted(law, term, *piece)[1].sum(0) for piece in pieces)
    index = law._tail_index()
    if index is not None:
        for end, edge in zip(law._ends(), (first, last)):
            if not surely(end.isfinite()):
                total = total + _power_tail(law, term, order, index, edge, end.isinf())
    return torch.as_tensor(total)


def _pieces(law: "Formulas", first: Tensor, last: Tensor, knots: list[Tensor]) -> Iterator[Piece]:
    dims, count = len(law.batch_shape), max(law._shape().numel(), 1)
    width = math.inf
    if concrete(first) and (last - first).numel():
        width = (last - first).max().item() + 1
    if not width <= max(_PLAIN_WIDTH, _PIECE // count):
        yield from sum_rule(first, last, dims, knots, graded=True)
        return
    rows = max(_PIECE // count, 32)
    for start in range(0, int(width), rows):
        k = first + steps(start, min(start + rows, int(width)), dims, first)
        yield k.minimum(last), (k <= last).double()


def _weighted(law: "Formulas", term: Term, k: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Each node's probability, and that times its term, with 0 * inf taken as 0."""
    log_prob = law._log_prob(k)
    unused = (weights == 0) | (log_prob == -math.inf)
    probs = (log_prob + (weights.abs() + (weights == 0)).log()).exp() * weights.sign()
    values = term(k, log_prob).masked_fill(unused, 0)
    return probs, torch.where(values.isinf(), values, probs * values.nan_to_num(math.nan, 0, 0))


def _power_tail(
    law: "Formulas", term: Term, order: int, index: Tensor, edge: Tensor, endless: Tensor
) -> Tensor:
    """The sum beyond ``edge``, where the pmf is a pure power: infinite if it falls too slowly.

    In v = log |k| the integrand is exp(-rate v), times a line in v if the term is a log. One
    Gauss-Laguerre node is exact for that.
    """
    mode, finite = law._mode().detach(), index > order
    rate = torch.where(finite, index - order, 1)
    shift = endless / rate if order == 0 else torch.zeros_like(rate)
    k = edge + (edge - mode) * shift.expm1()
    weight = (k - mode).abs() * (rate * shift).exp() / rate * endless
    rest = _weighted(law, term, k, weight)[1]
    return torch.where(finite | ~endless, rest, math.inf * rest.detach().sign())


def likeliest(law: "Formulas") -> Tensor:
    """A mode: next to a knot or an end if the pmf is smooth, and else found ring by ring."""
    (low, high), centre = law._ends(), law._mode()

    def best(k: Tensor) -> tuple[Tensor, Tensor]:
        k, logs = torch.broadcast_tensors(k, law._log_prob(k))
        return k.gather(0, logs.argmax(0, keepdim=True))[0], logs

    if law._smooth:
        ends = [torch.where(end.isfinite(), end, centre) for end in (low, high)]
        near = steps(-2, 3, len(law.batch_shape), centre)
        points = torch.broadcast_tensors(*(knot + near for knot in (*law._knots(), *ends)))
        return best(torch.cat(points).clamp(low, high))[0]

    def partial() -> Iterator[tuple[Tensor, Tensor]]:
        mode, top, mass = centre, centre.new_full((), -math.inf), centre.new_zeros(())
        for ring in rings(law, centre, low, high):
            k, logs = best(ring.k)
            mode, top = torch.where(logs.amax(0) > top, k, mode), top.maximum(logs.amax(0))
            mass = mass + (logs.exp() * ring.real).sum(0)
            found = ring.covered | (1 - mass < top.exp())
            yield mode.masked_fill(mass.isnan(), math.nan), found | mass.isnan()

    return converged(partial())
