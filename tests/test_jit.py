"""Compiled kernels that an earlier release left on the disk do no harm."""

import subprocess
import sys

PROGRAM = """
from typing import NamedTuple
from quakelazy.internals.jit import kernel

class {name}(NamedTuple):
    value: int

@kernel()
def doubled(record):
    return 2 * record.value

print(doubled({name}(21)))
"""


def test_a_kernel_runs_after_a_class_that_it_took_is_renamed(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    for name in ("Before", "Afterwards"):
        (tmp_path / "mine.py").write_text(PROGRAM.format(name=name))
        command = [sys.executable, "-c", "import mine"]
        assert subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout == "42\n"
        assert list(tmp_path.rglob("*.nbi"))
