import torch
from pyro.distributions import constraints
from torch import Generator, Tensor

from . import _random
from ._discrete_uniform import DiscreteUniform
from ._double_geometric import DoubleGeometric
from ._law import Parameter
from ._multivariate import Multivariate, as_vector
from ._rotation import as_angles, rotate, snap_round_
from ._rounded_normal import RoundedNormal
from ._tensors import Shape, TensorLike, broadcast, promote, require, require_integer
from ._univariate import Univariate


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
    tensor([-4.2..., -6.3...])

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

    def __init__(
        self,
        base: Univariate,
        angles: TensorLike,
        loc: TensorLike = 0,
        construction: str = "paper",
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(base, Univariate):
            raise TypeError(f"base must be one of the four families, not {type(base).__name__}")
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

    angles = Parameter("The rotation's angles.", event_dim=1)

    @property
    def mean(self) -> Tensor:
        return self.loc

    def _check(self) -> None:
        require_integer("loc", self._params["loc"])
        base = self.base
        if "loc" in base._params:
            centre = base._params["loc"]
        else:
            centre = sum(base._ends()) / 2
        require(centre == 0, "base", "centred on zero (shift with loc instead)", centre)

    def _is_paper(self, family: type) -> bool:
        return self.construction == "paper" and isinstance(self.base, family)

    def _sample(self, shape: torch.Size, generator: Generator | None) -> Tensor:
        loc, angles = self._float64()
        if self._is_paper(DoubleGeometric):
            pair = _random.geometric(self.base._float64()[1], (2, *shape), generator)
            first, second = snap_round_(rotate(pair, angles))
            return (first - second).add_(loc)
        if self._is_paper(RoundedNormal):
            (z,) = RoundedNormal._noise(self.base._float64()[1], shape, generator)
        else:
            z = self.base._sample(shape, generator)
        return snap_round_(rotate(z, angles)).contiguous().add_(loc)
