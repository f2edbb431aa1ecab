"""Probability on the integers, for PyTorch and Pyro."""

from . import _moved, geometry  # noqa: F401 (old pickles need the first)
from .geometry._covariance import angles_from_covariance, covariance_from_angles
from .geometry._rotation import rotate_int, rotation_matrix
from .multivariate._autoregressive import AutoregressiveLattice
from .multivariate._correlated import CorrelatedLattice
from .multivariate._lattice_gaussian import LatticeGaussian
from .multivariate._rounded_multivariate_normal import RoundedMultivariateNormal
from .numerics._public import publish as _publish
from .univariate import _kl  # noqa: F401 (registers the divergences)
from .univariate._censored import Censored
from .univariate._discrete_gaussian import DiscreteGaussian
from .univariate._discrete_uniform import DiscreteUniform
from .univariate._discretized import Discretized
from .univariate._double_geometric import DoubleGeometric
from .univariate._integer_distribution import IntegerDistribution
from .univariate._rounded_normal import RoundedNormal
from .univariate._shifted_binomial import ShiftedBinomial
from .univariate._skellam import Skellam
from .univariate._truncated import Truncated

DG = DoubleGeometric
TN = RoundedNormal
SB = ShiftedBinomial
DU = DiscreteUniform

__all__ = [
    "DG",
    "DU",
    "SB",
    "TN",
    "AutoregressiveLattice",
    "Censored",
    "CorrelatedLattice",
    "DiscreteGaussian",
    "DiscreteUniform",
    "Discretized",
    "DoubleGeometric",
    "IntegerDistribution",
    "LatticeGaussian",
    "RoundedMultivariateNormal",
    "RoundedNormal",
    "ShiftedBinomial",
    "Skellam",
    "Truncated",
    "angles_from_covariance",
    "covariance_from_angles",
    "rotate_int",
    "rotation_matrix",
]

_publish(globals())
