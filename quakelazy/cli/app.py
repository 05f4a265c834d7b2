"""The `quakelazy` command."""

import sys
import warnings
from typing import Annotated, Any

import typer

import quakelazy
from quakelazy.cli import evaluate, experiments, fetch, forecast, info, ingest
from quakelazy.errors import InputError, InputWarning

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (experiments.demo, fetch.fetch, ingest.ingest, info.info, evaluate.evaluate, experiments.run):
    app.command(no_args_is_help=command is not experiments.demo)(command)
app.add_typer(forecast.app, name="forecast")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(quakelazy.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Make and test earthquake forecasts. Start with `quakelazy demo`."""


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    print(f"{'note' if category is InputWarning else category.__name__}: {message}", file=sys.stderr)


def main() -> None:
    """Errors that a user can cause are one line and exit 2; failures of the disk or network exit 1."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="quakelazy")
        except (InputError, OSError) as error:
            print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError | PermissionError | NotADirectoryError | FileExistsError) else 1)
