"""A thin ellipse in the plain and the reduced basis: python reduced_basis.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from discrete_lattice.geometry import closest_points, reduce_basis

loc, covariance = np.array([0.4, -0.4]), np.array([[9.01, 6.6], [6.6, 4.85]])
basis = reduce_basis(covariance).numpy()
closest = closest_points(loc, covariance)[0][0].numpy()

angles = np.linspace(0, 2 * np.pi, 400)
ellipse = loc[:, None] + 2 * np.linalg.cholesky(covariance) @ [np.cos(angles), np.sin(angles)]
figure = Figure(figsize=(9, 4.4), layout="constrained")
views = {"plain basis: x": (np.eye(2), 7), "reduced basis: u": (np.linalg.inv(basis), 3)}
for axes, (title, (inverse, reach)) in zip(figure.subplots(1, 2), views.items()):
    middle = np.rint(inverse @ loc)
    ticks = np.arange(-reach, reach + 1)
    axes.plot(*np.meshgrid(middle[0] + ticks, middle[1] + ticks), ".", color="0.7", markersize=4)
    axes.fill(*inverse @ ellipse, alpha=0.3, label="within two deviations")
    axes.plot(*inverse @ loc, "k+", label="loc")
    axes.plot(*inverse @ closest, "o", color="C2", label="closest point")
    axes.plot(*inverse @ np.rint(loc), "x", color="C3", label="loc rounded in x")
    axes.set(title=title, aspect="equal")
figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig(Path(sys.argv[1]) / "reduced-basis.png", dpi=100)
