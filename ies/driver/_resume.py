"""Taking up a checkpoint, and making sure that it is of this objective."""

import contextlib
import hashlib
import math
import numbers
import statistics
from typing import Any

import numpy as np
import torch

from .._arguments import to_numpy
from ._checkpoint import Checkpoint
from ._exact import ExactRun
from ._journal import Journal, digest
from ._noisy import NoisyRun
from ._run import Run
from ._values import EXACT_LIMIT, Outcome, brief
from ._warn import warn

_CURE = (
    "move it, or give another path. If the objective is the same, set the option verify to false"
)

# Sums may run in another order on another machine, or in a batch of another size.
_ROUNDING, _FLOAT32_ROUNDING = 1e-11, 1e-5

# A noisy objective passes once the mean of new values is so many deviations from the stored one.
# It is refused if, after the most draws, it is so far that no tail is likely to explain it.
_NEAR, _FAR, _MOST_DRAWS = 4, 10, 8


def resume(run: Run, checkpoint: Checkpoint, verify: bool) -> None:
    """Give the run a journal, and the checkpoint's state if it has one."""
    fresh, state = run.state(), checkpoint.state
    old_args, checkpoint.args = checkpoint.args, _fingerprint(run.evaluator.objective.args)
    if state is None:
        run.journal = Journal(checkpoint, fresh)
        return
    checkpoint.state = None  # it may be large
    try:
        run.restore(state)
    except ValueError as error:
        raise checkpoint.refusal(f"is from another problem: {error}") from error
    run.journal = journal = Journal(checkpoint, run.state())
    journal.load(state)
    journal.witness = journal.witness or _first_evaluated(run, journal)
    if not verify or journal.witness is None:
        return
    row, before = journal.witness
    if isinstance(run, NoisyRun) and run.history:
        row, before = run.x, run.best
    if not run.region.allows(row[None])[0]:
        point = run.variables.export(row)
        raise checkpoint.refusal(f"is from another problem: its best point {point} is infeasible")
    now = run.evaluator.once(row)
    if state.get("rounded") and _was_rounded(before, now):
        _start_again(run, checkpoint, fresh, state, row, now)
    elif not _agree(run, before, now) and not _noise_explains(run, row, before, now):
        raise _refusal(run, checkpoint, row, before, now)
    elif journal.outcast and isinstance(run, ExactRun):
        _check_outcast(run, checkpoint, *journal.outcast)
    if old_args not in (None, checkpoint.args):
        warn(
            f"checkpoint {checkpoint.path} was made with other args. Its best value still holds, "
            "so all its values are used: give another path if the others may have changed"
        )


def _fingerprint(args: tuple[Any, ...]) -> str | None:
    """Of the numbers and numeric arrays among ``args``. Other objects cannot be compared."""
    hashed, found = hashlib.sha256(), False
    for arg in args:
        if isinstance(arg, numbers.Real | np.ndarray | torch.Tensor | list | tuple):
            with contextlib.suppress(TypeError, ValueError, RuntimeError):
                if (array := to_numpy(arg)).dtype.kind in "biuf":
                    hashed.update(array.astype(np.float64).tobytes())
                    found = True
    return hashed.hexdigest() if found else None


def _check_outcast(run: Run, checkpoint: Checkpoint, row: np.ndarray, before: Outcome) -> None:
    """A constraint that was loosened leaves the best point as it was, but not an infeasible one."""
    (now,) = run.evaluator.violations(row[None])
    # A constraint that does not repeat itself is noisy, and proves nothing.
    if not _close(run, before[1], now) and _close(run, now, *run.evaluator.violations(row[None])):
        raise _refusal(run, checkpoint, row, before, (before[0], now))


def _refusal(
    run: Run, checkpoint: Checkpoint, row: np.ndarray, before: Outcome, now: Outcome
) -> ValueError:
    part, name = (0, "value") if not _close(run, before[0], now[0]) else (1, "violation")
    return checkpoint.refusal(
        f"is from another problem: the {name} at {run.variables.export(row)} was "
        f"{brief(before[part])}, and is now {brief(now[part])}",
        _CURE,
    )


def _first_evaluated(run: Run, journal: Journal) -> tuple[np.ndarray, Outcome] | None:
    """A file of version 1 from within the first generation names its points by digest only."""
    seen = ((row, journal.peek(digest(row))) for row in run.strategy.propose())
    return next(((row, outcome) for row, outcome in seen if outcome), None)


def _agree(run: Run, before: Outcome, now: Outcome) -> bool:
    return _close(run, before[0], now[0]) and _close(run, before[1], now[1])


def _close(run: Run, a: float, b: float) -> bool:
    if a == b or (a != a and b != b):
        return True
    if isinstance(a, int) or isinstance(b, int):
        return False
    whole = a % 1 == b % 1 == 0
    with np.errstate(over="ignore"):
        single = float(np.float32(a)) == a and float(np.float32(b)) == b
    if single and run.evaluator.objective.vectorized and not (whole and abs(a) < 2**24):
        return math.isclose(a, b, rel_tol=_FLOAT32_ROUNDING)
    if whole and abs(a) < EXACT_LIMIT:
        return False
    # Near a minimum of 0, rounding is relative to the terms that cancelled.
    first = abs(run.history[0][1]) if run.history else 0.0
    return math.isclose(a, b, rel_tol=_ROUNDING, abs_tol=_ROUNDING / 100 * min(1.0, first))


def _noise_explains(run: Run, row: np.ndarray, before: Outcome, now: Outcome) -> bool:
    if isinstance(run, NoisyRun):
        return _within_noise(run, row, before[0], now[0])
    if isinstance(run, ExactRun) and not run.cache_size:
        # The stored value may be the luckiest of many draws, and so proves nothing.
        draws = (run.evaluator.once(row) for _ in range(_MOST_DRAWS - 1))
        if any(not _agree(run, now, draw) for draw in draws):
            warn("fun is noisy, so the checkpoint was not checked against it: consider noisy=True")
            return True
        return False
    second = run.evaluator.once(row)
    if _agree(run, now, second):
        return False
    outcomes = [now, second, *(run.evaluator.once(row) for _ in range(_MOST_DRAWS - 2))]
    if not all(map(_could_be_drawn, before, zip(*outcomes))):
        return False
    warn("fun is noisy, so the checkpoint could be checked only roughly: consider noisy=True")
    return True


def _could_be_drawn(stored: float, draws: tuple[float, ...]) -> bool:
    gaps = [float(draw - stored) for draw in draws if abs(draw) < math.inf]
    if not abs(stored) < math.inf or len(gaps) < 2:
        return len(gaps) < len(draws)
    return abs(statistics.fmean(gaps)) <= _FAR * statistics.stdev(gaps)


def _within_noise(run: NoisyRun, row: np.ndarray, before: float, now: float) -> bool:
    if not abs(before) < math.inf:
        return True
    gaps: list[float] = []
    distance = deviation = math.nan
    for draw in range(_MOST_DRAWS):
        value = run.evaluator.once(row)[0] if draw else now
        if abs(value) < math.inf:
            gaps.append(float(value - before))
            distance = abs(statistics.fmean(gaps))
            deviation = max(run.tallies.deviation, statistics.stdev(gaps) if gaps[1:] else 0.0)
            if distance <= _NEAR * deviation:
                return True
    return distance <= _FAR * deviation


def _was_rounded(before: Outcome, now: Outcome) -> bool:
    exact = any(isinstance(number, int) and number.bit_length() < 1024 for number in now)
    return exact and all(old == float(new) for old, new in zip(before, now))


def _start_again(
    run: Run,
    checkpoint: Checkpoint,
    fresh: dict[str, Any],
    state: dict[str, Any],
    row: np.ndarray,
    outcome: Outcome,
) -> None:
    """Version 1 rounded huge integers, so neither its cache nor its strategy can be trusted."""
    warn(
        f"checkpoint {checkpoint.path} holds values that version 0.1 rounded to floats: "
        "the search goes on from its best point, with exact ones"
    )
    nfev = run.nfev + len(state["journal"]["numbers"])
    history = [*run.history[:-1], (run.history[-1][0] if run.history else nfev, outcome[0])]
    run.restore({**fresh, "nfev": nfev, "nit": run.nit})
    run.absorb(row[None], [outcome])
    run.history = history
    run.journal = Journal(checkpoint, run.state())
    run.journal.witness = row, outcome
