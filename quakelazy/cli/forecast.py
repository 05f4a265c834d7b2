"""`forecast`, with a subcommand for each declared model."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Context, Typer
from typer.core import TyperGroup

import quakelazy as ql
from quakelazy.cli import options as o
from quakelazy.cli.ensemble import ensemble
from quakelazy.cli.options import flag_parameter
from quakelazy.cli.outputs import check_figure_file, check_out, save, save_model, write_map
from quakelazy.cli.shell import choose_grid, computing, emit, load_events, reading_options, toml_value
from quakelazy.errors import InputError
from quakelazy.options import Option, flag_of

if TYPE_CHECKING:
    import polars as pl
    import xarray as xr

    from quakelazy.models.declaration import Explanation, Model, Result


def _from_cube(
    model: "Model",
    store: Annotated[str, Argument(help="A cube written by `quakelazy ingest`.")],
    *,
    out: o.ForecastOut,
    plot: o.MapPlot = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
    **options: object,
) -> None:
    _check_files(model, out, plot, overwrite)
    cube = ql.open_cube(store)
    with computing(scheduler, workers, "Mapping" if model.is_map else "Forecasting"):
        result, explanation = _run(model, _keywords(model, options), cube)
        facts = _write(model, result, explanation, out, plot, overwrite)
    _print(explanation, facts, json)


def _from_catalog(
    model: "Model",
    /,
    catalogs: Annotated[list[str], Argument(metavar="CATALOG...", help="Catalog files or globs.")],
    *,
    out: o.ForecastOut,
    region: o.RegionName = None,
    lat: o.Lat = None,
    lon: o.Lon = None,
    step: o.Step = 0.1,
    format: o.Format = None,
    column: o.Column = None,
    dayfirst: o.DayFirst = None,
    timezone: o.Timezone = None,
    errors: o.Errors = "raise",
    crs: o.Crs = None,
    plot: o.MapPlot = None,
    overwrite: o.Overwrite = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
    **options: object,
) -> None:
    _check_files(model, out, plot, overwrite)
    model_file = options.get("save_model")
    if model_file:
        check_out(str(model_file), overwrite, is_map=True)
    has_own_grid = options.get("model") and not (region or lat or lon)
    grid = None if has_own_grid else choose_grid(region, lat, lon, step)
    with computing(scheduler, workers, "Mapping" if model.is_map else "Forecasting"):
        events, _ = load_events(catalogs, reading_options(format, column, dayfirst, timezone, errors, crs))
        keywords = _keywords(model, options)
        fitted = None if model.fit is None else _fitted(model, keywords, events, grid)
        result, explanation = _run(model, keywords, *((events, grid) if fitted is None else (fitted, events)))
        facts = _write(model, result, explanation, out, plot, overwrite)
    if fitted is not None and model_file:
        save_model(fitted, str(model_file), overwrite)
        facts["saved_model"] = model_file
    _print(explanation, facts, json)


def _keywords(model: "Model", options: dict[str, Any]) -> dict[str, Any]:
    """The flags, checked and as the model's function takes them."""
    from quakelazy.models.declaration import issue_times, keywords_of

    keywords = dict(options)
    for option in model.options:
        if option.kind in (list, dict) and isinstance(text := keywords.get(option.name), str):
            keywords[option.name] = toml_value(text)
        if option.check is not None and keywords.get(option.name) is not None:
            option.check(option.name, keywords[option.name])
    start, end, every = (keywords.get(name) for name in ("start", "end", "every"))
    if "times" in keywords_of(model.function):
        keywords["times"] = issue_times(start, end, every) if end else [start]
    elif every is not None:
        keywords |= {"start": issue_times(start, end, every), "end": keywords["horizon"]}
    return keywords


def _fitted(model: "Model", keywords: dict[str, Any], events: "pl.DataFrame", grid: "ql.Grid | None") -> "xr.Dataset":
    """The saved model, or else one fitted up to the start. That is by default the catalog's end."""
    from quakelazy.catalog.checks import event_arrays
    from quakelazy.catalog.learning.coverage import end_of
    from quakelazy.forecast.convention import as_windows
    from quakelazy.models.declaration import keywords_of, taken_by
    from quakelazy.models.etas.model import Etas, open_model

    assert model.fit is not None
    start = end_of(event_arrays(events)) if keywords["start"] is None else keywords["start"]
    keywords["start"], _ = as_windows(start, keywords["end"])
    if keywords["model"] is None:
        return model.fit(events, grid, **taken_by(model.fit, keywords))
    for name, parameter in keywords_of(model.fit).items():
        if name != "start" and keywords[name] != parameter.default:
            raise InputError(f"{flag_of(name)} is for a fit, and --model is fitted already; give only one")
    saved = open_model(keywords["model"])
    if grid not in (None, Etas.of(saved).grid):
        raise InputError(
            f"{keywords['model']} was fitted on other cells than those given; leave out the region to use its own"
        )
    return saved


def _run(model: "Model", keywords: dict[str, Any], *source: object) -> tuple["Result", "Explanation"]:
    from quakelazy.models.declaration import Explanation, taken_by
    from quakelazy.notes import held_notes

    result = model.function(*source, **taken_by(model.function, keywords))
    with held_notes():  # the function has given them
        explanation = Explanation() if model.explain is None else model.explain(result, *source, **keywords)
    return result.get("forecast", result) if isinstance(result, Mapping) else result, explanation


def _check_files(model: "Model", out: str, plot: str | None, overwrite: bool) -> None:
    check_out(out, overwrite, is_map=model.is_map)
    if plot is not None:
        check_figure_file(plot, overwrite)


def _write(
    model: "Model", result: "Result", explanation: "Explanation", out: str, plot: str | None, overwrite: bool
) -> dict[str, object]:
    """The figure is drawn from the file, since a large forecast is cheaper to read back than to make again."""
    from quakelazy.forecast.files.formats import read_map, read_unscaled

    facts = save(result, explanation, out, overwrite, is_map=model.is_map)
    if plot is None:
        return facts
    drawn = read_map(out) if model.is_map else None
    if drawn is None:
        drawn = read_unscaled(out)
    if explanation.drawing is None:
        last = drawn.isel(time=-1) if "time" in drawn.dims else drawn
        write_map(last, plot, overwrite, title=model.summary.rstrip("."))
    else:
        write_map(**explanation.drawing(drawn)._asdict(), scale="log", path=plot, overwrite=overwrite)
    return {**facts, "plot": plot}


def _print(explanation: "Explanation", facts: dict[str, object], as_json: bool) -> None:
    if as_json:
        emit({**(explanation.headline_values or {}), **facts}, as_json)
        return
    if explanation.headline:
        print(*explanation.headline, "", sep="\n")
    emit({name: value for name, value in facts.items() if name != "series"}, as_json)


def _flag(model: "Model", option: Option) -> inspect.Parameter:
    metavar = "|".join(option.choices) or option.metavar
    return flag_parameter(option.name, option.kind, model.default_of(option), metavar=metavar, help=option.help)


def _command(model: "Model") -> Callable[..., None]:
    """The template for the model's source, with the model's options after --out."""
    from quakelazy.models.declaration import Source

    template: Callable[..., None] = _from_cube if model.source is Source.CUBE else _from_catalog
    _, source, out, *shared, _ = inspect.signature(template).parameters.values()
    if model.is_map:
        out = out.replace(annotation=o.MapOut)
    flags = [_flag(model, option) for option in model.options if option.in_command]
    parameters = [source, out, *flags, *shared]

    def command(**arguments: object) -> None:
        template(model, **arguments)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@functools.cache
def _subcommands() -> TyperGroup:
    from quakelazy.models.declaration import declared_models

    group = Typer(rich_markup_mode=None, add_completion=False)
    for model in declared_models():
        if model.command is not None:
            group.command(model.command, help=model.summary, no_args_is_help=True)(_command(model))
    group.command(no_args_is_help=True)(ensemble)
    return typer.main.get_group(group)


class _LoadedOnUse(TyperGroup):
    """Finding the models imports them all, which `quakelazy --help` and the other commands need not wait for."""

    def parse_args(self, ctx: Context, args: list[str]) -> list[str]:  # type: ignore[override]
        self.commands = dict(sorted(_subcommands().commands.items()))
        return super().parse_args(ctx, args)


app = Typer(cls=_LoadedOnUse, help="Make a forecast or a map.", no_args_is_help=True, rich_markup_mode=None)
