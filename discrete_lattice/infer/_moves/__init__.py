"""Moves of a batch of chains. Each leaves the chains' target as it is."""


class SiteMoves:
    """Named by the pickles of a `LatticeMetropolis` that ran in 0.1.0. Nothing reads it."""


class JointMove:
    """Likewise."""
