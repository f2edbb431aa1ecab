"""Which terms of a density each coordinate touches, found by trying.

Plates are not trusted for this: a model may couple their members, and may have independent
coordinates outside any plate, such as every other step of a Markov chain.
"""

import numpy as np

from ._chains import Chains
from ._model import Model
from ._run import FLAT, PRIOR

_FIRST_TRIES = 8  # for each coordinate
_MOST_REPAIRS = 3
_PROBED_NUMBERS = 2**20  # terms held at a time


class Entangled(Exception):
    """Coordinates that were moved together turned out to share a term."""


class Dependence:
    """:ivar touches: For each coordinate, the terms that were seen to change with it."""

    def __init__(self, chains: Chains) -> None:
        self.repairs = 0
        self.touches = np.zeros((chains.states.shape[1], chains.terms.shape[1]), bool)
        self._probe(chains, _FIRST_TRIES)

    def repair(self, chains: Chains) -> None:
        """Look harder after `Entangled`. In the end, let every coordinate touch every term."""
        self.repairs += 1
        if self.repairs > _MOST_REPAIRS:
            self.touches[:] = True
        else:
            self._probe(chains, _FIRST_TRIES * 2**self.repairs)

    def _probe(self, chains: Chains, tries: int) -> None:
        model, rng = chains.density.model, chains.rng
        columns = np.arange(model.size).repeat(tries)
        batch = max(_PROBED_NUMBERS // model.num_terms // tries, 1) * tries
        for start in range(0, len(columns), batch):
            column = columns[start : start + batch]
            row, donor = rng.integers(len(chains), size=(2, len(column)))
            old, new = chains.states[row, column], chains.states[donor, column]
            nudge = np.where(np.arange(len(column)) % 2, 1, -1)
            states = chains.states[row]
            states[np.arange(len(row)), column] = np.where(new == old, old + nudge, new)
            changed = differs(chains.evaluate(states), chains.terms[row])
            self.touches[column[::tries]] |= changed.reshape(-1, tries, model.num_terms).any(1)
        _complete_patterns(self.touches, model)


def differs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where terms differ by more than the order of a sum can explain."""
    return abs(first - second) > 1e-9 * (1 + np.minimum(abs(first), abs(second)))


def _complete_patterns(touches: np.ndarray, model: Model) -> None:
    """Where many members of a site touch their own members of another, suppose that all do.

    A factor of zero hides a dependence at many states. One too many costs only speed.
    """
    for latent in model.latents.values():
        for rows in model.rows.values():
            block = touches[latent.columns.start : latent.columns.stop, rows]
            block = block if block.shape[0] <= block.shape[1] else block.T
            few, many = block.shape
            if few < 2 or not block.any():
                continue
            if block.mean() > 0.6:
                block[:] = True
            elif many % few == 0:
                index = np.arange(many)
                for owner in (index % few, index // (many // few)):
                    if block[owner, index].sum() > 0.6 * block.sum():
                        block[owner, index] = True


def settle_masks(chains: Chains, touches: np.ndarray) -> bool:
    """Decide which masked elements of latents have no prior, and return whether there are masks.

    A flat law on something that nothing depends on may be improper, and says nothing. So padding
    keeps its prior, and so does what a latent switches off: the other latents are then unaffected.
    """
    model = chains.density.model
    names = [name for name, role in model.rows if role == FLAT]
    always = {name: (chains.terms[:, model.rows[name, FLAT]] != 0).all(0) for name in names}
    counts = np.ones(model.num_terms, bool)
    for name in names:
        counts[model.rows[name, FLAT]] = False
        counts[model.rows[name, PRIOR]] = ~always[name]
    for name in names:
        latent = model.latents[name]
        used = (touches[latent.columns] & counts).any(1).reshape(len(always[name]), -1).any(1)
        model.set_flat(name, always[name] & used)
    return bool(names)
