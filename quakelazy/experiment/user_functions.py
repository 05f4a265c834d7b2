"""Loading the function that an experiment names as a model."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from quakelazy.errors import InputError, suggest


def load_function(reference: str, folder: Path) -> Callable[..., object]:
    """A function named as "file.py:name" or "package.module:name". Loading it runs its module."""
    where, _, name = reference.rpartition(":")
    if not where:
        raise InputError(f"function={reference!r} names no function; write it as 'my_model.py:forecast'")
    path = folder / (where if where.endswith(".py") else f"{where}.py")
    is_file = where.endswith(".py") or path.exists()
    try:
        module = _run_file(path) if is_file else importlib.import_module(where)
    except (FileNotFoundError, ImportError, SyntaxError) as error:
        raise InputError(
            f"{where} cannot be loaded ({error}); check the path, which is relative to the experiment file"
        ) from None
    function = getattr(module, name, None)
    if not callable(function):
        known = [key for key, item in vars(module).items() if callable(item)]
        raise InputError(f"{where} has no function {name}; {suggest(name, known)}")
    return function


def _run_file(path: Path) -> ModuleType:
    module = ModuleType(f"quakelazy_user_{path.stem}")
    module.__file__ = str(path.absolute())
    # Known by name only while it loads, so that Dask sends its functions to workers whole.
    sys.modules[module.__name__] = module
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module
