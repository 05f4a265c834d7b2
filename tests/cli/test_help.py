"""The help and the printed facts explain themselves."""

import re

import pytest
import typer

from quakelazy.cli.app import app
from quakelazy.cli.forecast import _subcommands
from quakelazy.cli.shell import emit

COMMANDS = typer.main.get_group(app).commands | _subcommands().commands


@pytest.mark.parametrize(("group", "count"), [("", 8), ("forecast", 12)])
def test_no_summary_is_cut_off_in_80_columns(quakelazy, monkeypatch, group, count):
    monkeypatch.setenv("COLUMNS", "80")
    usage, _ = quakelazy(f"{group} --help")
    summaries = usage.partition("Commands:\n")[2].splitlines()
    assert len(summaries) >= count
    assert [line for line in summaries if line.endswith("...")] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_a_flag_without_a_default_value_says_what_happens_without_it(name):
    command = COMMANDS[name]
    flags = [flag for flag in command.get_params(command.context_class(command)) if flag.name != "help"]
    unset = [flag for flag in flags if flag.default is None and not flag.required]
    assert [flag.name for flag in unset if not re.search(r"(?i)(by|the) default|without it", flag.help)] == []


def test_a_printed_seed_can_be_typed_in_again(capsys):
    emit({"seed": 1234567, "events": 1234567}, as_json=False)
    assert capsys.readouterr().out.split() == ["seed", "1234567", "events", "1,234,567"]
