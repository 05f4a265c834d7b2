"""An option of a model or a test, declared once for Python, the commands and experiments."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from quakelazy.errors import InputError, check_choice, check_count, check_number

FROM_FUNCTION = object()  # the default is that in the function's signature


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Option:
    """A keyword of a model's function or of `ql.evaluate`, a flag of the command, and a key in an experiment."""

    name: str
    kind: type  # a list or a dict is written on the command line as in TOML; a tuple is three numbers
    help: str
    metavar: str | None = None
    choices: Collection[str] = ()
    check: Callable[[str, Any], object] | None = None  # in place of the check of kind; raises InputError
    default: object = FROM_FUNCTION
    key: str | None = None  # in experiments, if the name is taken there
    is_learning_time: bool = False  # an experiment refuses one that lies after the start of its first window
    in_experiments: bool = True  # False for what an experiment sets itself, such as the window
    in_command: bool = True
    required_for: str = ""  # says why a test cannot run without it

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    def check_value(self, label: str, value: object) -> None:
        """Catch a value of the wrong kind before any work. The model's function checks its range."""
        if self.check is not None:
            self.check(label, value)
        elif self.choices:
            check_choice(label, value, self.choices)
        elif self.kind is float:
            check_number(label, value)
        elif self.kind is int:
            check_count(label, value, least=0)
        elif not isinstance(value, self.kind) and not (self.kind is bool and value in (0, 1)):
            raise InputError(f"{label}={value!r} cannot be used; give a value of type {self.kind.__name__}")
