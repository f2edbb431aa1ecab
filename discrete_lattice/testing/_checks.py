"""The public checks. Each tabulates the pmf, and compares what the law says of itself."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import torch
from torch.distributions import Distribution

from ..numerics._arguments import TensorLike
from . import _gradients, _sampler, _structure, _sums, _tails
from ._copies import rebuild, widen
from ._table import Table

T = TypeVar("T")

_FALSE_ALARM = 1e-6


def check_normalization(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check that the pmf sums to one over the declared support, and has no floor in its tails.

    :param tolerance: In all checks, by default 1e-7 in float64 and 1e-4 in float32.
    """
    _verify(dist, tolerance, _sums.normalization)


def check_symmetry(
    dist: Distribution, center: TensorLike | None = None, *, tolerance: float | None = None
) -> None:
    """Check that P(center + d) = P(center - d).

    :param center: A multiple of 1/2; by default the one nearest to the pmf's mean.
    """
    _verify(dist, tolerance, lambda table: _sums.symmetry(table, center))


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
    _verify(dist, tolerance, lambda table: _sums.mean_l1(table, expected, center))


def check_entropy(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check ``dist.entropy()`` against the summed pmf."""
    _verify(dist, tolerance, _sums.entropy)


def check_mean(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check ``dist.mean`` against the summed pmf, relative to the law's spread."""
    _verify(dist, tolerance, _sums.mean)


def check_variance(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check ``dist.variance``, and ``dist.stddev`` with it, against the summed pmf."""
    _verify(dist, tolerance, _sums.variance)


def check_mode(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check that no point is likelier than ``dist.mode``."""
    _verify(dist, tolerance, _sums.mode)


def check_cdf(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check ``dist.cdf`` against the running sum of the pmf."""
    _verify(dist, tolerance, _tails.cdf)


def check_icdf(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check that ``dist.icdf(q)`` is the least integer at which the summed pmf reaches q."""
    _verify(dist, tolerance, _tails.icdf)


def check_log_tails(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check ``dist.log_cdf`` and ``dist.log_survival``, also where their tails underflow."""
    _verify(dist, tolerance, _tails.log_tails)


def check_enumerate_support(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check that ``dist.enumerate_support`` lists each possible value once, in torch's shapes."""
    _verify(dist, tolerance, _structure.enumerate_support)


def check_expand(dist: Distribution, *, tolerance: float | None = None, seed: int = 0) -> None:
    """Check that ``dist.expand`` gives independent copies of the same law."""
    _verify(dist, tolerance, lambda table: _structure.expand(table, seed, _FALSE_ALARM))


def check_gradients(dist: Distribution, *, tolerance: float | None = None) -> None:
    """Check the gradient of ``log_prob`` against finite differences, in float64.

    The parameters are the real ones in ``arg_constraints``, and any tensor that requires grad. Only
    for the latter is it a fault to have no gradient, and is the constructor's part checked too.
    """
    _verify(dist, tolerance, _gradients.gradients)


def check_sampler(
    dist: Distribution, *, draws: int = 100_000, seed: int = 0, false_alarm: float = 1e-6
) -> None:
    """Check ``sample`` against ``log_prob``.

    No draw may have probability zero. The counts pass a chi-square test, and every tail of every
    coordinate an exact binomial test, which finds a tail cut short by a mass of 25 / ``draws``.
    Batch members, and successive draws and calls, must be independent.

    :param false_alarm: About the chance that a correct sampler fails, over the choice of seed.
    """
    if draws < 100 or not 0 < false_alarm < 1:
        raise ValueError("draws must be at least 100, and false_alarm between 0 and 1")

    def run(table: Table) -> None:
        _sampler.sampler(table, _draws(dist, table, draws), seed, false_alarm)

    _verify(dist, min(1e-4, 1 / draws), run)


def check_distribution(
    dist: Distribution,
    *,
    center: TensorLike | None = None,
    tolerance: float | None = None,
    draws: int = 100_000,
    seed: int = 0,
) -> list[str]:
    """Run every check that applies, and return their names.

    A check applies if ``dist`` implements what it checks. Symmetry is checked if ``center`` is
    given, or ``dist`` is one of this library's with a centre that makes it symmetric.

    >>> check_distribution(torch.distributions.Poisson(3.0))
    ['normalization', 'mean', 'variance', 'mode', 'gradients', 'sampler', 'expand']
    """
    if draws < 2:
        raise ValueError(f"draws must be at least 2, not {draws}")

    def symmetry(table: Table) -> None:
        if center is None and not _sums.is_symmetric(dist):
            raise NotImplementedError
        _sums.symmetry(table, _sums.own_centre(dist) if center is None else center)

    checks: dict[str, Callable[[Table], None]] = {
        "symmetry": symmetry,
        "mean_l1": lambda table: _sums.mean_l1(table, None, center),
        "entropy": _sums.entropy,
        "mean": _sums.mean,
        "variance": _sums.variance,
        "mode": _sums.mode,
        "cdf": _tails.cdf,
        "icdf": _tails.icdf,
        "log_tails": _tails.log_tails,
        "enumerate_support": _structure.enumerate_support,
        "gradients": _gradients.gradients,
        "sampler": lambda table: _sampler.sampler(
            table, _draws(dist, table, draws), seed, 0.9 * _FALSE_ALARM
        ),
        "expand": lambda table: _structure.expand(table, seed, 0.1 * _FALSE_ALARM),
    }

    def run(table: Table) -> list[str]:
        _sums.normalization(table)
        done = ["normalization"]
        for name, check in checks.items():
            with contextlib.suppress(NotImplementedError):
                check(table)
                done.append(name)
        return done

    return _verify(dist, tolerance, run)


def _draws(dist: Distribution, table: Table, draws: int) -> int:
    """The float64 copy is drawn more, so that a biased sampler is not cleared by luck."""
    return draws if table.original is dist else 4 * draws


def _verify(dist: Distribution, tolerance: float | None, check: Callable[[Table], T]) -> T:
    """Run a check. If a law fails it in low precision, say whether rounding is the cause."""
    table = Table(dist, tolerance)
    try:
        return check(table)
    except AssertionError as error:
        if table.precision == torch.float64 or (cause := _diagnose(table, check, error)) is None:
            raise
        raise AssertionError(f"{error}. {cause}") from None


def _diagnose(table: Table, check: Callable[[Table], object], error: AssertionError) -> str | None:
    try:
        wide = Table(rebuild(table.original, lambda _, __, tensor: widen(tensor)), table.tolerance)
        if wide.precision != torch.float64:
            return None
        check(wide)
    except AssertionError as again:
        if str(again).split(":")[0] == str(error).split(":")[0]:
            return None
        return f"In float64 it passes this check, but fails {again}"
    except (RuntimeError, TypeError, ValueError):  # the law does not work in float64
        return None
    return (
        f"The cause is {str(table.precision).removeprefix('torch.')} rounding alone: the same law "
        "passes in float64. Use float64 parameters, or pass a larger tolerance"
    )
