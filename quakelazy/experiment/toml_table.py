"""What every table of an experiment file has in common."""

import pydantic
from pydantic import ConfigDict

from quakelazy.errors import InputError


class TomlTable(pydantic.BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def one_of(self, *names: str) -> None:
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise InputError(f"give exactly one of {', '.join(names)}")
