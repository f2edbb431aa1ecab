"""Writing files whole, and loading users' code and optional packages."""

import contextlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of ``path`` only once it is whole and on disk."""
    partial = _partial(path)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Raise the ``OSError`` that ``replacing`` would, and leave ``path`` as it is."""
    _partial(path).write_bytes(b"")
    _partial(path).unlink()


def _partial(path: Path) -> Path:
    return path.with_name(path.name + ".partial")


def optional(module: str, extra: str) -> Any:
    """Import a package that comes with an extra, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"this needs {module.partition('.')[0]}: in a checkout of discrete-lattice, "
            f'run pip install ".[{extra}]"',
            name=error.name,
        ) from error


def load_function(spec: str, modules: dict[Path, Any] | None = None) -> Any:
    """The callable named by ``file.py:function``. The file may import its neighbours.

    :param modules: The files that have been run, so that functions from one share its globals.
    """
    file, _, name = spec.rpartition(":")
    path = Path(file).resolve()
    modules = {} if modules is None else modules
    if path not in modules:
        source = importlib.util.spec_from_file_location(f"_ies_{path.stem}", path)
        if not path.is_file() or source is None or source.loader is None:
            raise ValueError(f"there is no Python file {file or spec!r}: write file.py:function")
        module = sys.modules[source.name] = importlib.util.module_from_spec(source)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
        source.loader.exec_module(module)
        modules[path] = module
    if not callable(getattr(modules[path], name, None)):
        raise ValueError(f"{file} defines no function {name!r}")
    return getattr(modules[path], name)
