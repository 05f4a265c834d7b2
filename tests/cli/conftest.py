import json
import shlex
import sys

import pytest

from quakelazy.cli.app import main


@pytest.fixture
def quakelazy(capsys, monkeypatch, tmp_path):
    """Run a command in this process and an empty folder. It gives the parsed JSON, or (stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        monkeypatch.setattr(sys, "argv", ["quakelazy", *shlex.split(command)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return json.loads(out) if "--json" in command else (out, err)

    return run
