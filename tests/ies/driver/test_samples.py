"""Stored checkpoints of version 2. Running this module writes those that are missing."""

import json
import math
import shutil
from pathlib import Path

import pytest
from scipy.optimize import LinearConstraint

import ies
from ies.driver import _checkpoint

from .helpers import bowl, failing, logged

SAMPLES = Path(__file__).parents[1] / "samples"
SPACE = {
    "k": ies.Integer(0, 60, step=3),
    "r": ies.Real(0.1, 9, log=True),
    "c": ies.Choice([*"abc"]),
}
BOX = {"bounds": [(-50, 50)] * 4}
PAID, BUDGET = 53, 80

CASES = {
    "default": (lambda x: abs(x["k"] - 9) + x["r"] + (x["c"] != "b"), {"space": SPACE}),
    "huge": (
        lambda x: 10**18 + int(bowl(x)),
        {**BOX, "method": "lattice", "known": ([[9] * 4], [10**18 + 144])},
    ),
    "linear": (bowl, {**BOX, "method": "lattice", "constraints": LinearConstraint([1] * 4, 7, 7)}),
    "noisy": (lambda x: bowl(x) + math.sin(x.sum()), {**BOX, "method": "lattice", "noisy": True}),
}


@pytest.mark.parametrize("name", CASES)
def test_version_2_still_opens(name, tmp_path):
    (fun, call), calls = CASES[name], []
    path = shutil.copy(SAMPLES / f"checkpoint-v2-{name}.npz", tmp_path)
    best = json.loads((SAMPLES / f"checkpoint-v2-{name}.json").read_text())["fun"]
    result = ies.minimize(logged(fun, calls), budget=BUDGET, seed=0, checkpoint=path, **call)
    # One call is the check on resume. A later release may not replay an unfinished generation.
    assert result.nfev == BUDGET and len(calls) < BUDGET - PAID + 20 and result.fun <= best


def store(name):
    fun, call = CASES[name]
    path = SAMPLES / f"checkpoint-v2-{name}.npz"
    if path.exists():
        return
    try:
        ies.minimize(failing(fun, [], PAID), budget=BUDGET, seed=0, checkpoint=path, **call)
    except KeyboardInterrupt as error:
        path.with_suffix(".json").write_text(json.dumps({"fun": error.result.fun}) + "\n")


if __name__ == "__main__":
    _checkpoint._PATIENCE = 0  # so that the stored state is a late one
    for case in CASES:
        store(case)
