"""Laws on integer vectors."""

from ._autoregressive import sample_autoregressive

__all__ = ["sample_autoregressive"]
