"""The methods that Pyro's enumeration and plates rely on."""

import contextlib

import torch
from pyro.distributions.torch_distribution import ExpandedDistribution
from torch import Tensor

from . import _support
from ._copies import rebuild
from ._independence import require_independent_members
from ._sampler import compare_draws
from ._table import MAX_CELLS, Table, draw

_EXPANDED_DRAWS = 2000


def enumerate_support(table: Table) -> None:
    dist, (members, n) = table.dist, table.known.shape
    first, last = _support.ends(dist, table.device)
    width = (last.max() - first.min()).nan_to_num(posinf=0)
    if not dist.has_enumerate_support or width * members > MAX_CELLS:
        raise NotImplementedError(f"{type(dist).__name__} has no support short enough to list")
    values, narrow = dist.enumerate_support(), dist.enumerate_support(expand=False)
    for found, batch in ((values, dist.batch_shape), (narrow, (1,) * len(dist.batch_shape))):
        if found.shape != (expected := (len(values), *batch, *dist.event_shape)):
            raise AssertionError(
                f"enumerate_support: its shape is {tuple(found.shape)}, and not {expected}"
            )
    if (values != narrow).any():
        raise AssertionError("enumerate_support: expand=False gives other values than expand=True")

    points = values.double().reshape(-1, members, n)
    for i in range(members):
        counts = table.count(points[:, i], i)
        if counts.max() > 1:
            twice = table.describe(table.points[counts.argmax(), i], i)
            raise AssertionError(f"enumerate_support: it repeats {twice}")
        missed = table.probs[:, i] * (counts == 0)
        if missed.any():
            raise AssertionError(
                f"enumerate_support: it omits {table.describe(table.points[missed.argmax(), i], i)}"
                f", where the pmf is {missed.max():.10g}"
            )
    # Members with different supports share one list, and must give no mass to each other's values.
    stray = ~table.inside(points)
    if stray.any() and members > 1:
        with torch.no_grad():
            stray &= table.dist.log_prob(values).reshape(stray.shape).exp() != 0
    if stray.any():
        where = table.witness(stray, points)[1]
        raise AssertionError(f"enumerate_support: it lists {where}, outside the support")


def expand(table: Table, seed: int, false_alarm: float) -> None:
    dist, before = rebuild(table.original), table.dist.batch_shape
    batch = torch.Size([2, *before])
    try:
        wide = dist.expand(batch)
    except NotImplementedError:
        raise
    except (AttributeError, RuntimeError, TypeError, ValueError) as error:
        raise AssertionError(f"expand: to {tuple(batch)}, it raises {error!r}") from error
    # Pyro's stand-in for a missing `expand` does work in place, which is no fault of the law in it.
    if dist.batch_shape != before and not isinstance(dist, ExpandedDistribution):
        raise AssertionError(f"expand: it changed the original's batch shape to {tuple(batch)}")
    if (wide.batch_shape, wide.event_shape) != (batch, dist.event_shape):
        raise AssertionError(
            f"expand: asked for the batch shape {tuple(batch)}, it gave {tuple(wide.batch_shape)} "
            f"and the event shape {tuple(wide.event_shape)}"
        )
    values = table.values(table.at(table.landmarks(9)))[:, None].expand(
        9, *batch, *dist.event_shape
    )
    with torch.no_grad():
        own = table.dist.log_prob(values[:, 0])[:, None].expand(9, *batch)
        scores = rebuild(wide).log_prob(values.contiguous())
    if scores.shape != own.shape:
        raise AssertionError(
            f"expand: log_prob then has the shape {tuple(scores.shape)}, and not {tuple(own.shape)}"
        )
    _require_same(table, "log_prob", own, scores)
    for name in ("mean", "variance"):
        with contextlib.suppress(NotImplementedError):
            _require_same(table, name, getattr(table.dist, name), getattr(wide, name))
    with contextlib.suppress(NotImplementedError):
        x = draw(wide, (_EXPANDED_DRAWS,), seed, "expand").double()
        require_independent_members("expand", x, batch, false_alarm / 2)
        compare_draws("expand", table, x.reshape(-1, *table.known.shape), false_alarm / 2)


def _require_same(table: Table, name: str, before: Tensor, after: Tensor) -> None:
    before, after = torch.broadcast_tensors(
        *(torch.as_tensor(x, dtype=torch.float64).detach() for x in (before, after))
    )
    same = before.isclose(after, table.tolerance, table.tolerance, equal_nan=True)
    if not same.all():
        raise AssertionError(
            f"expand: it changes {name} from {before[~same][0]:.10g} to {after[~same][0]:.10g}"
        )
