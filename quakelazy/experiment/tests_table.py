"""The [tests] table of an experiment file."""

from pydantic import Field

from quakelazy.experiment.scoring import DEFAULT_TESTS, Scoring
from quakelazy.experiment.toml_table import Table


class Tests(Table):
    run: list[str] = Field(default=list(DEFAULT_TESTS), min_length=1)
    simulations: int = Scoring.simulations
    significance: float = Scoring.significance
    reference: str | None = None
    moore: bool = Scoring.moore
    alarm_cells: int | None = None
    f_max: float = Scoring.f_max
    groups: int = Scoring.groups
    view: str = Scoring.view
    variance: float | None = None

    def scoring(self, seed: int) -> Scoring:
        return Scoring(tuple(self.run), seed=seed, **self.model_dump(exclude={"run"}))
