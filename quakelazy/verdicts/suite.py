"""A suite of tests on several forecasts, as `ql.evaluate`, the command line and experiments run it."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from dask.typing import Key

from quakelazy.errors import InputError, check_choice, check_count, check_number, check_seed, suggest
from quakelazy.evaluation.declaration import (
    PER_WINDOW,
    Case,
    Declaration,
    EvaluationSettings,
    OverWindows,
    Rivals,
    declared_options,
    declared_tests,
)
from quakelazy.evaluation.sequences.targets import count_targets
from quakelazy.evaluation.shared.passes import Pass, sharing_passes
from quakelazy.evaluation.shared.simulation import MOST_SIMULATIONS
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.forecast.catalogs.mean import COMPARISON_FLOOR
from quakelazy.internals.stages import computed_in_stages

ModelScores = dict[str, xr.Dataset]  # by test
TARGETS = "targets"  # stands among a model's scores, for its numbers of targets and sequences
SIGNIFICANCE = 0.05
SIMULATIONS = 10_000
_CELLS_IN_STAGE = 2**21  # of all its windows
_WINDOWS_IN_STAGE = 128  # at most, since each also holds its simulations


@dataclass(frozen=True)
class Suite:
    tests: tuple[str, ...]  # in their usual spelling and order
    settings: EvaluationSettings
    reference: str | None

    @classmethod
    def of(
        cls,
        tests: str | Iterable[str] | None,
        *,
        reference: str | None,
        significance: float,
        simulations: int,
        seed: int | None,
        options: Mapping[str, object],
    ) -> "Suite":
        """From what a user gave, checked. `tests` are names, perhaps in one text; "all"; or None for the usual."""
        settings = EvaluationSettings(
            significance=check_number("significance", significance, above=0, most=0.5),
            simulations=check_count("simulations", simulations, least=2, most=MOST_SIMULATIONS),
            seed=check_seed(seed),
            options=_checked_options(options),
        )
        chosen = _chosen(tests, settings)
        names = {name for test in chosen for name in (test.name, *test.brings)}
        names |= {test.name for test in declared_tests().values() if names & set(test.stands_for)}
        return cls(tuple(name for name in declared_tests() if name in names), settings, reference)

    @property
    def declarations(self) -> list[Declaration]:
        return [declared_tests()[name] for name in self.tests]

    @property
    def floor(self) -> float:
        """Of the mean of simulated catalogs, which is what scores and comparisons take."""
        given = self.settings.options["floor"]
        return COMPARISON_FLOOR if given is None else given

    def check(self, names: Collection[str]) -> None:
        """That the suite suits these models."""
        if len(names) < 2 and all(test.rivals is not Rivals.NONE for test in self.declarations):
            raise InputError(f"{', '.join(self.tests)} compare forecasts; give two or more, or choose other tests")
        if self.reference is not None:
            check_choice("reference", self.reference, names)

    def reference_among(self, names: Iterable[str]) -> str:
        """The model that others are compared with: the one named, or else the first."""
        names = list(names)
        return self.reference if self.reference is not None and self.reference in names else names[0]

    def rivals(self, name: str, names: Sequence[str]) -> list[str]:
        """The models on which this one's scores depend."""
        if any(test.rivals is Rivals.ALL_OTHERS for test in self.declarations):
            return [other for other in names if other != name]
        reference = self.reference_among(names)
        return [] if name == reference else [reference]

    def scores(self, name: str, models: Mapping[str, Submission]) -> ModelScores:
        """One model's results, computed together so that they share their work."""
        with sharing_passes() as passes:
            lazy = self._lazy_scores(name, models)
        computed = computed_in_stages(lazy, _stages(passes))
        return {test: _without_repeated_points(result) for test, result in computed.items()}

    def _lazy_scores(self, name: str, models: Mapping[str, Submission]) -> ModelScores:
        """Over several windows they are cumulated, and also given by window."""
        apart = {key: model.without_overlap for key, model in models.items()}
        is_series = "time" in models[name].forecast.dims
        scores = {TARGETS: count_targets(apart[name])}
        for test in self.declarations:
            case = self._case(test, name, models if test.windows is OverWindows.OVERLAPPING else apart, cumulative=True)
            if case is None:
                continue
            scores[test.name] = test.run(case)
            if is_series and test.windows is OverWindows.CUMULATED:
                scores[test.name] = scores[test.name].isel(time=-1, drop=True)
                each = self._case(test, name, models, cumulative=False)
                if each is not None and test.rivals is not Rivals.ALL_OTHERS:
                    scores[test.name + PER_WINDOW] = test.run(each).drop_dims("simulation", errors="ignore")
        return scores

    def _case(self, test: Declaration, name: str, models: Mapping[str, Submission], cumulative: bool) -> Case | None:
        """None where the test does not apply: the model lacks what it needs, or a rival that has it."""
        model = models[name]
        reference = models[self.reference_among(models)]
        if not test.suits(model):
            return None
        candidates = {Rivals.NONE: [], Rivals.REFERENCE: [reference], Rivals.ALL_OTHERS: list(models.values())}
        rivals = [
            other
            for other in candidates[test.rivals]
            if other is not model and test.takes(other.states & model.states) and model.can_meet(other)
        ]
        if test.rivals is not Rivals.NONE and not rivals:
            return None
        return Case(model, reference, rivals, self.settings, cumulative)


def _checked_options(given: Mapping[str, object]) -> dict[str, object]:
    declared = declared_options()
    checked = {name: option.default for name, option in declared.items()}
    for name, value in given.items():
        if name not in declared:
            raise InputError(f"no test has the option {name!r}; {suggest(name, declared)}")
        if value is not None:
            declared[name].check_value(name, value)
            checked[name] = declared[name].kind(value)
    return checked


def _chosen(tests: str | Iterable[str] | None, settings: EvaluationSettings) -> list[Declaration]:
    declared = {name.lower(): test for name, test in declared_tests().items()}
    if tests is None:
        return [test for test in declared.values() if test.usual]
    if isinstance(tests, str):
        tests = tests.replace(",", " ").split()
    if not isinstance(tests, Iterable) or not (names := list(tests)):
        raise InputError(f"tests={tests!r} names no test; choose from {', '.join(declared_tests())}")
    if names == ["all"]:
        return [test for test in declared.values() if not _lacking(test, settings)]
    for name in names:
        if str(name).lower() not in declared:
            raise InputError(f"there is no test {name!r}; {suggest(name, declared)}")
    chosen = [declared[name.lower()] for name in names]
    for test in chosen:
        if message := _lacking(test, settings):
            raise InputError(message)
    return chosen


def _lacking(test: Declaration, settings: EvaluationSettings) -> str:
    """What to tell the user if the test requires an option that was not given."""
    for option in test.options:
        if option.required_for and settings.options[option.name] is None:
            return f"{option.required_for}; give {option.name} ({option.flag})"
    return ""


def _stages(passes: Iterable[Pass]) -> dict[Key, int]:
    """A long series in stages. Left to itself, Dask finishes one test first, and holds every window for the next."""
    stages: dict[Key, int] = {}
    for one in passes:
        cells = one.forecast.sizes["lat"] * one.forecast.sizes["lon"]
        windows = max(min(_CELLS_IN_STAGE // cells, _WINDOWS_IN_STAGE), 1)
        stages |= {key: first // windows for key, first in one.first_windows.items()}
    return stages


def _without_repeated_points(result: xr.Dataset) -> xr.Dataset:
    """A lazy curve has a point for every cell, because its length must be known before its ties are."""
    if "threshold" not in result or result.threshold.dims != ("point",):
        return result
    level = result.threshold.values
    return result.isel(point=np.flatnonzero(np.append(True, level[1:] != level[:-1])))
