"""`evaluate`."""

import inspect
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

from quakelazy.cli import options as o
from quakelazy.cli.options import flag_parameter
from quakelazy.cli.shell import choose_grid, computing, emit, key_values, load_events, reading_options
from quakelazy.cli.tables import print_verdicts
from quakelazy.errors import InputError
from quakelazy.notes import warn

if TYPE_CHECKING:
    from quakelazy.verdicts.evaluation import Evaluation

_TEST_OPTIONS = "quakelazy.test_options"  # where the context holds the values of the declared flags
_DECLUSTERING = "Implies --mainshocks: reasenberg (the default), gardner-knopoff or nearest-neighbour."
_LENGTH = "Test a series of windows, as 1D; {start} and {end} in a name pick their files. By default one window."
_CATALOGS = "How many catalogs were simulated, empty ones too; by default the file's highest number tells."
_MAG = "Lower edges of simulated catalogs' magnitude bins; by default the first gridded forecast's, or 4.95 8.95 0.1."


class EvaluateCommand(TyperCommand):
    """Adds the flags that the tests declare. Reading those loads the science, which `quakelazy --help` must not."""

    _complete = False

    def get_params(self, ctx: Any) -> list[Any]:
        if not self._complete:
            from quakelazy.evaluation.declaration import declared_tests

            tests = declared_tests()
            usual = ", ".join(name for name, test in tests.items() if test.usual)
            place = [parameter.name for parameter in self.params].index("tests")
            self.params[place].help = f"Any of {', '.join(tests)}; or all. By default {usual}."  # type: ignore[attr-defined]
            self.params[place + 1 : place + 1] = _declared_flags()
            self._complete = True
        return super().get_params(ctx)


def _declared_flags() -> list[Any]:
    """Those of a command that has only the tests' options."""
    from quakelazy.evaluation.declaration import declared_options

    def keep(context: typer.Context, parameter: typer.CallbackParam, value: object) -> None:
        context.meta.setdefault(_TEST_OPTIONS, {})[parameter.name] = value

    def command() -> None: ...

    parameters = [
        flag_parameter(name, option.kind, option.default, help=option.help, callback=keep, expose_value=False)
        for name, option in declared_options().items()
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    holder = typer.Typer(add_completion=False)
    holder.command()(command)
    return typer.main.get_command(holder).params


def evaluate(
    context: typer.Context,
    forecasts: Annotated[
        list[str],
        Argument(
            metavar="FORECAST...", help="Forecast or map files, files of simulated catalogs, or expected numbers."
        ),
    ],
    catalog: Annotated[list[str], Option(metavar="FILE", help="The observed events; repeatable.")],
    start: o.MaybeStart = None,
    end: o.MaybeEnd = None,
    rates_for: Annotated[
        tuple[str, str] | None,
        Option(metavar="START END", help="The period of the files' rates; by default the one tested."),
    ] = None,
    min_mag: Annotated[
        float | None, Option(help="Least magnitude of a target, if only maps and numbers are given; by default 4.95.")
    ] = None,
    tests: Annotated[str | None, Option(metavar="LIST")] = None,
    significance: Annotated[float, Option(help="A p-value below this fails.")] = 0.05,
    simulations: Annotated[int, Option(help="Simulated catalogs for each test.")] = 10_000,
    seed: Annotated[int, Option(help="Seed of the simulations.")] = 0,
    reference: Annotated[
        str | None, Option(metavar="FORECAST", help="What the others are compared with; by default the first.")
    ] = None,
    mainshocks: Annotated[bool, Option("--mainshocks", help="Test on mainshocks only.")] = False,
    declustering: Annotated[str | None, Option(metavar="NAME", help=_DECLUSTERING)] = None,
    declustering_option: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="As tau_max=15; repeatable. By default the standard values.")
    ] = None,
    swap_latlon: Annotated[bool, Option("--swap-latlon", help="The forecast files give latitude first.")] = False,
    regrid: Annotated[
        bool,
        Option("--regrid", help="Move all forecasts onto the cells of the first, or of --region or --lat and --lon."),
    ] = False,
    length: Annotated[str | None, Option(metavar="DURATION", help=_LENGTH)] = None,
    catalogs: Annotated[int | None, Option(metavar="N", help=_CATALOGS)] = None,
    region: o.RegionName = None,
    lat: o.Lat = None,
    lon: o.Lon = None,
    step: o.Step = 0.1,
    mag: Annotated[tuple[float, float, float] | None, Option(metavar="FIRST LAST STEP", help=_MAG)] = None,
    figures: Annotated[str | None, Option(metavar="DIR", help="Write figures here; by default none are drawn.")] = None,
    overwrite: o.Overwrite = False,
    max_depth: o.MaxDepth = None,
    format: o.Format = None,
    column: o.Column = None,
    dayfirst: o.DayFirst = None,
    timezone: o.Timezone = None,
    errors: o.Errors = "raise",
    crs: o.Crs = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Test forecasts against a catalog, and print the verdicts.

    A .dat file states no period, so it needs --start and --end. To test part of its period, add --rates-for.
    Simulated catalogs are counted on the bins of the first gridded forecast, or on --region or --lat and --lon.
    """
    import xarray as xr

    from quakelazy.catalog.checks import in_memory
    from quakelazy.catalog.declustering.methods import Declustering
    from quakelazy.cli.forecast_files import Reading, forecast_names, has_magnitudes, load_forecasts
    from quakelazy.grid.bins import RELM_MAGNITUDES
    from quakelazy.verdicts.evaluate import run_suite
    from quakelazy.verdicts.submissions import Scope
    from quakelazy.verdicts.suite import Suite
    from quakelazy.verdicts.summaries import as_json

    names = forecast_names(forecasts)
    suite = Suite.of(
        tests,
        reference=names.get(reference or "", reference),
        significance=significance,
        simulations=simulations,
        seed=seed,
        options=context.meta.get(_TEST_OPTIONS, {}),
    )
    suite.check(names.values())
    method = None
    if mainshocks or declustering or declustering_option:
        parameters = key_values("--declustering-option", declustering_option)
        method = Declustering(declustering or Declustering.method, parameters)
    reading = Reading(
        start=start,
        end=end,
        length=length,
        rates_for=rates_for,
        swap_latlon=swap_latlon,
        grid=choose_grid(region, lat, lon, step) if region or lat or lon else None,
        regrid=regrid,
        mag=mag,
        catalogs=catalogs,
        max_depth=max_depth,
    )
    loaded = load_forecasts(names, reading)
    scope = Scope(min_mag=min_mag)
    if not any(map(has_magnitudes, loaded.values())):
        if not (start and end):
            raise InputError("a map or a number has no period; give --start and --end")
        if min_mag is None:
            min_mag = RELM_MAGNITUDES[0]
            warn(
                "a map or a number has no magnitudes, so the targets are from M {m}; --min-mag changes that", m=min_mag
            )
        scope = Scope(*reading.windows(), min_mag)
    how_to_read = reading_options(format, column, dayfirst, timezone, errors, crs)
    with computing(scheduler, workers, "Testing"):
        events, dropped = load_events(catalog, how_to_read, max_depth)
        if scheduler or workers:
            loaded = {name: one.chunk() if isinstance(one, xr.DataArray) else one for name, one in loaded.items()}
        evaluation = run_suite(loaded, in_memory(events), suite, scope, method)
        if figures:
            _write_figures(figures, evaluation, overwrite)
    if start and not rates_for:
        _note_yearly_rates(evaluation, [name for name, one in loaded.items() if has_magnitudes(one)])
    if json:
        emit({"start": evaluation.start, "end": evaluation.end, "seed": seed, **dropped, **as_json(evaluation)}, True)
    else:
        print_verdicts(evaluation)


def _note_yearly_rates(evaluation: "Evaluation", names: list[str]) -> None:
    """A file that states no period is taken for the one tested, so yearly rates would be rejected as too few."""
    from quakelazy.evaluation.sequences.number import SEQUENCE_N_TEST
    from quakelazy.grid.time import YEAR

    years = (evaluation.end - evaluation.start) / YEAR
    for name in names:
        number = evaluation.scores[name].get(SEQUENCE_N_TEST.name)
        is_rejected = evaluation.verdicts[name].passed.get(SEQUENCE_N_TEST.name) is False
        if number is not None and is_rejected and number.lower <= number.expected * years <= number.upper:
            warn(
                "the rates of {name} were taken for the whole period, and as yearly rates they would give the right "
                "number of earthquakes; if that is what they are, add --rates-for with a period of one year",
                name=name,
            )


def _write_figures(folder: str, evaluation: "Evaluation", overwrite: bool) -> None:
    from quakelazy.files import as_path, check_target, write_file
    from quakelazy.verdicts.figures import pictures

    files = {as_path(folder) / f"{picture.stem}.png": picture.png for picture in pictures(evaluation)}
    for path in files:
        check_target(path, overwrite)
    for path, png in files.items():
        write_file(path, png, overwrite=overwrite)
