"""Benchmarks and the paper's figures: what ``ies bench`` and ``ies figures`` run."""

from ._bench import bench
from ._figures import figures
from ._ioh import export_ioh
from ._scores import scores
from ._store import load
from ._summary import pairwise_wins, summarize

__all__ = ["bench", "export_ioh", "figures", "load", "pairwise_wins", "scores", "summarize"]
