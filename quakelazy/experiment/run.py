"""Running an experiment from its file."""

import json
import platform
import warnings
from collections.abc import Callable
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from quakelazy.catalog.read import Paths
from quakelazy.errors import InputError, InputWarning, warn
from quakelazy.experiment.cache import FOLDER, Cache, digest
from quakelazy.experiment.description import Description, read_description
from quakelazy.experiment.entrants import Entrant, entrants_of
from quakelazy.experiment.forecasts import Issued, issue_forecast, joined, slugs, write_outputs
from quakelazy.experiment.inputs import Inputs, catalog_files, file_record, frame_digest
from quakelazy.experiment.methods import Issue
from quakelazy.experiment.report import Group, write_report
from quakelazy.experiment.scoring import by_test, computed
from quakelazy.experiment.verdicts import summary
from quakelazy.files import PathLike, writing
from quakelazy.results import jsonable

RESULTS_VERSION = 1
_OUTPUTS = ("report.html", "results.json", "provenance.json", "forecasts", "figures")
_PACKAGES = ("quakelazy", "numpy", "scipy", "polars", "xarray", "dask", "zarr", "numba")
Step = Callable[[str], None]
Forecasts = dict[str, dict[str, list[Issued]]]  # by class, then by model


def run_experiment(
    path: PathLike, *, catalog: Paths | None = None, out: PathLike | None = None, progress: bool = True
) -> dict[str, Any]:
    """Run the experiment that a TOML file describes, and return what it writes to results.json.

    `catalog` replaces the file's catalog. `out`, by default ``<name>-results`` in the current folder, gets
    the forecasts, figures, results.json, provenance.json and report.html. A rerun reuses what has not changed.
    """
    return run(Path(path).expanduser(), catalog, out, progress)[0]


def results_folder(path: Path, out: PathLike | None) -> Path:
    folder = Path(f"{path.stem}-results" if out is None else out).expanduser()
    if folder.is_file() or (not (folder / FOLDER).is_dir() and any((folder / name).exists() for name in _OUTPUTS)):
        raise InputError(
            f"{folder} holds files that no experiment wrote, which are not overwritten; choose another --out"
        )
    return folder


def run(
    path: Path, catalog: Paths | None, out: PathLike | None, progress: bool
) -> tuple[dict[str, Any], list[Group], Cache]:
    description, folder = read_description(path), results_folder(path, out)
    entrants = entrants_of(description, path.parent)
    files, cache, console = (catalog_files(description, path.parent, catalog), Cache(folder), Console(stderr=True))
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    bar = Progress(*columns, console=console, transient=True, disable=not (progress and console.is_terminal))
    with warnings.catch_warnings(record=True) as caught, bar:
        warnings.simplefilter("always", InputWarning)
        task = bar.add_task("Reading the catalog", total=_count_steps(description), completed=0)

        def step(text: str) -> None:
            bar.update(task, description=text, advance=1, refresh=True)

        inputs = Inputs(description, files, cache)
        cache.folder.mkdir(parents=True, exist_ok=True)
        forecasts: Forecasts = {kind: _issue_all(entrants, inputs, kind, cache, step) for kind in description.classes}
        groups = [_score(inputs, kind, since, forecasts[kind], cache, step) for kind, since in _group_keys(description)]
        step("Writing forecasts and the report")
        stems = slugs(model.name for model in description.models)
        outputs = {
            stems[name] + "_mainshocks" * (kind != "all"): own
            for kind in forecasts
            for name, own in forecasts[kind].items()
        }
        write_outputs(outputs, folder / "forecasts", cache)
        notes = list(dict.fromkeys(str(item.message) for item in caught if item.category is InputWarning))
        provenance = jsonable(_provenance(path, inputs, entrants, forecasts))
        results = jsonable(_results(description, groups))
        write_report(folder, description, groups, provenance, notes, cache)
    for name, content in {"results.json": results, "provenance.json": provenance | {"notes": notes}}.items():
        with writing(folder / name, overwrite=True) as scratch:
            scratch.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n")
    cache.prune()
    for note in notes:
        warn(note)
    return results, groups, cache


def _windows(description: Description, since: np.datetime64) -> list[tuple[Any, Any]]:
    """The windows from a date on. The one then under way, or the latest of them, starts at that date."""
    starts, ends = description.windows.periods()
    begun = np.flatnonzero((starts <= since) & (ends > since))[-1:]
    return [(since, ends[n]) for n in begun] + list(zip(starts[starts > since], ends[starts > since], strict=True))


def _in_class(description: Description, kind: str) -> list[Any]:
    return [model for model in description.models if kind in (model.classes or description.classes)]


def _group_keys(description: Description) -> list[tuple[str, np.datetime64]]:
    """A group is a class from a date on which a model enters it."""
    return [
        (kind, since)
        for kind in dict.fromkeys(description.classes)
        for since in sorted(set(map(description.entry, _in_class(description, kind))))
    ]


def _count_steps(description: Description) -> int:
    issues = sum(
        len(_windows(description, description.entry(model)))
        for kind in description.classes
        for model in _in_class(description, kind)
    )
    tests = sum(
        description.entry(model) <= since
        for kind, since in _group_keys(description)
        for model in _in_class(description, kind)
    )
    return issues + int(tests) + 1


def _issue_all(entrants: list[Entrant], inputs: Inputs, kind: str, cache: Cache, step: Step) -> dict[str, list[Issued]]:
    description, issued = inputs.description, {}
    for one in (one for one in entrants if one.model in _in_class(description, kind)):
        windows = issued[one.model.name] = list[Issued]()
        for start, end in _windows(description, description.entry(one.model)):
            step(f"Forecasting: {one.model.name}")
            windows.append(issue_forecast(one, Issue(inputs, kind, start, end), cache))
    return issued


def _score(
    inputs: Inputs, kind: str, since: np.datetime64, issued: dict[str, list[Issued]], cache: Cache, step: Step
) -> Group:
    description = inputs.description
    scoring = description.tests.scoring(description.seed)
    targets = inputs.targets(kind)
    names = [model.name for model in _in_class(description, kind) if description.entry(model) <= since]
    forecasts, scores = {name: joined(issued[name], since) for name in names}, {}
    keys = {name: [window.key for window in issued[name]] for name in names}
    observed = frame_digest(targets)
    for name in names:
        step(f"Testing: {name}")
        rivals = (
            keys if "R" in scoring.chosen else [keys[reference := scoring.reference_among(names)], name == reference]
        )
        file = f"scores-{digest(keys[name], rivals, since, asdict(scoring), observed)}.nc"
        if not cache.has(file):
            cache.save(file, computed(scoring.lazy_scores(name, forecasts, targets)))
        scores[name] = cache.load(file)
    return Group(kind, forecasts, targets, by_test(scores))


def _results(description: Description, groups: list[Group]) -> dict[str, Any]:
    described = [
        {
            "class": group.event_class,
            "start": group.start,
            "end": group.end,
            **summary(list(group.forecasts), group.scores, description.tests.scoring(description.seed)),
        }
        for group in groups
    ]
    return {
        "format_version": RESULTS_VERSION,
        "title": description.title,
        "seed": description.seed,
        "groups": described,
    }


def _provenance(path: Path, inputs: Inputs, entrants: list[Entrant], forecasts: Forecasts) -> dict[str, Any]:
    used = {
        one.model.name: {
            "source": one.source,
            "parameters": {
                kind: [window.forecast.attrs for window in own[one.model.name]]
                for kind, own in forecasts.items()
                if one.model.name in own
            },
        }
        for one in entrants
    }
    return {
        "experiment": file_record(path),
        "description": inputs.description.model_dump(by_alias=True, exclude_none=True),
        "seed": inputs.description.seed,
        "catalog": inputs.record,
        "models": used,
        "versions": {"python": platform.python_version(), **{name: metadata.version(name) for name in _PACKAGES}},
    }
