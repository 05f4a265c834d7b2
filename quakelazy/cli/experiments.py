"""`run` and `demo`."""

from importlib import resources
from typing import Annotated

from typer import Argument, Option

from quakelazy.cli import options as o
from quakelazy.cli.shell import computing, emit
from quakelazy.cli.tables import print_verdicts
from quakelazy.errors import InputError


def run(
    experiment: Annotated[str, Argument(help="The experiment's TOML file.")],
    catalog: Annotated[
        list[str] | None, Option(metavar="FILE", help="A catalog; repeatable. By default the experiment's own.")
    ] = None,
    out: Annotated[str | None, Option(metavar="DIR", help="A folder or a URL; by default NAME-results.")] = None,
    compact: Annotated[bool, Option("--compact", help="Write the forecasts as compact Zarr, and no text.")] = False,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Run a whole experiment: forecasts, tests and a report. A rerun reuses what has not changed."""
    from quakelazy.experiment import run as running
    from quakelazy.experiment.description import read_description
    from quakelazy.files import as_path

    path = as_path(experiment)
    description = read_description(path)
    with computing(scheduler, workers):
        results, evaluations, cache = running.run(path, catalog or None, out, progress=True, compact=compact)
    if json:
        return emit(results, True)
    print(description.title, end="\n\n")
    for evaluation in evaluations:
        print_verdicts(evaluation)
    print(f"Forecasts and their scores: {cache.made} made, {cache.reused} reused from an earlier run.")
    print(f"Report: {cache.folder.parent / 'report.html'}\nFigures: {cache.folder.parent / 'figures'}")


def demo(
    out: Annotated[str, Option(metavar="DIR", help="A folder or a URL.")] = "quakelazy-demo",
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Run an experiment on a simulated catalog, offline."""
    from quakelazy.experiment.run import results_folder
    from quakelazy.files import as_path, write_file

    text = (resources.files("quakelazy.experiment") / "demo.toml").read_text(encoding="utf-8")
    file = as_path(out) / "demo.toml"
    results_folder(file, out)
    if file.exists() and file.read_bytes().decode().splitlines() != text.splitlines():
        raise InputError(f"{file} has been changed; run it with `quakelazy run {file}`, or choose another --out")
    write_file(file, text)
    run(str(file), out=out, scheduler=scheduler, workers=workers, json=json)
