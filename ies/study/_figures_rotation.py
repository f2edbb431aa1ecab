"""Figures of rotated steps in two dimensions. Each function returns a figure and its numbers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.optimize import brentq

from discrete_lattice import DG, TN, CorrelatedLattice, RoundedMultivariateNormal, stats

from ._plotting import Context, curves, float64, panels, where
from ._summary import Row

_FAMILIES: dict[str, Any] = {"TN": TN, "DG": DG}
_SETTINGS = ((1, 2), (1, 3), (1, 5), (2, 10))
_QUARTERS = ["0", r"$\pi/4$", r"$\pi/2$", r"$3\pi/4$", r"$\pi$"]


def _law(name: str, steps: Any, angle: float) -> CorrelatedLattice:
    return CorrelatedLattice(_FAMILIES[name].from_mean_l1(float64(steps)), [angle])


def _angle_axis(panel: Any, quarters: int) -> None:
    panel.set_xticks(np.arange(quarters + 1) * math.pi / 4, _QUARTERS[: quarters + 1])
    panel.set_xlabel("rotation angle")


def _sweep(
    context: Context, quarters: int, measure: Callable[[Any, torch.Tensor], Row]
) -> list[Row]:
    """Measure draws of each law over angles: Forced TN only where Eq. 25 gives a covariance."""
    rows = []
    for steps in _SETTINGS:
        scale = TN.from_mean_l1(float64(steps)).scale
        for angle in np.linspace(
            0, quarters * math.pi / 4, quarters * (6 if context.quick else 18) + 1
        ).tolist():
            laws: dict[str, Any] = {name: _law(name, steps, angle) for name in _FAMILIES}
            if abs(scale.square().diff() * math.tan(2 * angle)) < 2 * scale.prod():
                laws["Forced TN"] = RoundedMultivariateNormal.from_angles(scale, [angle])
            for name, law in laws.items():
                row = {"law": name, "S1": steps[0], "S2": steps[1], "angle": angle}
                rows.append(
                    {**row, **measure(law, law.sample((context.draws,), context.generator))}
                )
    return rows


def _show(axes: Any, rows: list[Row], quarters: int, column: str, label: str) -> None:
    for (first, second), panel in zip(_SETTINGS, axes):
        curves(panel, where(rows, S1=first, S2=second), "angle", column)
        panel.set_title(f"mean steps ({first}, {second})")
        _angle_axis(panel, quarters)
    axes[0].set_ylabel(label)
    axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))


def heatmaps(context: Context) -> tuple[Any, list[Row]]:
    figure, axes = panels(
        "Draws with mean steps (1, 3) before rotation", 2, 5, 2.7, 2.7, sharex=True, sharey=True
    )
    edges, rows = np.arange(-10.5, 11), []
    for name, row_of_axes in zip(_FAMILIES, axes):
        tables = []
        for eighths in range(5):
            z = _law(name, (1, 3), eighths * math.pi / 8).sample(
                (context.draws,), context.generator
            )
            tables.append(np.histogram2d(z[:, 0].numpy(), z[:, 1].numpy(), edges)[0] / len(z))
            for (i, j), share in np.ndenumerate(tables[-1]):
                rows.append(
                    {
                        "law": name,
                        "angle": eighths * math.pi / 8,
                        "z1": i - 10,
                        "z2": j - 10,
                        "share": share,
                    }
                )
        for label, table, panel in zip(("0", "π/8", "π/4", "3π/8", "π/2"), tables, row_of_axes):
            image = panel.pcolormesh(
                edges, edges, table.T, cmap="magma_r", vmin=0, vmax=np.max(tables)
            )
            panel.set(
                title=f"{name}, angle {label}", xlabel="$z_1$", ylabel="$z_2$", aspect="equal"
            )
            panel.label_outer()
        figure.colorbar(image, ax=row_of_axes, label="share of draws", shrink=0.8)
    return figure, rows


def l1_norm(context: Context) -> tuple[Any, list[Row]]:
    def measure(law: Any, z: torch.Tensor) -> Row:
        size = z.abs().sum(-1)
        row = {"sampled": size.mean().item(), "standard_error": size.std().item() / len(z) ** 0.5}
        # Forced TN's coordinates are rounded normals, whatever their correlation.
        margins = law if hasattr(law, "base") else TN(0, law.covariance_matrix.diagonal().sqrt())
        return {**row, "exact": margins.mean_l1.sum().item()}

    figure, axes = panels("Exact mean L1 norm under rotation (Forced TN where it is defined)", 1, 4)
    rows = _sweep(context, 2, measure)
    _show(axes[0], rows, 2, "exact", "mean L1 norm")
    return figure, rows


def dependence(context: Context) -> tuple[Any, list[Row]]:
    def measure(law: Any, z: torch.Tensor) -> Row:
        return {
            "covariance": stats.covariance(z)[0, 1].item(),
            "absolute_covariance": stats.absolute_covariance(z)[0, 1].item(),
            "lasso": stats.lasso_coefficients(z)[1, 0].item(),
        }

    figure, axes = panels(
        "Sampled dependence under rotation (Forced TN where it is defined)", 3, 4, height=2.6
    )
    rows = _sweep(context, 4, measure)
    _show(axes[0], rows, 4, "covariance", "cov($z_1$, $z_2$)")
    _show(axes[1], rows, 4, "absolute_covariance", "cov($|z_1|$, $|z_2|$)")
    _show(axes[2], rows, 4, "lasso", "Lasso slope of $z_2$ on $z_1$")
    return figure, rows


def entropy(context: Context) -> tuple[Any, list[Row]]:
    def measure(panel: str, name: str, steps: Any, angle: float) -> Row:
        law = _law(name, steps, angle)
        estimate = stats.histogram_entropy(law.sample((10_000,), context.generator))
        row = {
            "panel": panel,
            "law": name,
            "S1": float(steps[0]),
            "S2": float(steps[1]),
            "angle": angle,
        }
        bits = {
            "exact": law.entropy().item() / math.log(2),
            "histogram": estimate.item() / math.log(2),
        }
        return {**row, "mean_l1": law.mean_l1.item(), **bits}

    rows, steps = [], np.array([1.0, 3.0])
    for name in _FAMILIES:
        rows += [measure("plain", name, (s, s), 0.0) for s in (0.5, 1, 2, 3, 5, 7, 10, 15, 20)]
        for angle in np.linspace(0, math.pi / 2, 9 if context.quick else 37).tolist():
            rows.append(measure("rotated", name, steps, angle))
            shrink = brentq(
                lambda k, *a: _law(a[0], k * steps, a[1]).mean_l1.item() - 4,
                0.5,
                1.2,
                (name, angle),
                1e-8,
            )
            rows.append(measure("rescaled", name, shrink * steps, angle))

    figure, axes = panels("Entropy of two-dimensional steps", 1, 3, 4.2, 3.6)
    titles = {
        "plain": "unrotated, mean steps (S, S)",
        "rotated": "mean steps (1, 3) before rotation",
        "rescaled": "rescaled to mean L1 norm 4 after rotation",
    }
    for (name, title), panel in zip(titles.items(), axes[0]):
        x = "S1" if name == "plain" else "angle"
        curves(panel, where(rows, panel=name), x, "exact", label="{}, exact")
        curves(
            panel,
            where(rows, panel=name),
            x,
            "histogram",
            label="{}, histogram of 10,000",
            linestyle="none",
            marker=".",
        )
        panel.set(title=title, xlabel="mean step S", ylabel="entropy (bits)")
        if x == "angle":
            _angle_axis(panel, 2)
    axes[0, 0].legend()
    return figure, rows
