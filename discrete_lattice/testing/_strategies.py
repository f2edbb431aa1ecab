"""Hypothesis strategies. They give float64 laws that are narrow enough for the checks to sum."""

import math
from typing import TYPE_CHECKING, Any

import pyro.distributions as dist
import torch

from ..multivariate._autoregressive import AutoregressiveLattice
from ..multivariate._correlated import CorrelatedLattice
from ..multivariate._lattice_gaussian import LatticeGaussian
from ..multivariate._rounded_multivariate_normal import RoundedMultivariateNormal
from ..numerics._tensors import Shape
from ..univariate._censored import Censored
from ..univariate._discrete_gaussian import DiscreteGaussian
from ..univariate._discrete_uniform import DiscreteUniform
from ..univariate._discretized import Discretized
from ..univariate._double_geometric import DoubleGeometric
from ..univariate._rounded_normal import RoundedNormal
from ..univariate._shifted_binomial import ShiftedBinomial
from ..univariate._skellam import Skellam
from ..univariate._truncated import Truncated
from ._support import ends

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


def double_geometrics(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.DoubleGeometric` laws, at whole and fractional centres."""
    return _st().builds(
        DoubleGeometric, _centres(batch_shape), _scales(batch_shape, 0.05, max_scale)
    )


def rounded_normals(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.RoundedNormal` laws, at whole and fractional centres."""
    return _st().builds(RoundedNormal, _centres(batch_shape), _scales(batch_shape, 0.05, max_scale))


def shifted_binomials(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.ShiftedBinomial` laws, with deviations up to ``max_scale``."""
    counts = _integers(batch_shape, 0, int(2 * max_scale**2)).map(lambda half: 2 * half)
    return _st().builds(ShiftedBinomial, _integers(batch_shape, -100, 100), counts)


def discrete_uniforms(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.DiscreteUniform` laws, with mean steps up to ``max_scale``."""
    lows, widths = _integers(batch_shape, -100, 100), _integers(batch_shape, 0, int(4 * max_scale))
    return _st().builds(lambda low, width: DiscreteUniform(low, low + width), lows, widths)


def families(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """Laws of any of the four families."""
    makers = double_geometrics, rounded_normals, shifted_binomials, discrete_uniforms
    return _st().one_of([make(batch_shape, max_scale) for make in makers])


def discrete_gaussians(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.DiscreteGaussian` laws, at whole and fractional centres."""
    scales = _scales(batch_shape, 0.05, max_scale)
    return _st().builds(DiscreteGaussian, _centres(batch_shape), scales)


def skellams(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.Skellam` laws, with deviations up to ``max_scale``."""
    rates = _scales(batch_shape, 1e-3, max_scale**2 / 2)
    return _st().builds(Skellam, rates, rates) | rates.map(lambda rate: Skellam(rate, rate))


def discretizations(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.Discretized` normal, logistic, Laplace, Student's t, gamma and
    log-normal laws. Their tails are light enough to sum: Student's t has at least 8 degrees."""
    st, centres, scales = _st(), _centres(batch_shape), _scales(batch_shape, 0.05, max_scale)
    bases = st.one_of(
        *(st.builds(law, centres, scales) for law in (dist.Normal, dist.Logistic, dist.Laplace)),
        st.builds(dist.StudentT, _scales(batch_shape, 8, 200), centres, scales),
        st.builds(dist.Gamma, _scales(batch_shape, 0.1, 20), scales.map(torch.reciprocal)),
        st.builds(dist.LogNormal, scales.map(torch.log), _scales(batch_shape, 0.05, 0.6)),
    )
    return bases.map(Discretized)


def count_laws(batch_shape: Shape = (), max_scale: float = 50) -> "SearchStrategy[Any]":
    """Pyro's laws of counts, zero-inflated ones too: bases for the two strategies below."""
    st, scales = _st(), _scales(batch_shape, 0.05, max_scale)
    trials, shapes = _integers(batch_shape, 0, int(4 * max_scale)), _scales(batch_shape, 0.2, 20)
    probs = _tensors(batch_shape, st.floats(0.01, 0.99))
    plain = st.one_of(
        st.builds(dist.Poisson, scales.map(torch.square)),
        st.builds(dist.Binomial, trials, probs),
        st.builds(dist.NegativeBinomial, shapes, logits=scales.map(torch.log)),
        st.builds(dist.Geometric, scales.map(lambda mean: 1 / (1 + mean))),
        st.builds(dist.BetaBinomial, shapes, shapes, trials),
    )
    return plain | st.builds(dist.ZeroInflatedDistribution, plain, gate=probs)


def truncations(
    batch_shape: Shape = (), max_scale: float = 50, *, bases: "SearchStrategy[Any] | None" = None
) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.Truncated` laws: finite, one-sided, and out in a tail.

    :param bases: A strategy of univariate laws with a mean; by default :func:`families`.
    """
    bases = families(batch_shape, max_scale) if bases is None else bases
    return _bounded(Truncated, bases, batch_shape, 100)


def censorings(
    batch_shape: Shape = (), max_scale: float = 50, *, bases: "SearchStrategy[Any] | None" = None
) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.Censored` laws: finite, one-sided, and with most mass at one end.

    :param bases: As for :func:`truncations`.
    """
    bases = families(batch_shape, max_scale) if bases is None else bases
    return _bounded(Censored, bases, batch_shape, 20)


def correlated_lattices(n: int = 2, max_scale: float = 2) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.CorrelatedLattice` laws, with angles that give exact halves too."""
    st = _st()

    def build(family: Any, steps: torch.Tensor, *others: Any) -> CorrelatedLattice:
        return CorrelatedLattice(family.from_mean_l1(steps), *others)

    angle = st.floats(-math.pi, math.pi) | st.integers(-12, 12).map(lambda k: k * math.pi / 12)
    return st.builds(
        build,
        st.sampled_from([DoubleGeometric, RoundedNormal, ShiftedBinomial, DiscreteUniform]),
        _scales([n], 0.3, max_scale),
        _tensors([n * (n - 1) // 2], angle),
        _integers([n], -100, 100),
        st.sampled_from(["paper", "direct"]),
    )


def rounded_multivariate_normals(n: int = 2, max_scale: float = 2) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.RoundedMultivariateNormal` laws."""
    covariances = _trils(n, max_scale).map(lambda tril: tril @ tril.T)
    return _st().builds(RoundedMultivariateNormal, _centres([n]), covariances)


def lattice_gaussians(n: int = 2, max_scale: float = 2) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.LatticeGaussian` laws, whose directions are thin, wide or both."""
    covariances = _trils(n, max_scale, min_scale=0.05).map(lambda tril: tril @ tril.T)
    return _st().builds(LatticeGaussian, _centres([n]), covariances)


def autoregressive_lattices(n: int = 2, max_scale: float = 2) -> "SearchStrategy[Any]":
    """:class:`~discrete_lattice.AutoregressiveLattice` laws, with and without a basis."""
    st = _st()
    bases = st.none() | _integers([n, n], -1, 1).map(lambda b: (b.triu(1) + torch.eye(n)).flip(0))
    kinds = st.sampled_from([DoubleGeometric, RoundedNormal])
    return st.builds(AutoregressiveLattice, _centres([n]), _trils(n, max_scale), kinds, bases)


def _st() -> Any:
    try:
        import hypothesis.strategies
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            'this needs hypothesis: in a checkout of discrete-lattice, run pip install ".[testing]"'
        ) from error
    return hypothesis.strategies


def _tensors(shape: Shape, elements: Any) -> Any:
    lists = _st().lists(elements, min_size=math.prod(shape), max_size=math.prod(shape))
    return lists.map(lambda items: torch.tensor(items, dtype=torch.float64).view(tuple(shape)))


def _integers(shape: Shape, low: int, high: int) -> Any:
    return _tensors(shape, _st().integers(low, high))


def _centres(shape: Shape) -> Any:
    return _integers(shape, -100, 100) | _tensors(shape, _st().floats(-100, 100))


def _scales(shape: Shape, low: float, high: float) -> Any:
    return _tensors(shape, _st().floats(math.log(min(low, high)), math.log(high))).map(torch.exp)


def _bounded(wrapper: Any, bases: Any, shape: Shape, farthest: int) -> Any:
    """Wrappers whose bounds enclose a value of the base, at most so far from its mean."""

    def build(base: Any, offset: torch.Tensor, below: torch.Tensor, above: torch.Tensor) -> Any:
        first, last = (end.view(base.batch_shape) for end in ends(base, offset.device))
        inner = (base.mean.round() + offset).clamp(first, last)
        return wrapper(base, inner - below, inner + above)

    room = _tensors(shape, _st().integers(0, 20) | _st().just(math.inf))
    return _st().builds(build, bases, _integers(shape, -farthest, farthest), room, room)


def _trils(n: int, max_scale: float, min_scale: float = 0.3) -> Any:
    slopes = _tensors([n, n], _st().floats(-1, 1))
    return _st().builds(
        lambda slope, scale: (slope.tril(-1) + torch.eye(n)) * scale,
        slopes,
        _scales([n], min_scale, max_scale),
    )
