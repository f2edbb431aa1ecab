"""Rotations, and the geometry of the integer lattice."""
