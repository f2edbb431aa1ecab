"""What the figures share."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

import torch

from .._files import optional
from ._bench import bench
from ._summary import Row, grouped

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = {
    "DG": "#D55E00",
    "TN": "#0072B2",
    "SB": "#009E73",
    "DU": "#CC79A7",
    "Forced TN": "#000000",
}

# Our own methods, which stand beside the paper's in its searches.
REFERENCES = ["auto", "lattice"]


@dataclasses.dataclass
class Context:
    """What a figure is drawn with."""

    out: Path
    quick: bool
    jobs: int | None
    generator: torch.Generator

    @property
    def draws(self) -> int:
        return 10_000 if self.quick else 200_000

    def bench(self, name: str, *grid: Any, budget: int) -> list[Row]:
        """Runs under the paper's protocol, saved in a folder of this name."""
        folder = self.out / (f"quick-{name}" if self.quick else name)
        return bench(folder, *grid, budget=budget, protocol="paper", batched=True, jobs=self.jobs)


def panels(
    title: str, rows: int, columns: int, width: float = 3.5, height: float = 3.0, **shared: Any
) -> tuple[Any, Any]:
    # A bare Figure, as pyplot would pick a backend and keep global state.
    size = (max(width * columns, 7), height * rows + 0.6)
    figure = optional("matplotlib.figure", "plot").Figure(size, layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def curves(
    axes: Any, rows: list[Row], x: str, y: str, by: str = "law", label: str = "{}", **style: Any
) -> None:
    """One line for each value of the column ``by``."""
    dashes = itertools.cycle(["-", "-", "--", "-."] if len(grouped(rows, by)) > 3 else ["-"])
    for (name,), group in grouped(rows, by).items():
        look = {"color": COLOURS.get(name), "linestyle": next(dashes), **style}
        if name == "Forced TN":
            look.update(linestyle="none", marker=".", markersize=3)
        axes.plot(
            [row[x] for row in group], [row[y] for row in group], label=label.format(name), **look
        )
    axes.grid(alpha=0.3)


def where(rows: list[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if wanted.items() <= row.items()]


def float64(values: Any) -> torch.Tensor:
    return torch.as_tensor(values, dtype=torch.float64)
