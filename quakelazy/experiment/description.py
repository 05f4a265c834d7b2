"""The experiment file: its tables and keys, checked before any work. docs/experiments.md describes them."""

import tomllib
import typing
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, ConfigDict, Field, create_model, field_validator, model_validator
from pydantic_core import ErrorDetails

from quakelazy.catalog.declustering.methods import Declustering
from quakelazy.errors import InputError, suggest
from quakelazy.evaluation.declaration import declared_options, declared_tests
from quakelazy.files import AnyPath, open_bytes
from quakelazy.grid.bins import RELM_MAGNITUDES, magnitude_edges
from quakelazy.grid.cells import Grid
from quakelazy.grid.time import as_duration, as_period, as_time, check_windows, steps_from
from quakelazy.results import Array
from quakelazy.verdicts.suite import SIGNIFICANCE, SIMULATIONS, Suite

Time = Annotated[Any, BeforeValidator(lambda value: as_time("it", value))]
EventClass = Literal["all", "mainshocks"]
Pair = tuple[float, float]


class TomlTable(pydantic.BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    def one_of(self, *names: str) -> None:
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise InputError(f"give exactly one of {', '.join(names)}")


class Fdsn(TomlTable):
    service: str = "usgs"
    min_mag: float | None = None
    max_mag: float | None = None
    parameters: dict[str, str | bool | int | float] | None = None
    page_size: int | None = None
    retries: int | None = None


class CatalogTable(TomlTable):
    path: str | list[str] | None = None
    fdsn: Fdsn | None = None
    simulate: int | None = Field(default=None, gt=0)
    max_depth: float | None = None
    resolution: float | None = Field(default=None, ge=0, le=1)
    format: str | None = None
    columns: dict[str, str | int] | list[str] | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    encoding: str | None = None
    errors: Literal["raise", "skip"] = "raise"
    crs: str | int | list[float | str] | None = None


class DeclusteringTable(TomlTable):
    """Keys other than `method` are the options of its function."""

    model_config = ConfigDict(extra="allow", frozen=True)
    method: str = Declustering.method

    @model_validator(mode="after")
    def _check(self) -> Self:
        declustering = self.chosen()
        if declustering.options:
            declustering.check_values()
        return self

    def chosen(self) -> Declustering:
        return Declustering(self.method, dict(self.model_extra or {}))


class Region(TomlTable):
    name: str | None = None
    lat: Pair | None = None
    lon: Pair | None = None
    polygon: list[Pair] | None = None
    step: float = 0.1
    quadtree: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("name", "lat", "polygon")
        self.one_of("name", "lon", "polygon")
        self.grid()
        return self

    def grid(self) -> Grid:
        if self.lat and self.lon:
            return Grid(self.lat, self.lon, self.step)
        return Grid.named(self.name, step=self.step) if self.name else Grid.from_polygon(self.polygon, step=self.step)


class Learning(TomlTable):
    t0: Time
    mc: float
    freq: str = "1D"

    @field_validator("mc", mode="before")
    @classmethod
    def _refuse_table(cls, mc: object) -> object:
        if isinstance(mc, dict):
            raise InputError(
                "a completeness table cannot stand here, since a cube's counts have one mc; give a number, and put "
                "the table, with its own t0, in each model that learns from the catalog"
            )
        return mc

    @model_validator(mode="after")
    def _check(self) -> Self:
        as_duration("freq", self.freq)
        return self


class Windows(TomlTable):
    start: Time
    end: Time
    length: str | None = None
    every: str | None = None
    mag: tuple[float, float, float] = RELM_MAGNITUDES

    @model_validator(mode="after")
    def _check(self) -> Self:
        magnitude_edges(self.mag)
        if self.every and not self.length:
            raise InputError("every needs length, the duration of each window")
        starts, _ = self.periods()
        check_windows(len(starts))
        if not len(starts):
            raise InputError(f"length={self.length!r} is longer than start to end; shorten it")
        return self

    def periods(self) -> tuple[Array, Array]:
        """The windows that fit between start and end."""
        start, end = as_period(self.start, self.end)
        if self.length is None:
            return np.array([start]), np.array([end])
        starts = steps_from(start, end, as_duration("every", self.every or self.length))
        ends = as_duration("length", self.length).after(starts)
        return starts[ends <= end], ends[ends <= end]


class ModelTable(TomlTable):
    """Keys other than these are the method's or the function's options."""

    model_config = ConfigDict(extra="allow", frozen=True)
    name: str = Field(min_length=1)
    method: str | None = None
    file: str | None = None
    function: str | None = None
    enters: Time | None = Field(default=None, alias="from")
    classes: list[EventClass] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.method or self.file or self.function):
            for key in self.options:
                if (hint := suggest(key, ["method", "file", "function"])).startswith("did"):
                    raise InputError(f"unknown key {key!r}; {hint}")
        self.one_of("method", "file", "function")
        return self

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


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


class Description(TomlTable):
    title: str = "Forecast experiment"
    seed: int = Field(0, ge=0)
    classes: list[EventClass] = Field(["all"], min_length=1)
    compact: bool | None = None
    catalog: CatalogTable = CatalogTable()
    declustering: DeclusteringTable = DeclusteringTable()
    region: Region
    learning: Learning | None = None
    windows: Windows
    models: list[ModelTable] = Field(min_length=1)
    tests: Tests = Tests()

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [model.name for model in self.models]
        if repeated := next((name for name in names if names.count(name) > 1), None):
            raise InputError(f"two models are named {repeated!r}; give each its own name")
        self.tests.scoring(self.seed).check(names)
        if self.learning:
            as_period(self.learning.t0, self.windows.start, ("learning.t0", "windows.start"))
        for model in self.models:
            if not self.windows.start <= self.entry(model) < self.windows.periods()[1].max():
                raise InputError(
                    f"model {model.name!r} enters outside the windows; choose a date between start and end"
                )
            if unused := set(model.classes or ()) - set(self.classes):
                raise InputError(f"model {model.name!r} is for the class {unused.pop()!r}; add that to classes")
        return self

    def entry(self, model: ModelTable) -> np.datetime64:
        """The time from which a model takes part."""
        return self.windows.start if model.enters is None else model.enters


def read_description(path: AnyPath) -> Description:
    with open_bytes(path) as stream:
        data = stream.read()
    try:
        return Description.model_validate(tomllib.loads(data.decode("utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML ({error}); mend it") from None
    except pydantic.ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explained(problem)}") from None


def _explained(problem: ErrorDetails) -> str:
    location = problem["loc"]
    # Pydantic also lists the members of unions, such as "list[str]", which are no keys.
    path = [part for part in location if isinstance(part, int) or part.isidentifier() or part == location[-1]]
    place = ".".join(str(part + 1 if isinstance(part, int) else part) for part in path)
    if problem["type"] == "extra_forbidden":
        return f"unknown key {place}; {suggest(path[-1], _table_at(path[:-1]).model_fields)}"
    if problem["type"] == "missing":
        return f"{place} is missing; add it"
    if problem["type"] == "value_error":
        return f"{place}: {problem['ctx']['error']}".removeprefix(": ").replace(": it=", " = ")
    return f"{place} = {problem['input']!r} cannot be used: {problem['msg'].lower()}"


def _table_at(path: list[int | str]) -> type[TomlTable]:
    table: type[TomlTable] = Description
    for key in path:
        if isinstance(key, str):
            annotation = table.model_fields[key].annotation
            kinds = (*typing.get_args(annotation), annotation)
            table = next(kind for kind in kinds if isinstance(kind, type) and issubclass(kind, TomlTable))
    return table
