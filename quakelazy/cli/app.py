"""The `quakelazy` command."""

import atexit
import codecs
import gc
import io
import sys
import unicodedata
import warnings
from typing import Annotated

import typer

import quakelazy
from quakelazy.cli import aftershocks, evaluate, experiments, fetch, forecast, info, ingest
from quakelazy.context import RARE_COLLECTIONS
from quakelazy.errors import InputError, InputWarning

_USER_ERRORS = (InputError, PermissionError, NotADirectoryError, FileExistsError)
_SPELLINGS = {
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "±": "+/-",
    "−": "-",
    "–": "-",
    "×": "x",
    "°": " deg",
    "²": "^2",
    "∞": "inf",
    "χ": "chi",
    "δ": "delta",
    "γ": "gamma",
}

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
app.command()(experiments.demo)
app.command(no_args_is_help=True)(fetch.fetch)
app.command(no_args_is_help=True)(ingest.ingest)
app.command(no_args_is_help=True)(info.info)
app.command(no_args_is_help=True, cls=evaluate.EvaluateCommand)(evaluate.evaluate)
app.command(no_args_is_help=True)(experiments.run)
app.command(no_args_is_help=True)(aftershocks.aftershocks)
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


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    label = "note" if category is InputWarning else category.__name__
    print(f"{label}: {message}", file=sys.stderr)


def _respell(error: UnicodeError) -> tuple[str, int]:
    """ASCII for the first character that a stream cannot encode: its spelling, its base letter, or an escape."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    base_letters = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    escape = character.encode("ascii", "backslashreplace").decode()
    return _SPELLINGS.get(character) or base_letters or escape, error.start + 1


def _print_in_any_encoding() -> None:
    """Redirected output has the locale's encoding, such as cp1252 on Windows, which lacks many of our signs."""
    codecs.register_error("quakelazy.respell", _respell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="quakelazy.respell")


def main() -> None:
    """Errors that a user can cause are one line and exit 2; failures of the disk or network exit 1."""
    atexit.register(gc.freeze)  # or the exit searches all that was imported for garbage
    _print_in_any_encoding()
    with RARE_COLLECTIONS, warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            app(prog_name="quakelazy")
        except (InputError, OSError) as error:
            one_line = " ".join(str(error).split())
            print(f"error: {one_line}", file=sys.stderr)
            sys.exit(2 if isinstance(error, _USER_ERRORS) else 1)
