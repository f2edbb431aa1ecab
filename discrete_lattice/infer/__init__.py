"""Inference over integer latents."""

from ..numerics._public import publish as _publish
from ._guards import MixingWarning
from ._mcmc import LatticeMCMC
from ._metropolis import LatticeMetropolis

__all__ = ["LatticeMCMC", "LatticeMetropolis", "MixingWarning"]

_publish(globals())
