"""Running an experiment from its file."""

import contextlib
import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from quakelazy.catalog.read.files import Paths
from quakelazy.cluster import in_this_process
from quakelazy.errors import InputError
from quakelazy.experiment.cache import FOLDER, Cache, versions
from quakelazy.experiment.description import Description, ModelTable, read_description
from quakelazy.experiment.forecasters.base import Forecaster, Period
from quakelazy.experiment.forecasters.choice import forecasters_of
from quakelazy.experiment.inputs import catalog_files, file_record, load_catalog
from quakelazy.experiment.issuing import Issuer
from quakelazy.experiment.outputs import check_room, write_outputs
from quakelazy.experiment.progress import Progress
from quakelazy.experiment.reach import Reach
from quakelazy.experiment.region import tiles_of
from quakelazy.experiment.report import condensed, write_report
from quakelazy.experiment.scoring import Group, evaluate_groups
from quakelazy.experiment.series import IssuedWindow
from quakelazy.experiment.setting import Setting
from quakelazy.files import AnyPath, PathLike, as_path, make_parent, write_file
from quakelazy.locks import Lock, locked
from quakelazy.notes import collected_notes, give, held_notes
from quakelazy.results import jsonable
from quakelazy.verdicts.evaluation import Evaluation
from quakelazy.verdicts.file_names import slugs
from quakelazy.verdicts.summaries import as_json

RESULTS_VERSION = 1
_OUTPUTS = ("report.html", "results.json", "provenance.json", "forecasts", "figures")
Forecasts = dict[str, dict[str, list[IssuedWindow]]]  # by class, then by model


class Finished(NamedTuple):
    results: dict[str, Any]  # as in results.json
    evaluations: list[Evaluation]
    cache: Cache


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
    setting = Setting(description, tiles_of(description, path.parent))
    with in_this_process():
        forecasters = forecasters_of(setting, path.parent)
    files = catalog_files(description, path.parent, catalog)
    compact = compact or bool(description.compact)
    check_room(folder, _count_forecasts(description), setting.tested_cells, len(setting.mag_edges), compact=compact)
    cache = Cache(folder)
    bar = Progress(progress)

    with _holding(folder) as lock, contextlib.ExitStack() as testing:
        with collected_notes() as notes:
            events, catalog_record = load_catalog(description, files, cache)
            setting = Setting(description, setting.tiles, events)
            reach = Reach(cache, forecasters)
            issuer = Issuer(setting, cache, reach, bar)
            forecasts: Forecasts = {
                kind: _issue(issuer, forecasters, description, kind) for kind in description.classes
            }
            testing.enter_context(reach.testing([one for own in forecasts.values() for one in chain(*own.values())]))
            groups = _groups(setting, forecasts)
            evaluations = evaluate_groups(groups, cache, bar)
            lock.check()
            with reach.writing():
                _write_forecasts(description, forecasts, folder / "forecasts", cache, compact)
        provenance = jsonable(_provenance(path, description, catalog_record, forecasters, forecasts))
        results = jsonable(_results(description, groups, evaluations))
        with held_notes():  # the report has the notes, so it can add none
            write_report(folder, description.title, groups, evaluations, provenance, condensed(notes), cache)
        provenance["notes"] = list(map(str, notes))
        for name, content in {"results.json": results, "provenance.json": provenance}.items():
            write_file(folder / name, json.dumps(content, indent=1, allow_nan=False) + "\n")
        cache.prune()
    give(condensed(notes))
    return Finished(results, evaluations, cache)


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


def _windows(description: Description, model: ModelTable) -> list[Period]:
    """The windows from the model's entry on. The one then under way, or the latest of them, starts at that date."""
    since = description.entry(model)
    starts, ends = description.windows.periods()
    under_way = np.flatnonzero((starts <= since) & (ends > since))[-1:]
    later = starts > since
    return [(since, ends[n]) for n in under_way] + list(zip(starts[later], ends[later], strict=True))


def _in_class(description: Description, kind: str) -> list[ModelTable]:
    return [model for model in description.models if kind in (model.classes or description.classes)]


def _groups(setting: Setting, forecasts: Forecasts) -> list[Group]:
    description = setting.description
    groups = []
    for kind, by_model in forecasts.items():
        entries = {model.name: description.entry(model) for model in _in_class(description, kind)}
        for since in sorted(set(entries.values())):
            entered = {name: by_model[name] for name in entries if entries[name] <= since}
            groups.append(Group(setting, kind, since, entered))
    return groups


def _count_forecasts(description: Description) -> int:
    entries = [model for kind in dict.fromkeys(description.classes) for model in _in_class(description, kind)]
    return sum(len(_windows(description, model)) for model in entries)


def _issue(
    issuer: Issuer, forecasters: list[Forecaster], description: Description, kind: str
) -> dict[str, list[IssuedWindow]]:
    wanted = {one: _windows(description, one.table) for one in forecasters if one.table in _in_class(description, kind)}
    issued = issuer.issue(wanted, mainshocks=kind != "all")
    return {forecaster.table.name: windows for forecaster, windows in zip(wanted, issued, strict=True)}


def _write_forecasts(
    description: Description, forecasts: Forecasts, folder: AnyPath, cache: Cache, compact: bool
) -> None:
    stems = slugs(model.name for model in description.models)
    outputs: dict[str, list[IssuedWindow]] = {}
    for kind, by_model in forecasts.items():
        suffix = "" if kind == "all" else "_mainshocks"
        outputs |= {stems[name] + suffix: windows for name, windows in by_model.items()}
    write_outputs(outputs, folder, cache, compact=compact)


def _results(description: Description, groups: list[Group], evaluations: list[Evaluation]) -> dict[str, object]:
    described = [
        {"class": group.event_class, "start": evaluation.start, "end": evaluation.end, **as_json(evaluation)}
        for group, evaluation in zip(groups, evaluations, strict=True)
    ]
    return {
        "format_version": RESULTS_VERSION,
        "title": description.title,
        "seed": description.seed,
        "groups": described,
    }


def _provenance(
    path: AnyPath,
    description: Description,
    catalog: dict[str, object],
    forecasters: list[Forecaster],
    forecasts: Forecasts,
) -> dict[str, Any]:
    used = {
        forecaster.table.name: {
            "source": forecaster.source,
            "parameters": {
                kind: [window.attrs for window in own[forecaster.table.name]]
                for kind, own in forecasts.items()
                if forecaster.table.name in own
            },
        }
        for forecaster in forecasters
    }
    return {
        "experiment": file_record(path),
        "description": description.model_dump(by_alias=True, exclude_none=True),
        "seed": description.seed,
        "catalog": catalog,
        "models": used,
        "versions": versions(),
    }
