"""Dtypes and checks, tail-safe functions and random numbers. Nothing here is public."""
