"""`evaluate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.shell import computing, emit, load_events, reading_options
from quakelazy.cli.tables import print_verdicts
from quakelazy.errors import InputError, warn

_TESTS = "N, L, CL, S, M, binary-S, binary-CL, Brier, T, W, R, gain, ROC, Molchan, contingency, reliability"

_USUAL_TESTS = "N,L,CL,S,M,T,gain,ROC,Molchan,reliability"


class EvaluateCommand(TyperCommand):
    """The command, as a class that can take flags from the tests' declarations."""


def evaluate(
    forecasts: Annotated[list[str], Argument(metavar="FORECAST...", help="Forecast files: .dat, .xml, .zarr or .nc.")],
    catalog: Annotated[list[str], Option(metavar="FILE", help="The observed events; repeatable.")],
    start: o.MaybeStart = None,
    end: o.MaybeEnd = None,
    rates_for: Annotated[
        tuple[str, str] | None,
        Option(metavar="START END", help="The period of the files' rates, if it is not the one tested."),
    ] = None,
    tests: Annotated[str, Option(metavar="LIST", help=f"Any of {_TESTS}; or all.")] = _USUAL_TESTS,
    significance: Annotated[float, Option(help="Level of the verdicts.")] = 0.05,
    simulations: Annotated[int, Option(help="Simulated catalogs for each test.")] = 10_000,
    seed: Annotated[int, Option(help="Seed of the simulations.")] = 0,
    reference: Annotated[
        str | None, Option(metavar="FORECAST", help="What T and W compare with; by default the first.")
    ] = None,
    variance: Annotated[
        float | None, Option(help="Of the number of events; makes the N-test negative binomial.")
    ] = None,
    mainshocks: Annotated[bool, Option("--mainshocks", help="Test on Reasenberg's mainshocks only.")] = False,
    moore: Annotated[bool, Option("--moore", help="Let an alarm catch targets in the cells around it.")] = False,
    alarm_cells: Annotated[int | None, Option(help="Size of the alarm for the contingency table.")] = None,
    groups: Annotated[int, Option(help="Groups of the reliability test.")] = 4,
    view: Annotated[str, Option(help="View of the reliability test: combined, spatial or temporal.")] = "combined",
    swap_latlon: Annotated[bool, Option("--swap-latlon", help="The forecast files give latitude first.")] = False,
    figures: Annotated[Path | None, Option(metavar="DIR", help="Write figures to this folder.")] = None,
    overwrite: o.Overwrite = False,
    max_depth: o.MaxDepth = None,
    format: o.Format = None,
    column: o.Column = None,
    dayfirst: o.DayFirst = None,
    timezone: o.Timezone = None,
    errors: o.Errors = "raise",
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Test forecasts against a catalog, and print a table of verdicts.

    A .dat file states no period, so it needs --start and --end. To test part of its period, add --rates-for.
    """
    from quakelazy.catalog.coverage import check_period, check_sizes
    from quakelazy.experiment.report import Group
    from quakelazy.experiment.scoring import TESTS, Scoring, by_test, computed
    from quakelazy.experiment.verdicts import summary

    names = _names(forecasts)
    chosen = (
        [test for test in TESTS if alarm_cells or test != "contingency"]
        if tests == "all"
        else tests.replace(",", " ").split()
    )
    loaded, chosen = _load(names, *(rates_for or (start, end)), swap_latlon=swap_latlon, tests=chosen)
    if rates_for:
        loaded = {name: ql.rescale(forecast, start=start, end=end) for name, forecast in loaded.items()}
    scoring = Scoring(
        tuple(chosen),
        simulations,
        seed,
        significance,
        names.get(reference or "", reference),
        moore,
        alarm_cells,
        groups=groups,
        variance=variance,
        view=view,
    )
    scoring.check(loaded)
    with computing(scheduler, workers, "Testing"):
        events, dropped = load_events(catalog, reading_options(format, column, dayfirst, timezone, errors), max_depth)
        events = ql.reasenberg(events).filter("mainshock") if mainshocks else events
        lazy = {name: forecast.chunk() if scheduler or workers else forecast for name, forecast in loaded.items()}
        scores = by_test({name: computed(scoring.lazy_scores(name, lazy, events)) for name in lazy})
        group = Group("mainshocks" if mainshocks else "all", loaded, events, scores)
        check_period(events, group.start, group.end, "the test period")
        check_sizes(events, float(group.first.mag[0]))
        if figures:
            _write_figures(figures, group, scoring, overwrite)
    for name, result in scores.get("N", {}).items():
        if result.masked:
            warn(f"{name}: {int(result.masked):,} events are in masked bins or outside its region, and are left out")
    if json:
        return emit(
            {"start": group.start, "end": group.end, "seed": seed, **dropped, **summary(list(loaded), scores, scoring)},
            True,
        )
    print_verdicts(group.heading, list(loaded), scores, scoring)


def _names(paths: list[str]) -> dict[str, str]:
    """Each forecast goes by its file's stem, or by its path where stems are alike."""
    if len(set(paths)) < len(paths):
        raise InputError("a forecast file is given twice; give each once")
    stems = [Path(path.removesuffix(".gz")).stem for path in paths]
    return {path: stem if stems.count(stem) == 1 else path for path, stem in zip(paths, stems, strict=True)}


def _load(
    names: dict[str, str], start: Any, end: Any, swap_latlon: bool, tests: list[str]
) -> tuple[dict[str, Any], list[str]]:
    """The forecasts by name. A map has no rates, so with one among them only the rankings are scored."""
    from quakelazy.experiment.scoring import ALARM_TESTS
    from quakelazy.forecast.files import read_forecast_or_map

    loaded = {
        name: read_forecast_or_map(path, start=start, end=end, swap_latlon=swap_latlon) for path, name in names.items()
    }
    for name in [name for name, array in loaded.items() if "mag" not in array.dims]:
        if not (start and end):
            raise InputError(f"{name} is a map, which has no period; give --start and --end")
        warn(f"{name} is a map, so only {', '.join(ALARM_TESTS)} are scored, with targets from M 4.95")
        loaded[name] = ql.forecast_from_map(loaded[name], total=1, start=start, end=end)
        tests = [test for test in tests if test.lower() in map(str.lower, ALARM_TESTS)] or ["ROC", "Molchan"]
    return loaded, tests


def _write_figures(folder: Path, group: Any, scoring: Any, overwrite: bool) -> None:
    from quakelazy.experiment.figures import pictures
    from quakelazy.files import check_target, writing

    files = {
        folder / f"{one.stem}.png": one.png for one in pictures(group.forecasts, group.targets, group.scores, scoring)
    }
    for path in files:
        check_target(path, overwrite)
    for path, png in files.items():
        with writing(path, overwrite=overwrite) as scratch:
            scratch.write_bytes(png)
