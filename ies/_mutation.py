from typing import Any

import torch
from torch import Generator, Tensor

from discrete_lattice import (
    CorrelatedLattice,
    DiscreteUniform,
    DoubleGeometric,
    RoundedNormal,
    ShiftedBinomial,
)

from ._arguments import LIMIT
from .variables._bounds import parse_bounds, reflect

Family = type[DoubleGeometric | RoundedNormal | ShiftedBinomial | DiscreteUniform]

FAMILIES: dict[str, Family] = {
    "dg": DoubleGeometric,
    "tn": RoundedNormal,
    "sb": ShiftedBinomial,
    "du": DiscreteUniform,
}


def check_family(family: Any) -> Family:
    family = FAMILIES.get(family, family) if isinstance(family, str) else family
    if not hasattr(family, "from_mean_l1"):
        raise ValueError(f"family must be a class such as DoubleGeometric, or 'dg', not {family!r}")
    return family


class Mutation:
    """Add a random integer step to each vector of an integer tensor.

    The result has the input's shape, dtype and device. A step that would leave the bounds, or the
    range of the dtype, is reflected back; an input outside the bounds is first moved onto them.

    >>> mutate = Mutation(2.0, bounds=[(0, 9)] * 3)
    >>> child = mutate(torch.zeros(100, 3, dtype=torch.uint8))
    >>> child.dtype, bool(child.max() <= 9)
    (torch.uint8, True)

    :param mean_l1: The mean step per coordinate, before any rotation or reflection: a number, or a
        tensor that broadcasts to the input.
    :param family: One of the four families of ``discrete_lattice``.
    :param angles: If given, steps are drawn from ``CorrelatedLattice``. Shared, or one set a row.
    :param bounds: One ``(low, high)`` for all variables, one for each, or a SciPy ``Bounds``.
        Ends are included, and may be None or infinite.
    """

    __module__ = "ies"  # the name under which it is pickled

    def __init__(
        self,
        mean_l1: Any,
        family: Family = DoubleGeometric,
        angles: Any = None,
        bounds: Any = None,
    ) -> None:
        self._family, self._mean_l1 = check_family(family), _float64(mean_l1)
        self._law = self._family.from_mean_l1(self._mean_l1, validate_args=True)
        self._angles = None if angles is None else _float64(angles)
        self._low, self._high = map(torch.tensor, parse_bounds(bounds, limit=2**63 - 1))

    def __call__(self, x: Tensor, generator: Generator | None = None) -> Tensor:
        """Return mutated copies of ``x``, of shape ``(..., n)``."""
        if not isinstance(x, Tensor) or x.is_floating_point() or x.dtype == torch.bool:
            found = x.dtype if isinstance(x, Tensor) else type(x).__name__
            raise TypeError(
                f"x must be an integer tensor, not {found}: use torch.as_tensor(x).long()"
            )
        rows, info = torch.atleast_1d(x), torch.iinfo(x.dtype)
        if len(self._low) not in (1, rows.shape[-1]):
            raise ValueError(f"bounds has {len(self._low)} pairs, but x has shape {tuple(x.shape)}")
        low, high = self._low.clamp(min=info.min), self._high.clamp(max=min(info.max, 2**63 - 1))
        if (low > high).any():
            raise ValueError(f"bounds lie outside the range of {x.dtype}: use a wider dtype for x")
        low, high = low.to(x.device), high.to(x.device)
        start = rows.long().clamp(low, high)
        # The room on each side, capped so that nothing overflows. No step is that long.
        below = start - low.maximum(start.clamp(min=LIMIT - 2**63) - LIMIT)
        above = high.minimum(start.clamp(max=2**63 - 1 - LIMIT) + LIMIT) - start
        return (
            (start + reflect(self._steps(rows, generator), below, above)).to(x.dtype).view(x.shape)
        )

    def _steps(self, x: Tensor, generator: Generator | None) -> Tensor:
        law: Any = self._law
        if self._mean_l1.device != x.device:
            law = self._family.from_mean_l1(self._mean_l1.to(x.device), validate_args=False)
        shapes = {"mean_l1": law.batch_shape}
        if self._angles is not None:
            shapes["angles"] = (*self._angles.shape[:-1], 1)
        for name, shape in shapes.items():
            if len(shape) > x.dim() or any(
                a not in (1, b) for a, b in zip(shape[::-1], x.shape[::-1])
            ):
                raise ValueError(f"{name} does not broadcast to x, of shape {tuple(x.shape)}")
        law = law.expand(x.shape)
        if self._angles is not None:
            law = CorrelatedLattice(law, self._angles, validate_args=False)
        return law.sample(generator=generator).long()


def _float64(value: Any) -> Tensor:
    return torch.as_tensor(value, dtype=torch.float64).detach().clone()
