"""Benchmarks and the paper's figures: what ``ies bench`` and ``ies figures`` run."""

from ._bench import bench, load
from ._figures import figures
from ._ioh import export_ioh
from ._summary import pairwise_wins, summarize

__all__ = ["bench", "export_ioh", "figures", "load", "pairwise_wins", "summarize"]
