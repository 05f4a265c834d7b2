"""The [tests] table of an experiment file: the suite's settings, and the options that the tests declare."""

from typing import TYPE_CHECKING, Any

from pydantic import Field, create_model

from quakelazy.evaluation.declaration import declared_options, declared_tests
from quakelazy.experiment.toml_table import TomlTable
from quakelazy.verdicts.suite import SIGNIFICANCE, SIMULATIONS, Suite


class _CommonKeys(TomlTable):
    run: list[str] = Field(default=[name for name, test in declared_tests().items() if test.usual], min_length=1)
    simulations: int = SIMULATIONS
    significance: float = SIGNIFICANCE
    reference: str | None = None

    def scoring(self, seed: int) -> Suite:
        options = self.model_dump(include=set(declared_options()))
        return Suite.of(
            self.run,
            reference=self.reference,
            significance=self.significance,
            simulations=self.simulations,
            seed=seed,
            options=options,
        )


if TYPE_CHECKING:
    Tests = _CommonKeys
else:
    _OPTIONS: dict[str, Any] = {
        name: (option.kind | None, option.default) for name, option in declared_options().items()
    }
    Tests = create_model("Tests", __base__=_CommonKeys, **_OPTIONS)
