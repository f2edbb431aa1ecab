"""Probability on the integers, for PyTorch and Pyro."""

from ._autoregressive import AutoregressiveLattice
from ._correlated import CorrelatedLattice
from ._discrete_uniform import DiscreteUniform
from ._double_geometric import DoubleGeometric
from ._rotation import rotate_int, rotation_matrix
from ._rounded_normal import RoundedNormal
from ._shifted_binomial import ShiftedBinomial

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
    "RoundedNormal",
    "ShiftedBinomial",
    "rotate_int",
    "rotation_matrix",
]
