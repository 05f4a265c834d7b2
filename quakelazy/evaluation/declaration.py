"""How a test makes itself known to `ql.evaluate`, the command line, experiments and the report.

Any `Declaration` at the top level of a module under `evaluation/` is found; no list names them.
"""

import enum
import functools
import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from quakelazy import evaluation
from quakelazy.discovery import declared_in
from quakelazy.evaluation.shared.submission import Aspect, Submission
from quakelazy.options import Option

Results = Mapping[str, xr.Dataset]  # one test's, by model
PER_WINDOW = " by window"  # ends the name of a test's results for each window


class EvaluationSettings(NamedTuple):
    significance: float
    simulations: int
    seed: int
    options: Mapping[str, Any]  # every declared option


class Case(NamedTuple):
    """What a test is run on."""

    model: Submission
    reference: Submission
    rivals: list[Submission]  # as the declaration asks, of those that state what the test needs
    settings: EvaluationSettings
    cumulative: bool

    @property
    def forecast(self) -> xr.DataArray:
        return self.model.forecast

    def call(self, test: Callable[..., xr.Dataset], *data: object) -> xr.Dataset:
        """Call a test such as `ql.l_test`, with each setting and option for which it has a keyword."""
        settings = {**self.settings._asdict(), **self.settings.options, "cumulative": self.cumulative}
        keywords = inspect.signature(test).parameters
        return test(*data, **{name: settings[name] for name in keywords if settings.get(name) is not None})


class Context(NamedTuple):
    """What words, tables and figures may refer to."""

    settings: EvaluationSettings
    reference: str
    scores: Mapping[str, Results]  # of the whole suite, by test


class Rivals(enum.Enum):
    NONE = enum.auto()
    REFERENCE = enum.auto()
    ALL_OTHERS = enum.auto()


class OverWindows(enum.Enum):
    """How a test takes a series of windows."""

    CUMULATED = enum.auto()  # along `time`, as `Case.cumulative` asks; the last value counts
    TOGETHER = enum.auto()  # one result for those that do not overlap
    OVERLAPPING = enum.auto()  # one result for all


class Number(NamedTuple):
    """A number of a result: a variable of `ql.evaluate`, and a cell in the table of verdicts."""

    heading: str  # "" keeps it out of the table
    value: str | Callable[[xr.Dataset], float]  # a field's name, or a function of the result
    format: str = ".3f"
    meaning: str = ""  # by default the field's long_name
    heading_suffix: Callable[[Mapping[str, Any]], str] = lambda options: ""

    def of(self, result: xr.Dataset) -> float:
        return float(result[self.value]) if isinstance(self.value, str) else self.value(result)

    def text(self, value: float) -> str:
        return "n/a" if math.isnan(value) else format(value, self.format)


class Figure(NamedTuple):
    """`draw(results, **options, ax=ax)`; a name is looked up in `ql.plot`, which is a later stage."""

    section: str
    stem: str
    caption: str
    draw: str | Callable[..., object]
    results: Results
    options: Mapping[str, object] = {}
    size: tuple[float, float] = (5.2, 4.6)

    @classmethod
    def of_bars(cls, section: str, stem: str, caption: str, draw: str, results: Results, **options: object) -> "Figure":
        """With one bar for each model."""
        return cls(section, stem, caption, draw, results, options, (5.2, 1.3 + 0.5 * len(results)))


class Table(NamedTuple):
    title: str
    rows: list[list[str]]  # the first holds the headings


class Decision(NamedTuple):
    """A test's part in the verdict. Its result has `p_value` and `reason`."""

    subject: str  # as in "consistent with the earthquakes in number"
    fault: Callable[[xr.Dataset], str]  # ends the sentence "Rejected: it ..."


@dataclass(frozen=True, kw_only=True)
class Declaration:
    name: str
    explanation: str  # a sentence under the table, in the terminal and the report
    run: Callable[[Case], xr.Dataset]  # lazy for a lazy forecast
    position: int = 1000  # in tables; ties go by name
    usual: bool = False  # is it run when no tests are chosen?
    needs: Aspect = Aspect.ALL
    needs_all: bool = True  # False if any one of those will do
    rivals: Rivals = Rivals.NONE
    windows: OverWindows = OverWindows.CUMULATED
    options: tuple[Option, ...] = ()
    brings: tuple[str, ...] = ()  # the tests that put its question to sequences, which are run with it
    stands_for: tuple[str, ...] = ()  # makes it a test of simulated catalogs, which is run whenever one of these is
    headline: Number | None = None
    further_numbers: Mapping[str, Number] = field(default_factory=dict)  # by the name of their variable
    # At a significance, with None for undefined. A failure is listed in `rejected_by`.
    passes: Callable[[xr.Dataset, float], bool | None] | None = None
    listed_as: str = ""  # there, if not by its name
    decides: Decision | None = None
    winner: Callable[[xr.Dataset], int] | None = None  # gives `versus_reference`
    remark: Callable[[xr.Dataset, Context], str] | None = None  # a sentence after the verdict, or ""
    tables: Callable[[Results, Context], Iterable[Table]] | None = None
    figures: Callable[[Results, Context], Iterable[Figure]] | None = None

    def suits(self, model: Submission) -> bool:
        """Simulated catalogs state their own scatter, so only their own tests can fail them. Scores take their mean."""
        if self.stands_for:
            return bool(model.catalogs)
        return self.takes(model.states) and not (model.catalogs and (self.passes or self.decides))

    def takes(self, states: Aspect) -> bool:
        return self.needs in states if self.needs_all else bool(self.needs & states)


@functools.cache
def declared_tests() -> dict[str, Declaration]:
    """Every test, by name, in the order of tables."""
    found: dict[str, Declaration] = {}
    for test in declared_in(evaluation, Declaration):
        if found.setdefault(test.name.lower(), test) is not test:
            raise RuntimeError(f"two tests are declared as {test.name!r}")
    return {test.name: test for test in sorted(found.values(), key=lambda test: (test.position, test.name))}


def declared_options() -> dict[str, Option]:
    """Every option, by name. Tests share one by listing the same Option."""
    found: dict[str, Option] = {}
    for test in declared_tests().values():
        for option in test.options:
            if found.setdefault(option.name, option) != option:
                raise RuntimeError(f"two options are declared as {option.name!r}")
    return found


def on_forecast(test: Callable[..., xr.Dataset]) -> Callable[[Case], xr.Dataset]:
    """The `run` of a test that takes a forecast and its targets."""
    return lambda case: case.call(test, case.forecast, case.model.targets)
