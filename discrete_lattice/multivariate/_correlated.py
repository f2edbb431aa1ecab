from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from pyro.distributions import constraints
from torch import Generator, Tensor

from ..geometry._rotation import as_angles, rotate, rotation_matrix, snap_round_
from ..numerics import _random
from ..numerics._arguments import (
    TensorLike,
    as_vector,
    broadcast,
    promote,
    require,
    require_integer,
)
from ..numerics._tensors import holds
from ..univariate._base import Anchored, Univariate
from ..univariate._double_geometric import DoubleGeometric
from ..univariate._law import Parameter
from ..univariate._rounded_normal import RoundedNormal
from ..univariate._skellam import Skellam
from . import _correlated_pmf, _correlated_table
from ._base import Multivariate
from ._rounded_multivariate_normal import RoundedMultivariateNormal


class CorrelatedLattice(Multivariate):
    r"""The paper's correlated mutation: independent steps, rotated and rounded.

    ==============  ========  ==============================================================
    construction    base      a draw, before ``loc`` is added
    ==============  ========  ==============================================================
    ``"paper"``     DG        ``rotate_int(g1) - rotate_int(g2)``, of geometric vectors
    ``"paper"``     TN        the normal vector, rotated and only then rounded
    ``"paper"``     others    as ``"direct"``
    ``"direct"``    any       ``rotate_int(base.sample())``
    ==============  ========  ==============================================================

    ``log_prob`` is the true pmf of these draws, and is differentiable in the base's scale. Rounding
    merges some points and leaves holes, which score -inf. It reaches n = 16 for ``"direct"``; for
    the paper's DG, the work grows as (25 scale)^n / n! a point. Past its limit it raises a
    ``ValueError``. The paper's TN is scored as a :class:`RoundedMultivariateNormal`, an
    approximation above n = 2, and alone has a gradient in the angles.

    >>> base = DoubleGeometric.from_mean_l1(torch.tensor([3.0, 1.0]))
    >>> d = CorrelatedLattice(base, angles=[0.7])
    >>> d.sample((5,)).shape
    torch.Size([5, 2])
    >>> d.log_prob(torch.tensor([[3, 3], [3, -3]]))
    tensor([-4.3395, -6.2412])

    :param base: A family centred on zero, whose last batch dimension is n.
    :param angles: Of shape ``(..., n(n-1)/2)``, as for :func:`rotation_matrix`.
    :param loc: An integer shift, of shape ``(..., n)`` or a single number.
    :param construction: ``"paper"`` (Algorithm 1) or ``"direct"`` (Eq. 24).
    """

    arg_constraints = {
        "loc": constraints.independent(constraints.integer, 1),
        "angles": constraints.real_vector,
    }
    loc = Parameter("The integer centre.", event_dim=1)
    angles = Parameter("The rotation's angles.", event_dim=1)

    def __init__(
        self,
        base: Univariate,
        angles: TensorLike,
        loc: TensorLike = 0,
        construction: str = "paper",
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(base, Univariate) or hasattr(base, "base"):
            raise TypeError(
                f"base must be a family such as DoubleGeometric, not {type(base).__name__}"
            )
        if not base.batch_shape or not base.batch_shape[-1]:
            raise ValueError("base must have n as its last batch dimension: use base.expand([n])")
        if construction not in ("paper", "direct"):
            raise ValueError(f"construction must be 'paper' or 'direct', not {construction!r}")
        n = base.batch_shape[-1]
        given = {"angles": angles.new_empty(0)} if isinstance(angles, Tensor) else {}
        like = torch.empty(0, dtype=base._dtype, device=base._device)
        loc = as_vector("loc", promote(loc=loc, base=like, **given)[0], n)
        # The angles keep their own dtype: narrowed, pi/6 would no longer give exact halves.
        angles = as_angles(angles, n, exact=True).to(loc.device)
        self.base, self.construction = base, construction
        batch = broadcast(base=base.batch_shape[:-1], angles=angles.shape[:-1], loc=loc.shape[:-1])
        super().__init__({"loc": loc, "angles": angles}, batch, torch.Size([n]), validate_args)

    @classmethod
    def infer_shapes(cls, **arg_shapes: Any) -> tuple[torch.Size, torch.Size]:
        """The batch and event shapes that arguments of these shapes would give.

        ``base`` is the distribution or its batch shape. Pyro passes ``()`` for any argument that
        is no tensor, which says nothing, so that raises ``NotImplementedError``.
        """
        base = arg_shapes.pop("base", ())
        if not (base := getattr(base, "batch_shape", base)):
            raise NotImplementedError(
                "the shape of CorrelatedLattice depends on that of its base: pass the base itself"
            )
        return super().infer_shapes(base=base, **arg_shapes)

    @property
    def mean(self) -> Tensor:
        self._require_symmetry("mean")
        return self.loc

    @property
    def mean_l1(self) -> Tensor:
        r""":math:`E\|X - \mathrm{loc}\|_1`, from the whole pmf: for n up to 3."""
        return self._summarise(_correlated_table.mean_l1)

    def entropy(self) -> Tensor:
        """The entropy, from the whole pmf: for n up to 3."""
        return self._summarise(_correlated_table.entropy)

    def _require_symmetry(self, what: str) -> None:
        base = self.base
        balanced = isinstance(base, Skellam) and holds(base.rate1 == base.rate2)
        if not (balanced or isinstance(base, Anchored)):
            raise NotImplementedError(
                f"{what} needs a base that is known to be symmetric: estimate it from samples"
            )

    def _summarise(self, statistic: Callable[[Tensor], Tensor]) -> Tensor:
        self._require_symmetry(statistic.__name__)
        n = self.event_shape[0]
        if n > 3:
            raise _correlated_pmf.refuse("the whole pmf", f"n is {n}, and the limit is 3")
        rotations = rotation_matrix(self._params["angles"].double())
        batch = torch.broadcast_shapes(self.base.batch_shape[:-1], rotations.shape[:-2])
        base, rotations = self.base.expand((*batch, n)), rotations.expand(*batch, n, n)
        results = []
        for i in np.ndindex(*batch):
            if self._is_paper(RoundedNormal):
                table = _correlated_table.rounded_normal(self._covariance().expand(*batch, n, n)[i])
            elif self._is_paper(DoubleGeometric):
                scale = self._scale().expand(*batch, n)[i]
                table = _correlated_table.paper_dg(scale, rotations[i].detach())
            else:
                table = _correlated_table.direct(base, i, rotations[i].detach())
            results.append(statistic(table))
        return self._batched(torch.stack(results).view(batch))

    def _scale(self) -> Tensor:
        return as_vector("scale", self.base._params["scale"].double(), self.event_shape[0])

    def _covariance(self) -> Tensor:
        root = rotation_matrix(self._params["angles"].double()) * self._scale().unsqueeze(-2)
        return root @ root.mT

    def _log_prob(self, y: Tensor) -> Tensor:
        loc, angles = self._float64()
        if self._is_paper(RoundedNormal):
            return RoundedMultivariateNormal(loc, self._covariance(), False)._log_prob(y)
        if y.is_meta or not y.numel():
            return y.new_zeros(torch.broadcast_shapes(y.shape[:-1], self.batch_shape))
        y = (y - loc).detach()
        # Farther out, float64 could not tell on which side of a half a rotated point falls.
        require(y.abs() <= 2**30, "value", "within 2**30 of loc, for an exact pmf", y)
        if self._is_paper(DoubleGeometric):
            return _correlated_pmf.paper_dg(self._scale(), angles.detach(), y)
        return _correlated_pmf.direct(self.base, angles.detach(), y)

    def _check(self) -> None:
        require_integer("loc", self._params["loc"])
        centre = self.base._centre()
        require(centre == 0, "base", "centred on zero (shift with loc instead)", centre)

    @property
    def _pmf_error(self) -> float:
        return 1e-3 if self._is_paper(RoundedNormal) and self.event_shape[0] > 2 else 0.0

    def _is_paper(self, family: type) -> bool:
        return self.construction == "paper" and isinstance(self.base, family)

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        loc, angles = self._params["loc"].double(), self._params["angles"]
        if self._is_paper(DoubleGeometric):
            pair = _random.geometric(self._scale(), (2, *shape), generator)
            first, second = snap_round_(rotate(pair, angles))
            return (first - second).add_(loc)
        if self._is_paper(RoundedNormal):
            (z,) = RoundedNormal._noise(self._scale(), shape, generator)
        else:
            z = self.base._sample(shape, generator)
        return snap_round_(rotate(z, angles)).contiguous().add_(loc)
