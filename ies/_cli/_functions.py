"""Users' functions, named as ``file.py:function``, in a form that worker processes can load."""

from pathlib import Path
from typing import Any

from .._files import load_function

# The files that this process has run as a worker.
_WORKER_MODULES: dict[Path, Any] = {}


class FileFunction:
    """It is pickled as its name, so lambdas and closures in the file work too."""

    def __init__(self, spec: str, modules: dict[Path, Any]) -> None:
        self._spec, self._function = spec, load_function(spec, modules)

    def __call__(self, *args: Any) -> Any:
        return self._function(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_in_worker, (self._spec,)


def load_functions(specs: list[str]) -> list[FileFunction]:
    """Each file is run once. All are found first, since running one may change the directory."""
    parts = [spec.rpartition(":") for spec in specs]
    for spec, (file, _, _) in zip(specs, parts):
        if not Path(file).is_file():
            raise ValueError(f"there is no Python file {file or spec!r}: write file.py:function")
    absolute = [f"{Path(file).resolve()}:{name}" for file, _, name in parts]
    modules: dict[Path, Any] = {}
    return [FileFunction(spec, modules) for spec in absolute]


def _load_in_worker(spec: str) -> FileFunction:
    return FileFunction(spec, _WORKER_MODULES)
