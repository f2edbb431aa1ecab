"""What a checkpoint holds, and when it is saved."""

import hashlib
import itertools
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._arguments import rank_key, to_numpy
from ._checkpoint import Checkpoint
from ._values import Outcome

_DIGEST = 16


def digest(row: np.ndarray) -> bytes:
    """A point's name in the cache and the journal: short, however many variables there are."""
    return hashlib.blake2b(row.tobytes(), digest_size=_DIGEST).digest()


class Journal:
    """The state at the start of some generation, and the evaluations made since.

    A run is deterministic, so it resumes by replaying those in place of calls to ``fun``. A
    checkpoint can therefore be written at any moment, even in an update that Ctrl-C has cut short.

    :ivar witness: The best row that ``fun`` has seen, and its outcome, for the check on resume.
    :ivar outcast: The same, by value, among the rows that broke a constraint.
    """

    def __init__(self, checkpoint: Checkpoint, snapshot: dict[str, Any]) -> None:
        self.checkpoint, self._snapshot = checkpoint, snapshot
        self.witness: tuple[np.ndarray, Outcome] | None = None
        self.outcast: tuple[np.ndarray, Outcome] | None = None
        self._entries: list[tuple[int, bytes, Outcome]] = []  # with the evaluation's number
        self._unplayed: dict[bytes, deque[tuple[int, Outcome]]] = defaultdict(deque)
        self._last_loaded = -1
        self._unsaved = self._saved_in_generation = False

    def load(self, state: dict[str, Any]) -> None:
        """Take up the evaluations in a checkpoint."""
        numbers = state["journal"]["numbers"].tolist()
        for number, (name, outcome) in sorted(zip(numbers, unpack(state["journal"])), key=_number):
            self._unplayed[name].append((number, outcome))
        self._last_loaded = max(numbers, default=-1)
        self.witness, self.outcast = _point(state["witness"]), _point(state.get("outcast"))

    def is_ahead_of(self, nfev: int) -> bool:
        """Whether the run has yet to catch up with the one that wrote the file."""
        return nfev <= self._last_loaded and bool(self._unplayed)

    def peek(self, name: bytes) -> Outcome | None:
        return self._unplayed[name][0][1] if name in self._unplayed else None

    def replay(self, name: bytes) -> Outcome | None:
        """An outcome that was paid for before the resume. Each is given out once."""
        if name not in self._unplayed:
            return None
        _, outcome = self._unplayed[name].popleft()
        if not self._unplayed[name]:
            del self._unplayed[name]
        return outcome

    def note(self, number: int, row: np.ndarray, name: bytes, outcome: Outcome) -> None:
        self._entries.append((number, name, outcome))
        self._unsaved = True
        if self.witness is None or rank_key(*outcome) < rank_key(*self.witness[1]):
            self.witness = row.copy(), outcome
        if outcome[1] > 0 and (
            self.outcast is None or rank_key(outcome[0]) < rank_key(self.outcast[1][0])
        ):
            self.outcast = row.copy(), outcome

    def save_if_due(self) -> None:
        if self._unsaved and self.checkpoint.due():
            self.save()
            self._saved_in_generation = True

    def end_generation(self, state: Callable[[], dict[str, Any]], force: bool = False) -> None:
        """Start afresh from the run's present state, if it is time to."""
        # A save during the generation restarts the timer, and must not put the snapshot off.
        if force or self._saved_in_generation or self.checkpoint.due():
            started = time.monotonic()
            self._snapshot, self._entries = state(), []
            self._unsaved, self._saved_in_generation = True, False
            self.save(started)

    def save(self, started: float | None = None) -> None:
        # With nothing evaluated, a file would only stand in the way of a corrected call.
        if not self._unsaved or self.witness is None:
            return
        entries = self._entries + [
            (number, name, outcome)
            for name, waiting in self._unplayed.items()
            for number, outcome in waiting
        ]
        journal = pack([name for _, name, _ in entries], [outcome for _, _, outcome in entries])
        journal["numbers"] = np.array([number for number, _, _ in entries], np.int64)
        points = {"witness": self.witness, "outcast": self.outcast}
        self.checkpoint.save({**self._snapshot, "journal": journal, **points}, started)
        self._unsaved = False


def pack(names: Iterable[bytes], outcomes: Iterable[Outcome]) -> dict[str, Any]:
    """Named outcomes as arrays. The integers that a float would round are listed apart."""
    numbers = list(itertools.chain.from_iterable(outcomes))
    exact = [(i, number) for i, number in enumerate(numbers) if type(number) is int]
    for i, _ in exact:
        numbers[i] = 0.0
    digests = np.frombuffer(b"".join(names), np.uint8).reshape(-1, _DIGEST)
    return {"digests": digests, "outcomes": np.array(numbers, float).reshape(-1, 2), "exact": exact}


def unpack(packed: dict[str, Any]) -> list[tuple[bytes, Outcome]]:
    numbers = to_numpy(packed["outcomes"]).ravel().tolist()
    for i, number in packed["exact"]:
        numbers[i] = number
    names = [name.tobytes() for name in to_numpy(packed["digests"])]
    return list(zip(names, zip(numbers[::2], numbers[1::2])))


def _point(stored: Any) -> tuple[np.ndarray, Outcome] | None:
    if not stored:
        return None
    row, (value, violation) = stored
    return to_numpy(row), (value, violation)


def _number(entry: tuple[int, Any]) -> int:
    return entry[0]
