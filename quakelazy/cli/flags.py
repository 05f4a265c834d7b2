"""Flags for the options that models and tests declare. Typer makes flags only from a function's signature."""

import inspect
from typing import Annotated, Any

from typer import Option

_AS_TYPED: dict[type, object] = {tuple: tuple[float, float, float], list: str, dict: str}


def flag_parameter(name: str, kind: type, default: object, **settings: Any) -> inspect.Parameter:
    """A parameter for such a signature. `settings` are those of typer.Option."""
    flag = "--" + name.replace("_", "-")
    if default is True:
        flag += f"/--no-{flag[2:]}"
    typed: Any = _AS_TYPED.get(kind, kind)
    annotation: object = Annotated[typed | None if default is None else typed, Option(flag, **settings)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
