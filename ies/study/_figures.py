import os
from collections.abc import Iterable
from pathlib import Path

import torch
from tqdm.auto import tqdm

from .._files import optional
from . import _figures_programs, _figures_rotation, _figures_search, _figures_steps
from ._plotting import Context
from ._summary import write_csv

_FIGURES = {
    1: _figures_steps.spheres,
    2: _figures_steps.approximation,
    3: _figures_steps.norms,
    4: _figures_steps.histograms,
    5: _figures_rotation.heatmaps,
    6: _figures_rotation.l1_norm,
    7: _figures_rotation.dependence,
    8: _figures_steps.entropy,
    9: _figures_rotation.entropy,
    10: _figures_search.sphere,
    11: _figures_programs.wins,
    12: _figures_search.local_minima,
}


def figures(
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    only: Iterable[int] | None = None,
    jobs: int | None = None,
) -> list[Path]:
    """Write the paper's figures 1 to 11 as PNG, each with its numbers as CSV, and return the paths.

    Figure 12 is ours: a convex quadratic with several local minima. The runs behind figures 10 and
    11 are saved under ``out`` and resumed, as by :func:`bench`.

    :param quick: Small samples and short runs in low dimensions: a preview, not the study.
    :param only: The numbers of the figures to draw.
    :param jobs: As for :func:`bench`.
    """
    numbers = list(_FIGURES if only is None else only)
    if unknown := set(numbers) - _FIGURES.keys():
        raise ValueError(f"only: figures are numbered 1 to {len(_FIGURES)}, not {sorted(unknown)}")
    optional("matplotlib", "plot")
    folder, paths = Path(out), []
    folder.mkdir(parents=True, exist_ok=True)
    for number in tqdm(numbers, unit="figure", disable=None):
        # A quick search is over before more processes could start.
        context = Context(
            folder,
            quick,
            1 if quick and jobs is None else jobs,
            torch.Generator().manual_seed(number),
        )
        figure, rows = _FIGURES[number](context)
        paths.append(folder / f"figure-{number:02}.png")
        figure.savefig(paths[-1], dpi=80)
        write_csv(rows, paths[-1].with_suffix(".csv"))
    return paths
