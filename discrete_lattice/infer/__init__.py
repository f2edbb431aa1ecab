"""Inference over integer latents."""

from ._metropolis import LatticeMetropolis

__all__ = ["LatticeMetropolis"]
