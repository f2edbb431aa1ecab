import contextlib
from typing import Any

import torch
from torch import Tensor
from torch.distributions import Distribution

from ..multivariate._autoregressive import AutoregressiveLattice
from ..numerics._arguments import TensorLike
from ..univariate._base import Univariate
from ..univariate._law import Law
from ..univariate._truncated import Truncated
from ._sampler import compare_draws
from ._table import Table


def check_normalization(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check that the pmf sums to one over the declared support.

    :param tolerance: In all checks, by default 1e-7 in float64 and 1e-4 in float32.
    """
    _normalization(Table(dist, tolerance))


def check_symmetry(
    dist: Distribution, center: TensorLike | None = None, *, tolerance: float | None = None
) -> None:
    """Check that P(center + d) = P(center - d).

    :param center: A multiple of 1/2; by default the one nearest to the pmf's mean.
    """
    _symmetry(Table(dist, tolerance), center)


def check_mean_l1(
    dist: Distribution,
    expected: TensorLike | None = None,
    center: TensorLike | None = None,
    *,
    tolerance: float | None = None,
) -> None:
    """Check the mean L1 distance from the centre against the summed pmf.

    :param expected: By default ``dist.mean_l1``.
    :param center: By default ``dist.loc``, or else the pmf's mean.
    """
    if expected is None and not hasattr(dist, "mean_l1"):
        raise ValueError(f"{type(dist).__name__} has no mean_l1: pass the value as expected")
    _mean_l1(Table(dist, tolerance), dist.mean_l1 if expected is None else expected, center)  # type: ignore[attr-defined]


def check_entropy(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check ``dist.entropy()`` against the summed pmf."""
    _entropy(Table(dist, tolerance), dist.entropy())


def check_sampler(
    dist: Distribution, *, draws: int = 100_000, seed: int = 0, false_alarm: float = 1e-6
) -> None:
    """Check ``sample`` against ``log_prob``.

    No draw may have probability zero. The counts pass a chi-square test, and every tail of every
    coordinate an exact binomial test, which finds a tail cut short by a mass of 25 / ``draws``.

    :param false_alarm: About the chance that a correct sampler fails, over the choice of seed.
    """
    if draws < 100 or not 0 < false_alarm < 1:
        raise ValueError("draws must be at least 100, and false_alarm between 0 and 1")
    compare_draws(Table(dist, min(1e-4, 1 / draws)), draws, seed, false_alarm)


def check_distribution(
    dist: Distribution,
    *,
    center: TensorLike | None = None,
    tolerance: float | None = None,
    draws: int = 100_000,
    seed: int = 0,
) -> list[str]:
    """Run every check that applies, and return their names.

    Entropy and the mean step are checked if ``dist`` has them. Symmetry is checked if ``center``
    is given, or ``dist`` is one of this library's with a centre that makes it symmetric.

    >>> check_distribution(torch.distributions.Poisson(3.0))
    ['normalization', 'sampler']
    """
    table, done = Table(dist, tolerance), ["normalization"]
    _normalization(table)
    if center is not None or _is_symmetric(dist):
        _symmetry(table, _own_centre(dist) if center is None else center)
        done.append("symmetry")
    if hasattr(type(dist), "mean_l1") or "mean_l1" in vars(dist):
        with _if_implemented():
            _mean_l1(table, dist.mean_l1, center)  # type: ignore[attr-defined]
            done.append("mean_l1")
    with _if_implemented():
        _entropy(table, dist.entropy())
        done.append("entropy")
    compare_draws(table, draws, seed, 1e-6)
    return [*done, "sampler"]


def _if_implemented() -> Any:
    return contextlib.suppress(NotImplementedError)


def _own_centre(dist: Any) -> Tensor | None:
    if isinstance(dist, Univariate):
        return dist._centre()
    if isinstance(dist, AutoregressiveLattice) and dist.basis is not None:
        return (dist.basis.double() @ dist.loc.double()[..., None])[..., 0]
    return getattr(dist, "loc", None)


def _is_symmetric(dist: Any) -> bool:
    if not isinstance(dist, Law) or isinstance(dist, Truncated):
        return False
    centre = dist._centre() if isinstance(dist, Univariate) else dist._params["loc"]
    return bool(((2 * centre).frac() == 0).all())


def _centre(table: Table, center: TensorLike | None) -> Tensor:
    """Of shape (batch, n)."""
    if center is None:
        return (
            table.low
            + (table.probs[..., None] * (table.points - table.low)).sum(0)
            / table.probs.sum(0)[:, None]
        )
    shape = table.dist.batch_shape + table.dist.event_shape
    centre = torch.as_tensor(center, dtype=torch.float64, device=table.low.device)
    return centre.detach().expand(shape).reshape(table.low.shape)


def _compare(table: Table, name: str, summed: Tensor, claimed: TensorLike, claim: str) -> None:
    stated = torch.as_tensor(claimed, dtype=torch.float64, device=summed.device).detach()
    stated = stated.expand(table.dist.batch_shape).reshape(-1)
    error = ((summed - stated).abs() / summed.abs().clamp(min=1)).nan_to_num(torch.inf)
    if error.max() > table.tolerance:
        i = int(error.argmax())
        first, last = (
            table.points[end, i].long().view(table.dist.event_shape).tolist() for end in (0, -1)
        )
        raise AssertionError(
            f"{name}: summing the pmf over {first}..{last} gives {summed[i]:.10g}, but {claim} "
            f"{stated[i]:.10g}{table.member(i)} (tolerance {table.tolerance:g})"
        )


def _normalization(table: Table) -> None:
    _compare(table, "normalization", table.probs.sum(0), 1.0, "it should give")


def _entropy(table: Table, claimed: Tensor) -> None:
    _compare(table, "entropy", torch.special.entr(table.probs).sum(0), claimed, "entropy() is")


def _mean_l1(table: Table, claimed: TensorLike, center: TensorLike | None) -> None:
    centre = _centre(table, _own_centre(table.dist) if center is None else center)
    summed = (table.probs * (table.points - centre).abs().sum(-1)).sum(0)
    _compare(table, "mean_l1", summed, claimed, "mean_l1 is")


def _symmetry(table: Table, center: TensorLike | None) -> None:
    twice = 2 * _centre(table, center)
    if center is not None and twice.frac().any():
        raise ValueError("center must be a multiple of 1/2, or no integer has a mirror image")
    mirrors = twice.round() - table.points
    mirrored = table.log_prob(mirrors).exp()
    # As for log_prob itself, the error allowed grows with the log.
    larger = table.probs.maximum(mirrored).clamp(min=1e-300)
    excess = (table.probs - mirrored).abs() - table.tolerance * larger * (-larger.log()).clamp(
        min=1
    )
    if not (excess <= 0).all():
        index, where = table.witness(excess.nan_to_num(torch.inf))
        mirror = mirrors[index].long().view(table.dist.event_shape).tolist()
        raise AssertionError(
            f"symmetry: the pmf is {table.probs[index]:.10g} at {where}, "
            f"but {mirrored[index]:.10g} at its mirror image {mirror}"
        )
