"""A user's function in an experiment: loading it, watching its source, and calling it."""

import ast
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

from quakelazy.errors import InputError, suggest
from quakelazy.experiment.calls import Call
from quakelazy.experiment.description import Description, ModelTable
from quakelazy.experiment.forecasters.base import MAP_OPTIONS, REFIT, Forecaster, check_keys, joint_digest, refit_times
from quakelazy.experiment.inputs import file_record
from quakelazy.experiment.setting import Setting
from quakelazy.files import AnyPath, as_path
from quakelazy.models.declaration import Source
from quakelazy.remote import RemotePath
from quakelazy.results import Array

_LOADED: dict[str, tuple[Path, bytes]] = {}  # by name: the user's modules that experiments have imported


class UserFunction(Forecaster):
    def __init__(self, table: ModelTable, description: Description, reference: str, folder: AnyPath) -> None:
        super().__init__(table)
        self._function, files = load_function(reference, folder)
        self.source = (
            {"name": files[0].name, "sha256": joint_digest([file_record(file)["sha256"] for file in files])}
            if files
            else None
        )
        signature = inspect.signature(self._function)
        takes_any_key = any(one.kind == one.VAR_KEYWORD for one in signature.parameters.values())
        # These say what to make of the result, unless the function takes them itself.
        result_keys = [option.name for option in MAP_OPTIONS if option.name not in signature.parameters]
        if not takes_any_key:
            result_keys += [key for key in ("catalogs", REFIT.name) if key not in signature.parameters]
        self._options = {key: value for key, value in table.options.items() if key not in result_keys}
        if not takes_any_key:
            check_keys(self._options, [*list(signature.parameters)[2:], *result_keys])
        try:
            arguments = signature.bind(None, None, start=None, end=None, **self._options)
        except TypeError as error:
            raise InputError(
                f"{reference} must take (events, grid, *, start, end) and the model's options ({error})"
            ) from None
        arguments.apply_defaults()
        self._finish = {key: value for key, value in table.options.items() if key in result_keys}
        self._finish["catalogs"] = table.options.get("catalogs", arguments.arguments.get("catalogs"))
        self.refits = refit_times(self._finish.pop(REFIT.name, None), description)

    def call(self, starts: Array, ends: Array, setting: Setting, mainshocks: bool) -> Call:
        keywords = {"start": starts[0], "end": ends[0], **self._options}
        origin = (self.table.function, self.source)
        call = Call(self.table.name, self._function, origin, Source.CATALOG, keywords, starts, ends, mainshocks)
        return call._replace(finish=self._finish)


def load_function(reference: str, folder: AnyPath) -> tuple[Callable[..., object], list[Path]]:
    """A callable named as "file.py:name" or "package.module:name", and its source files. Loading it runs its module."""
    where, _, name = reference.rpartition(":")
    if not where:
        raise InputError(f"function={reference!r} names no function; write it as 'my_model.py:forecast'")
    path = as_path(where if where.endswith(".py") else f"{where}.py", folder)
    if isinstance(path, RemotePath) and where.endswith(".py"):
        raise InputError(f"{path} is at a URL, from where no code is run; give a local path, or a module")
    _forget_edited_modules()
    try:
        if isinstance(path, Path) and (where.endswith(".py") or path.exists()):
            module = _run_file(path)
        else:
            module = importlib.import_module(where)
    except (FileNotFoundError, ImportError, SyntaxError) as error:
        raise InputError(
            f"{where} cannot be loaded ({error}); check the path, which is relative to the experiment file"
        ) from None
    function = getattr(module, name, None)
    if not callable(function):
        known = [key for key, item in vars(module).items() if callable(item)]
        raise InputError(f"{where} has no function {name}; {suggest(name, known)}")
    return function, _source_files(module)


def _forget_edited_modules() -> None:
    """Python would go on running a module as it was first imported, while its file names the results."""
    if any(not path.is_file() or path.read_bytes() != source for path, source in _LOADED.values()):
        for name, (path, _) in _LOADED.items():
            sys.modules.pop(name, None)
            Path(importlib.util.cache_from_source(str(path))).unlink(missing_ok=True)  # its time is in whole seconds
        _LOADED.clear()


def _source_files(module: ModuleType) -> list[Path]:
    """The module's own file, and those of the user's modules that it imports as it loads, however indirectly."""
    modules = [module]
    files = []
    for known in modules:  # it grows meanwhile
        path = Path(getattr(known, "__file__", None) or "")
        if path.suffix != ".py" or not path.is_file():
            continue
        files.append(path)
        source = path.read_bytes()
        if known.__name__ in sys.modules and _is_users(known, module) and not _is_installed(known):
            _LOADED[known.__name__] = (path, source)
        for name in _imported_names(source, known.__package__):
            other = sys.modules.get(name)
            if other is not None and other not in modules and _is_users(other, module):
                modules.append(other)
    return files


def _imported_names(source: bytes, package: str | None) -> Iterator[str]:
    """Those that may be modules."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def _is_users(module: ModuleType, named: ModuleType) -> bool:
    """It is in the named module's package, or else in no installed library."""
    package = module.__name__.partition(".")[0]
    if package in (*sys.stdlib_module_names, "quakelazy", "__main__"):
        return False
    return package == named.__name__.partition(".")[0] or not _is_installed(module)


def _is_installed(module: ModuleType) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(getattr(module, "__file__", None) or "").parts))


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
