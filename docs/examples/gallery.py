"""Draw each distribution: python gallery.py FOLDER. Needs the plot extra."""

import sys
from pathlib import Path

import torch
from matplotlib.figure import Figure

import discrete_lattice as dl

folder = Path(sys.argv[1])

laws = {f.__name__: f.from_mean_l1(2.0) for f in (dl.DG, dl.TN, dl.SB, dl.DU)}
laws["Truncated(DG, -1, 6)"] = dl.Truncated(laws["DoubleGeometric"], -1, 6)
figure, k = Figure((12, 2.4), layout="constrained"), torch.arange(-9, 10)
for axes, (name, law) in zip(figure.subplots(1, 5, sharey=True), laws.items()):
    axes.bar(k.numpy(), (law.cdf(k) - law.cdf(k - 1)).numpy(), color="#0072B2")
    axes.set(title=name, xlabel="k")
figure.supylabel("probability", fontsize="medium")
figure.savefig(folder / "families.png", dpi=80)

base, covariance = dl.DG.from_mean_l1([3.0, 1.0]), torch.tensor([[9.0, 6.0], [6.0, 7.0]])
laws = {
    'CorrelatedLattice, "paper"': dl.CorrelatedLattice(base, [0.7]),
    'CorrelatedLattice, "direct"': dl.CorrelatedLattice(base, [0.7], construction="direct"),
    "RoundedMultivariateNormal": dl.RoundedMultivariateNormal(0, covariance),
    "AutoregressiveLattice": dl.AutoregressiveLattice(0, 0.75 * torch.linalg.cholesky(covariance)),
}
figure = Figure((12, 3), layout="constrained")
for axes, (name, law) in zip(figure.subplots(1, 4, sharey=True), laws.items()):
    pmf = law.log_prob(torch.cartesian_prod(k, k)).exp().view(len(k), -1)
    image = axes.pcolormesh(
        k.numpy(), k.numpy(), pmf.T.numpy(), norm="log", vmin=1e-4, vmax=0.1, cmap="magma_r"
    )
    axes.set(title=name, aspect="equal", xticks=[-8, 0, 8], yticks=[-8, 0, 8])
figure.colorbar(image, label="probability (white: a hole)", extend="min")
figure.savefig(folder / "correlated.png", dpi=80)
