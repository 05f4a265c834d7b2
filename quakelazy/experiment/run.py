"""Running an experiment from its file."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from quakelazy.catalog.read.files import Paths
from quakelazy.cluster import in_this_process
from quakelazy.errors import InputError
from quakelazy.experiment.cache import FOLDER, Cache, digest, versions
from quakelazy.experiment.description import Description, ModelTable, read_description
from quakelazy.experiment.disk import check_room, check_room_for_whole_rates
from quakelazy.experiment.forecasters import Forecaster, forecasters_of
from quakelazy.experiment.forecasts import issue_forecast
from quakelazy.experiment.inputs import Inputs, catalog_files, file_record, frame_digest
from quakelazy.experiment.notes import condensed
from quakelazy.experiment.outputs import write_outputs
from quakelazy.experiment.patterns import StoredPattern
from quakelazy.experiment.reach import Reach
from quakelazy.experiment.report import write_report
from quakelazy.experiment.request import Period, WindowRequest
from quakelazy.experiment.series import WindowForecast, submission
from quakelazy.files import AnyPath, PathLike, as_path, make_parent, write_file
from quakelazy.grid.bins import magnitude_edges
from quakelazy.locks import Lock, locked
from quakelazy.notes import collected_notes, held_notes, warn
from quakelazy.results import jsonable
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.file_names import slugs
from quakelazy.verdicts.summaries import as_json

RESULTS_VERSION = 1
_OUTPUTS = ("report.html", "results.json", "provenance.json", "forecasts", "figures")
_WINDOWS_AHEAD = 400  # that a model may make together with one
Step = Callable[[str], None]
Forecasts = dict[str, dict[str, list[WindowForecast]]]  # by class, then by model


class Finished(NamedTuple):
    results: dict[str, Any]  # as in results.json
    contests: list[Evaluation]
    cache: Cache


class _Group(NamedTuple):
    """A class of events from a date on which a model enters it."""

    event_class: str
    since: np.datetime64


def run_experiment(
    path: PathLike,
    *,
    catalog: Paths | None = None,
    out: PathLike | None = None,
    compact: bool = False,
    progress: bool = True,
) -> dict[str, Any]:
    """Run the experiment that a TOML file describes. A rerun reuses what has not changed.

    Parameters
    ----------
    path : str or pathlib.Path
        The experiment file. This and the other paths may be URLs on an object store.
    catalog : str or pathlib.Path or a list of them, optional
        Catalog files that replace the experiment's.
    out : str or pathlib.Path, optional
        The folder for the forecasts, figures, results.json, provenance.json and report.html; by default
        `NAME-results` in the current folder.
    compact : bool
        Write each model's forecasts as one compact Zarr and no text, as `compact = true` in the file does.
    progress : bool
        Show a progress bar on a terminal.

    Returns
    -------
    dict
        What is written to results.json: `format_version`, `title`, `seed` and `groups`. Each group has its `class`,
        `start`, `end`, `significance`, `reference` and `models`, and each model its verdict and its `tests`.

    Examples
    --------
    >>> _ = Path("small.toml").write_text('''
    ... catalog = { simulate = 2000 }
    ... region = { lat = [34, 36], lon = [-118, -116], step = 0.5 }
    ... learning = { t0 = 1980-01-01, mc = 4.0 }
    ... windows = { start = 2010-01-01, end = 2020-01-01 }
    ... models = [{ name = "flat", method = "uniform" }]
    ... tests = { run = ["N"] }
    ... ''')
    >>> ql.run_experiment("small.toml")["groups"][0]["models"]["flat"]["rejected"]
    False
    """
    return run(as_path(path), catalog, out, progress, compact).results


def results_folder(path: AnyPath, out: PathLike | None) -> AnyPath:
    folder = as_path(f"{path.stem}-results" if out is None else out)
    is_ours = (folder / FOLDER).is_dir()
    if folder.is_file() or (not is_ours and any((folder / name).exists() for name in _OUTPUTS)):
        raise InputError(
            f"{folder} holds files that no experiment wrote, which are not overwritten; choose another --out"
        )
    return folder


def run(path: AnyPath, catalog: Paths | None, out: PathLike | None, progress: bool, compact: bool = False) -> Finished:
    description = read_description(path)
    folder = results_folder(path, out)
    with in_this_process():
        forecasters = forecasters_of(description, path.parent)
    files = catalog_files(description, path.parent, catalog)
    cache = Cache(folder)
    groups = _groups(description)
    compact = compact or bool(description.compact)
    cells = description.region.grid() if forecasters[0].tiles is None else forecasters[0].tiles
    magnitudes = len(magnitude_edges(description.windows.mag))
    check_room(folder, _count_forecasts(description), cells, magnitudes, compact=compact)
    notes: dict[str, None] = {}  # in order, and each once
    with _holding(folder) as lock, _progress_bar(_count_steps(description), progress) as step:
        with _noting(notes):
            inputs = Inputs(description, files, cache)
        reach = Reach(cache, forecasters)
        forecasts: Forecasts = {
            kind: _issue_all(forecasters, inputs, kind, reach, cache, step) for kind in description.classes
        }
        issued = [window for by_model in forecasts.values() for windows in by_model.values() for window in windows]
        notes |= dict.fromkeys(note for window in issued for note in window.notes)
        with reach.testing(issued):
            with _noting(notes):
                contests = [_score(inputs, group, forecasts[group.event_class], cache, step) for group in groups]
                step("Writing forecasts and the report")
                lock.check()
                _write_forecasts(description, forecasts, folder / "forecasts", cache, compact)
            with held_notes():  # the report has the notes, so it can add none
                provenance = jsonable(_provenance(path, inputs, forecasters, forecasts))
                results = jsonable(_results(description, groups, contests))
                write_report(folder, description.title, contests, provenance, condensed(notes), cache)
        for name, content in {"results.json": results, "provenance.json": provenance | {"notes": list(notes)}}.items():
            write_file(folder / name, json.dumps(content, indent=1, allow_nan=False) + "\n")
        cache.prune()
    for note in condensed(notes):
        warn(note)
    return Finished(results, contests, cache)


@contextlib.contextmanager
def _holding(folder: AnyPath) -> Iterator[Lock]:
    """Two runs in one folder would remove each other's work. One that writes nothing leaves no folder."""
    lock_file = folder / f"{FOLDER}.lock"
    is_new = not folder.exists()
    if isinstance(lock_file, Path):
        make_parent(lock_file)
    try:
        with locked(lock_file, str(folder)) as lock:
            yield lock
    finally:
        if is_new and isinstance(folder, Path):
            with contextlib.suppress(OSError):
                folder.rmdir()


@contextlib.contextmanager
def _noting(notes: dict[str, None]) -> Iterator[None]:
    """Add the block's warnings to the notes, which are given when the run ends."""
    with collected_notes() as found:
        yield
    notes |= dict.fromkeys(map(str, found))


@contextlib.contextmanager
def _progress_bar(steps: int, shown: bool) -> Iterator[Step]:
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True, disable=not (shown and console.is_terminal)) as bar:
        task = bar.add_task("Reading the catalog", total=steps, completed=0)
        yield lambda text: bar.update(task, description=text, advance=1)


def _windows(description: Description, model: ModelTable) -> list[Period]:
    """The windows from the model's entry on. The one then under way, or the latest of them, starts at that date."""
    since = description.entry(model)
    starts, ends = description.windows.periods()
    under_way = np.flatnonzero((starts <= since) & (ends > since))[-1:]
    later = starts > since
    return [(since, ends[n]) for n in under_way] + list(zip(starts[later], ends[later], strict=True))


def _in_class(description: Description, kind: str) -> list[ModelTable]:
    return [model for model in description.models if kind in (model.classes or description.classes)]


def _in_group(description: Description, group: _Group) -> list[ModelTable]:
    return [model for model in _in_class(description, group.event_class) if description.entry(model) <= group.since]


def _groups(description: Description) -> list[_Group]:
    return [
        _Group(kind, since)
        for kind in dict.fromkeys(description.classes)
        for since in sorted(set(map(description.entry, _in_class(description, kind))))
    ]


def _count_forecasts(description: Description) -> int:
    entries = [model for kind in dict.fromkeys(description.classes) for model in _in_class(description, kind)]
    return sum(len(_windows(description, model)) for model in entries)


def _count_steps(description: Description) -> int:
    tests = sum(len(_in_group(description, group)) for group in _groups(description))
    return _count_forecasts(description) + tests + 1


def _issue_all(
    forecasters: list[Forecaster], inputs: Inputs, kind: str, reach: Reach, cache: Cache, step: Step
) -> dict[str, list[WindowForecast]]:
    """In the order of time, so that the models share what is made of the past, and none of it need be kept."""
    entered = {one.model.name: one for one in forecasters if one.model in _in_class(inputs.description, kind)}
    periods = {name: _windows(inputs.description, forecaster.model) for name, forecaster in entered.items()}
    turns = [(name, number) for name, own in periods.items() for number in range(len(own))]
    issued: dict[str, list[WindowForecast]] = {name: [] for name in entered}
    for name, number in sorted(turns, key=lambda turn: periods[turn[0]][turn[1]]):
        step(f"Forecasting: {name}")
        (start, end), *following = periods[name][number : number + 1 + _WINDOWS_AHEAD]
        request = WindowRequest(inputs, kind, start, end, following=following)
        with held_notes(), reach.issuing(entered[name]):  # each forecast comes with its own notes
            issued[name].append(issue_forecast(entered[name], request, cache))
        if number == 1 and entered[name].refits is None and (size := _size_of_whole_rates(*issued[name])):
            check_room_for_whole_rates(cache.folder.parent, name, len(periods[name]), size)
    return issued


def _size_of_whole_rates(first: WindowForecast, second: WindowForecast) -> int:
    """The bytes that each window takes, if these two show that it has rates of its own in every bin; or else 0."""
    pattern = second.pattern
    if not isinstance(pattern, StoredPattern):
        return 0 if second.catalogs is not None else int(pattern.nbytes)
    is_repeated = isinstance(first.pattern, StoredPattern) and first.pattern == pattern
    return 0 if pattern.is_map or is_repeated else pattern.path.stat().st_size


def _score(
    inputs: Inputs, group: _Group, issued: dict[str, list[WindowForecast]], cache: Cache, step: Step
) -> Evaluation:
    description = inputs.description
    battery = description.tests.scoring(description.seed)
    targets = inputs.targets(group.event_class)
    observed = frame_digest(targets), targets.hash_rows().sum()
    names = [model.name for model in _in_group(description, group)]
    models = {name: submission(name, issued[name], group.since, targets) for name in names}
    keys = {name: [window.key for window in issued[name]] for name in names}
    reference = battery.reference_among(names)
    scores = {}
    for name in names:
        step(f"Testing: {name}")
        rivals = {rival: keys[rival] for rival in battery.rivals(name, names)}
        key = digest(keys[name], rivals, reference, group.since, battery.tests, battery.settings, observed)
        file = f"scores-{key}.nc"
        if not cache.has(file):
            with cache.keeping_notes(file):
                results = battery.scores(name, models)
            cache.save(file, results)
        cache.give_notes(file)
        scores[name] = cache.load(file)
    return Evaluation(
        models, scores, battery, None if group.event_class == "all" else description.declustering.chosen()
    )


def _write_forecasts(
    description: Description, forecasts: Forecasts, folder: AnyPath, cache: Cache, compact: bool
) -> None:
    stems = slugs(model.name for model in description.models)
    outputs: dict[str, list[WindowForecast]] = {}
    for kind, by_model in forecasts.items():
        suffix = "" if kind == "all" else "_mainshocks"
        outputs |= {stems[name] + suffix: windows for name, windows in by_model.items()}
    write_outputs(outputs, folder, cache, compact=compact)


def _results(description: Description, groups: list[_Group], contests: list[Evaluation]) -> dict[str, object]:
    described = [
        {"class": group.event_class, "start": contest.start, "end": contest.end, **as_json(contest)}
        for group, contest in zip(groups, contests, strict=True)
    ]
    return {
        "format_version": RESULTS_VERSION,
        "title": description.title,
        "seed": description.seed,
        "groups": described,
    }


def _provenance(path: AnyPath, inputs: Inputs, forecasters: list[Forecaster], forecasts: Forecasts) -> dict[str, Any]:
    used = {
        forecaster.model.name: {
            "source": forecaster.source,
            "parameters": {
                kind: [window.attrs for window in own[forecaster.model.name]]
                for kind, own in forecasts.items()
                if forecaster.model.name in own
            },
        }
        for forecaster in forecasters
    }
    return {
        "experiment": file_record(path),
        "description": inputs.description.model_dump(by_alias=True, exclude_none=True),
        "seed": inputs.description.seed,
        "catalog": inputs.record,
        "models": used,
        "versions": versions(),
    }
