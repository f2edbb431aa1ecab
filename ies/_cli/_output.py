"""What ``ies solve`` prints, and keeping all else out of it."""

import contextlib
import ctypes
import json
import math
import os
import sys
import warnings
from collections.abc import Iterator
from typing import Any

_STDOUT, _STDERR = 1, 2


def plain_point(x: Any) -> Any:
    return x if isinstance(x, dict) else x.tolist()


def show(result: Any, constrained: bool, as_json: bool) -> None:
    names = ["fun", "standard_error", "repeats", "violation", "nfev", "nit", "success", "message"]
    shown = {"x": plain_point(result.x), **{name: result[name] for name in names if name in result}}
    if not constrained:
        del shown["violation"]
    if as_json:
        print(json.dumps({name: _finite_or_none(value) for name, value in shown.items()}))
    else:
        width = max(8, *map(len, shown))
        print("\n".join(f"{name:>{width}}: {value}" for name, value in shown.items()))


@contextlib.contextmanager
def short_warnings() -> Iterator[None]:
    """One line each, as for errors."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *_: print(f"ies: warning: {text}", file=sys.stderr)
        yield


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """For Python, for C libraries and for subprocesses, which write to the descriptor itself."""
    _flush()
    saved = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _flush()
        os.dup2(saved, _STDOUT)
        os.close(saved)


def _flush() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        if stream is not None:
            stream.flush()
    with contextlib.suppress(OSError):  # C's own buffers
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value
