"""The directions worth stepping along: axes, the kernel of the equalities, and reduced bases."""

import contextlib

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from ...geometry import reduce_basis
from .._chains import Chains
from .._equalities import Equalities
from .._survey import Survey
from ._steps import Direction, Steps

Block = tuple[np.ndarray, np.ndarray, np.ndarray]

MOST_REDUCED = 64  # integers in one basis: reduction takes too long beyond
_BLOCK = 12  # integers in a local basis
_THINNEST = 0.003  # added to each variance, as integers that never vary might yet
_WIDTH = 1.5  # a mean step, in standard deviations


class Axes(Steps):
    """Steps of single coordinates: of the integers, or of the reals."""

    def __init__(self, columns: range, touches: np.ndarray, chains: Chains) -> None:
        model = chains.density.model
        self._columns, self.whole = columns, columns.start < model.integers
        labels = np.zeros(model.size + 1, np.int64)
        for latent in model.latents.values():
            labels[latent.columns] = latent.labels
        if labels[columns].any():
            self.labels = np.append(labels[columns], 0)
        one = np.ones(1)
        self.arrange(
            [Direction(np.array([i]), one, touches[i].nonzero()[0]) for i in columns], chains
        )

    def fit(self, survey: Survey, chains: Chains) -> bool:
        spread = survey.spread[self._columns]
        self.widths = _WIDTH * np.where(spread > 0, spread, 0.1)
        return True


class Kernel(Steps):
    """Steps that keep every linear equality."""

    def __init__(self, equalities: Equalities, touches: np.ndarray, chains: Chains) -> None:
        self._directions = []
        for step in equalities.steps:
            columns = equalities.bound[step != 0]
            terms = (touches[columns].any(0) & ~equalities.kept).nonzero()[0]
            self._directions.append(Direction(columns, step[step != 0], terms))
        self.arrange(self._directions, chains)

    def fit(self, survey: Survey, chains: Chains) -> bool:
        room = [
            (survey.spread[columns] / abs(values)).min() for columns, values, _ in self._directions
        ]
        self.widths = _WIDTH * np.array(room)
        return True


class Reduced(Steps):
    """Steps along a basis that is short in the metric of the integers' covariance, with the reals
    following by their regression.

    :param blocks: Each block's integers, the reals that follow them, and the lattice of its steps.
    :ivar bases: The basis of each block, in columns.
    """

    def __init__(self, blocks: list[Block], touches: np.ndarray) -> None:
        self._blocks, self._touches = blocks, touches
        self.bases = [lattice for _, _, lattice in blocks]

    def fit(self, survey: Survey, chains: Chains) -> bool:
        directions, widths = [], []
        for index, (integers, reals, _) in enumerate(self._blocks):
            basis, lengths = _reduce(survey.centred[:, integers], self.bases[index])
            self.bases[index] = basis
            columns = np.concatenate([integers, reals])
            for vector in np.hstack([basis.T, basis.T @ survey.regress(reals, integers)]):
                moved = columns[vector != 0]
                terms = self._touches[moved].any(0).nonzero()[0]
                directions.append(Direction(moved, vector[vector != 0], terms))
            widths.append(_WIDTH / lengths)
        self.arrange(directions, chains)
        self.widths = np.concatenate(widths)
        return True


def _reduce(centred: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A reduced basis of the same lattice, and its lengths in standard deviations."""
    variances, axes = np.linalg.eigh(centred.T @ centred / len(centred))
    variances = np.maximum(variances, 1e-12 * variances[-1]) + _THINNEST
    whiten = (axes / np.sqrt(variances)).T
    if basis.shape[1] > 1:
        root = np.linalg.pinv(whiten @ basis)
        with contextlib.suppress(ValueError):  # if too ill-conditioned, the last basis serves
            basis = basis @ reduce_basis(root @ root.T).numpy()
    return basis, np.linalg.norm(whiten @ basis, axis=0)


def local_blocks(touches: np.ndarray, integers: int) -> list[Block]:
    """Small groups of integers that share terms, each with the reals that meet no other integer."""
    matrix = scipy.sparse.csr_matrix(
        touches[:, touches[:integers].sum(0) <= MOST_REDUCED], dtype=float
    )
    meets = (matrix @ matrix[:integers].T).tocsr()
    graph = meets[:integers]
    component = csgraph.connected_components(graph, directed=False)[1]
    order = csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    order = order[np.argsort(component[order], kind="stable")]
    groups = [
        part
        for members in np.split(order, np.diff(component[order]).nonzero()[0] + 1)
        for part in np.array_split(members, -(-len(members) // _BLOCK))
    ]
    group_of = np.empty(integers, int)
    for index, group in enumerate(groups):
        group_of[group] = index
    followers: list[list[int]] = [[] for _ in groups]
    for real in range(integers, len(touches)):
        met = set(group_of[meets.indices[meets.indptr[real] : meets.indptr[real + 1]]])
        if len(met) == 1:
            followers[met.pop()].append(real)
    return [
        (group, np.array(reals, int), np.eye(len(group)))
        for group, reals in zip(groups, followers)
        if len(groups) > 1 and len(group) + len(reals) > 1
    ]
