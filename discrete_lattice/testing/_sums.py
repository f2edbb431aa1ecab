"""Properties that are sums over the table: the mass, the moments, the mode and symmetry."""

import contextlib
import math
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Categorical, Multinomial

from ..multivariate._autoregressive import AutoregressiveLattice
from ..multivariate._base import Multivariate
from ..multivariate._correlated import CorrelatedLattice
from ..numerics._arguments import TensorLike
from ..univariate._base import Anchored, Univariate
from ..univariate._skellam import Skellam
from ._copies import parts
from ._floors import require_no_finite_floor
from ._table import Table


def normalization(table: Table) -> None:
    if table.floor:
        raise AssertionError(f"normalization: {table.floor}")
    total = table.probs.sum(0)[:, None]
    try:
        _compare(table, "normalization", total, 0.0, torch.ones_like(total), "it should give")
    except AssertionError as error:
        if (inside := table.inside(table.pilot)).all():
            raise
        where = table.witness(~inside, table.pilot)[1]
        raise AssertionError(f"{error}. The declared support leaves out a draw, {where}") from None
    require_no_finite_floor(table)


def mean(table: Table) -> None:
    stated = _moment(table, "mean")
    offset, spread = _offset_and_spread(table)
    _, left_out = table.expect(table.points - table.known - offset)
    # The error is measured against the spread, so that a large mean hides no shift by one.
    summed = table.known + offset
    rounding = 8 * _resolution(table.dist.mean) * summed.abs()
    _compare(table, "mean", summed, left_out + rounding, stated, "mean is", scale=spread)


def variance(table: Table) -> None:
    stated = _moment(table, "variance")
    deviations = table.points - table.known - _offset_and_spread(table)[0]
    summed, slack = table.expect(deviations.square())
    _compare(table, "variance", summed, slack, stated, "variance is")
    with contextlib.suppress(NotImplementedError):
        stddev = _per_member(table, "variance", table.dist.stddev, table.dist.event_shape)
        _compare(table, "variance", summed, slack, stddev * stddev.abs(), "stddev squared is")


def entropy(table: Table) -> None:
    stated = _per_member(table, "entropy", table.dist.entropy())
    summed, slack = table.expect(-table.log_probs[..., None])
    for part in parts(table.dist):
        if isinstance(part, Multinomial):  # torch takes this term in float32, whatever the dtype
            events = table.dist.event_shape.numel() // part.event_shape.numel()
            slack = slack + events * 2.0**-22 * math.lgamma(part.total_count + 1)
    _compare(table, "entropy", summed, slack, stated, "entropy() is")


def mean_l1(table: Table, expected: TensorLike | None, center: TensorLike | None) -> None:
    dist: Any = table.dist
    if expected is None and not (hasattr(type(dist), "mean_l1") or "mean_l1" in vars(dist)):
        raise NotImplementedError
    stated = _per_member(table, "mean_l1", dist.mean_l1 if expected is None else expected)
    centre = _centre(table, own_centre(dist) if center is None else center)
    distances = (table.points - centre).abs().sum(-1, keepdim=True)
    _compare(table, "mean_l1", *table.expect(distances), stated, "mean_l1 is")


def mode(table: Table) -> None:
    claimed = table.dist.mode
    if callable(claimed):  # Pyro's matchings have a solver of this name
        raise NotImplementedError
    stated = _per_member(table, "mode", claimed, table.dist.event_shape)
    best, cell = table.log_probs.max(0)
    least = best - table.tolerance * best.abs().clamp(min=1)
    whole = (stated.frac() == 0).all(-1)
    score = table.log_prob(torch.where(whole[:, None], stated, table.known)[None])[0]
    # NaN is torch's way to say that there are two.
    tie = stated.isnan().any(-1) & ((table.log_probs >= least).sum(0) > 1)
    if (wrong := ~(whole & (score >= least) | tie)).any():
        i = int(wrong.nonzero()[0])
        raise AssertionError(
            f"mode: the pmf is greatest, {best[i].exp():.10g}, at "
            f"{table.describe(table.points[cell[i], i], i)}, but mode is "
            f"{stated[i].view(table.dist.event_shape).tolist()}, where it is "
            f"{score[i].exp() * whole[i]:.10g}"
        )


def symmetry(table: Table, center: TensorLike | None) -> None:
    twice = 2 * _centre(table, center)
    if center is not None and twice.frac().any():
        raise ValueError("center must be a multiple of 1/2, or no integer has a mirror image")
    mirrors = twice.round() - table.points
    mirrored = table.log_prob(mirrors).exp()
    # As for log_prob itself, the error allowed grows with the log.
    larger = table.probs.maximum(mirrored).clamp(min=1e-300)
    allowed = table.tolerance * larger * (-larger.log()).clamp(min=1)
    excess = (table.probs - mirrored).abs() - allowed
    if not (excess <= 0).all():
        index, where = table.witness(excess.nan_to_num(torch.inf))
        mirror = mirrors[index].long().view(table.dist.event_shape).tolist()
        raise AssertionError(
            f"symmetry: the pmf is {table.probs[index]:.10g} at {where}, "
            f"but {mirrored[index]:.10g} at its mirror image {mirror}"
        )


def own_centre(dist: Any) -> Tensor | None:
    if isinstance(dist, Univariate):
        return dist._centre()
    if isinstance(dist, AutoregressiveLattice) and dist.basis is not None:
        return (dist.basis.double() @ dist.loc.double()[..., None])[..., 0]
    return getattr(dist, "loc", None)


def is_symmetric(dist: Any) -> bool:
    """Whether this is a law of ours that is known to be symmetric about its centre."""
    if isinstance(dist, Skellam):
        return torch.equal(dist.rate1, dist.rate2)
    if isinstance(dist, CorrelatedLattice):
        return is_symmetric(dist.base)
    if not isinstance(dist, Anchored | Multivariate):
        return False
    centre = dist._centre() if isinstance(dist, Univariate) else dist._params["loc"]
    return bool(((2 * centre).frac() == 0).all())


def _offset_and_spread(table: Table) -> tuple[Tensor, Tensor]:
    """The mean's offset from ``table.known``, and the mean distance from it, per coordinate."""
    steps = table.points - table.known
    offset = table.expect(steps)[0] / table.probs.sum(0)[:, None]
    return offset, table.expect((steps - offset).abs())[0]


def _centre(table: Table, center: TensorLike | None) -> Tensor:
    """Of shape (batch, n)."""
    if center is None:
        return table.known + _offset_and_spread(table)[0]
    centre = torch.as_tensor(center, dtype=torch.float64, device=table.device).detach()
    return centre.expand(table.dist.batch_shape + table.dist.event_shape).reshape(table.known.shape)


def _resolution(value: Any) -> float:
    floating = isinstance(value, Tensor) and value.is_floating_point()
    return torch.finfo(value.dtype if floating else torch.float64).eps


def _moment(table: Table, name: str) -> Tensor:
    dist = table.dist
    claimed, shape = getattr(dist, name), (*dist.batch_shape, *dist.event_shape)
    if isinstance(claimed, Tensor) and claimed.shape != shape:
        raise AssertionError(f"{name}: its shape is {tuple(claimed.shape)}, not {shape}")
    stated = _per_member(table, name, claimed, dist.event_shape)
    # torch gives categories a mean and a variance of NaN, on purpose.
    weights = getattr(dist, "mixture_distribution", None)
    labels = any(isinstance(part, Categorical) and part is not weights for part in parts(dist))
    if labels and stated.isnan().all():
        raise NotImplementedError(f"{type(dist).__name__} has no {name}")
    return stated


def _per_member(table: Table, name: str, claimed: TensorLike, event: tuple = ()) -> Tensor:
    """A stated value, with the shape (batch, -1)."""
    stated = torch.as_tensor(claimed, dtype=torch.float64, device=table.device).detach()
    shape = (*table.dist.batch_shape, *event)
    try:
        return stated.expand(shape).reshape(len(table.known), -1)
    except RuntimeError:
        raise AssertionError(f"{name}: its shape is {tuple(stated.shape)}, not {shape}") from None


def _compare(
    table: Table,
    name: str,
    summed: Tensor,
    slack: Tensor | float,
    stated: Tensor,
    claim: str,
    scale: Tensor | None = None,
) -> None:
    """Allow the tolerance, relative to ``scale`` or to the sum but at least to 1, and ``slack``."""
    scale = (summed.abs() if scale is None else scale).clamp(min=1)
    excess = ((summed - stated).abs() - slack) / scale - table.tolerance
    # A sum that is far from settled may well be infinite, or undefined.
    excess = excess.masked_fill(~stated.isfinite() & (slack > scale / 100), 0)
    if not (excess <= 0).all():
        i, j = divmod(int(excess.nan_to_num(torch.inf).argmax()), summed.shape[1])
        first, last = (
            end.long().view(table.dist.event_shape).tolist()
            for end in table.points[:, i].aminmax(dim=0)
        )
        entry = f" in coordinate {j}" if summed.shape[1] > 1 else ""
        raise AssertionError(
            f"{name}: summing the pmf over {first}..{last} gives {summed[i, j]:.10g}{entry}, but "
            f"{claim} {stated[i, j]:.10g}{table.member(i)} (tolerance {table.tolerance:g})"
        )
