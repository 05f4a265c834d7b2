"""Finding declarations where they stand, so that no list has to name them."""

import importlib
import pkgutil
from types import ModuleType
from typing import TypeVar

_Declared = TypeVar("_Declared")


def declared_in(package: ModuleType, kind: type[_Declared]) -> list[_Declared]:
    """Every object of a kind at the top level of the package's modules, once. This imports them all."""
    found: dict[int, _Declared] = {}
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        for item in vars(importlib.import_module(module.name)).values():
            if isinstance(item, kind):
                found[id(item)] = item
    return list(found.values())
