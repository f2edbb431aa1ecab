"""Probability on the integers, for PyTorch and Pyro."""

from . import _kl  # noqa: F401 (registers the divergences)
from ._autoregressive import AutoregressiveLattice
from ._correlated import CorrelatedLattice
from ._covariance import angles_from_covariance, covariance_from_angles
from ._discrete_uniform import DiscreteUniform
from ._double_geometric import DoubleGeometric
from ._rotation import rotate_int, rotation_matrix
from ._rounded_multivariate_normal import RoundedMultivariateNormal
from ._rounded_normal import RoundedNormal
from ._shifted_binomial import ShiftedBinomial
from ._truncated import Truncated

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
    "CorrelatedLattice",
    "DiscreteUniform",
    "DoubleGeometric",
    "RoundedMultivariateNormal",
    "RoundedNormal",
    "ShiftedBinomial",
    "Truncated",
    "angles_from_covariance",
    "covariance_from_angles",
    "rotate_int",
    "rotation_matrix",
]
