"""Figures of uncorrelated steps. Each function returns a figure and its numbers."""

import math
from typing import Any

import numpy as np
import torch

from discrete_lattice import DG, TN

from .._mutation import FAMILIES
from ._plotting import COLOURS, Context, curves, float64, panels, where
from ._summary import Row


def spheres(context: Context) -> tuple[Any, list[Row]]:
    figure, axes = panels(
        "Spheres of radius 1 to 4, and the lattice points that lie on them", 1, 2, 4, 4
    )
    x, y = np.mgrid[-5:6, -5:6].reshape(2, -1)
    turn = np.linspace(0, math.tau, 401)
    circle, rows = np.stack([np.cos(turn), np.sin(turn)]), []
    for order, panel in zip((1, 2), axes[0]):
        norm = np.linalg.norm([x, y], order, axis=0)
        panel.plot(x, y, ".", color="0.75")
        for radius in range(1, 5):
            on = np.isclose(norm, radius)
            (line,) = panel.plot(*radius * circle / np.linalg.norm(circle, order, axis=0), lw=1)
            panel.plot(x[on], y[on], "o", color=line.get_color())
            rows += [
                {"norm": order, "radius": radius, "z1": i, "z2": j} for i, j in zip(x[on], y[on])
            ]
        count = len(where(rows, norm=order))
        panel.set(
            title=f"L{order} norm: {count} points", xlabel="$z_1$", ylabel="$z_2$", aspect="equal"
        )
    return figure, rows


def approximation(context: Context) -> tuple[Any, list[Row]]:
    title = r"Mean L1 norm of n rounded normal steps, against $n \sigma \sqrt{2/\pi}$ (Eq. 18)"
    figure, ((left, right),) = panels(title, 1, 2, 5, 3.6)
    rows = []
    for n in (2, 10, 30, 80):
        for sigma in np.geomspace(0.15, 30, 24).tolist():
            law, claimed = TN(0, float64(sigma)), n * sigma * math.sqrt(2 / math.pi)
            sampled = (
                law.sample((context.draws // 20, n), context.generator).abs().sum(-1).mean().item()
            )
            row = {
                "n": n,
                "sigma": sigma,
                "eq18": claimed,
                "sampled": sampled,
                "exact": n * law.mean_l1.item(),
            }
            rows.append(
                {**row, "sampled_ratio": sampled / claimed, "exact_ratio": row["exact"] / claimed}
            )
    dots = {"by": "n", "label": "sampled, n = {}", "linestyle": "none", "marker": "."}
    curves(left, rows, "sigma", "eq18", by="n", label="", color="0.5", linestyle="-", linewidth=0.8)
    curves(left, rows, "sigma", "sampled", **dots)
    curves(right, rows, "sigma", "sampled_ratio", **dots)
    curves(
        right, where(rows, n=2), "sigma", "exact_ratio", by="n", label="exact, any n", color="black"
    )
    left.set(xscale="log", yscale="log", xlabel=r"$\sigma$", ylabel="mean L1 norm (lines: Eq. 18)")
    right.set(xscale="log", xlabel=r"$\sigma$", ylabel="mean L1 norm / Eq. 18")
    right.legend()
    return figure, rows


def norms(context: Context) -> tuple[Any, list[Row]]:
    title = r"Mean norm of a step whose coordinate i has the intended mean step $S_i = K i$"
    figure, axes = panels(title, 1, 4)
    rows = []
    for n, panel in zip((2, 10, 30, 80), axes[0]):
        for name, family in FAMILIES.items():
            for factor in (1, 5, 10, 20, 30, 40, 50):
                steps = factor * float64(range(1, n + 1))
                z = family.from_mean_l1(steps).sample((context.draws // 50,), context.generator)
                row = {"n": n, "law": name.upper(), "K": factor, "intended": steps.sum().item()}
                rows.append({**row, **{f"l{p}": z.norm(p, dim=-1).mean().item() for p in (1, 2)}})
        curves(panel, where(rows, n=n), "intended", "l1", label="{}, L1", marker="o", markersize=3)
        curves(panel, where(rows, n=n), "intended", "l2", label="{}, L2", linestyle=":")
        panel.axline((0, 0), slope=1, color="0.5", linewidth=0.8, zorder=0, label="as intended")
        panel.set(title=f"n = {n}", xlabel=r"intended step, $\sum_i S_i$", ylabel="mean norm")
        panel.locator_params(nbins=4)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure, rows


def histograms(context: Context) -> tuple[Any, list[Row]]:
    figure, axes = panels(
        "TN and DG at equal mean step S: sampled (bars) and exact (dots)",
        2,
        4,
        height=2.4,
        sharey="col",
    )
    rows = []
    for name, family, row_of_axes in zip(("TN", "DG"), (TN, DG), axes):
        for step, panel in zip((1, 2, 5, 10), row_of_axes):
            law, k = family.from_mean_l1(float64(step)), torch.arange(-5 * step, 5 * step + 1)
            draws = law.sample((context.draws,), context.generator)
            sampled, exact = (draws[:, None] == k).sum(0) / len(draws), law.log_prob(k).exp()
            panel.bar(k.numpy(), sampled.numpy(), width=1, color=COLOURS[name], alpha=0.6)
            panel.plot(k, exact, ".", color="black", markersize=3)
            panel.set(title=f"{name}, S = {step}", xlabel="step k", ylabel="probability")
            for values in zip(k.tolist(), sampled.tolist(), exact.tolist()):
                rows.append(
                    {"law": name, "S": step, **dict(zip(("k", "sampled", "exact"), values))}
                )
    return figure, rows


def entropy(context: Context) -> tuple[Any, list[Row]]:
    figure, ((left, right),) = panels(
        "Exact entropy of one step, against its exact mean size", 1, 2, 5, 3.6
    )
    rows = []
    for name, family in FAMILIES.items():
        law = family.from_mean_l1(float64(np.geomspace(0.1, 50, 60)))
        shortfall = DG.from_mean_l1(law.mean_l1).entropy() - law.entropy()
        table = torch.stack(
            [law.mean_l1, law.entropy() / math.log(2), shortfall / math.log(2)], dim=1
        )
        for values in table.unique(dim=0).tolist():
            rows.append({"law": name.upper(), **dict(zip(("S", "bits", "bits_below_dg"), values))})
    curves(left, rows, "S", "bits")
    curves(right, rows, "S", "bits_below_dg")
    left.set(xscale="log", xlabel="mean step S", ylabel="entropy (bits)")
    right.set(xscale="log", xlabel="mean step S", ylabel="bits below DG at the same S")
    left.legend()
    return figure, rows
