"""The package works where little can be written, and where output is not UTF-8."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import quakelazy as ql
from quakelazy.cli.app import main

SCRIPT = """
import quakelazy as ql
from quakelazy.cube import kernels

events = ql.simulate_catalog(200, seed=0)
cube = ql.build_cube(events, ql.Grid.named("global", step=10), start="1970", end="2020", freq="YS")
ql.plot.frequency_magnitude(events).figure.savefig("magnitudes.png")
caches = {item.stats.cache_path for item in vars(kernels).values() if hasattr(item, "py_func")}
print(ql.__file__, caches, int(cube.sum()), sep="\\n")
"""


def test_neither_the_package_nor_the_home_need_be_writable(tmp_path):
    package = shutil.copytree(
        Path(ql.__file__).parent, tmp_path / "quakelazy", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Root ignores permissions, but not even root can make a folder where a file stands.
    for folder in [package, *(item for item in package.rglob("*") if item.is_dir())]:
        (folder / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "NUMBA_", "MPL"))}
    environment |= {"HOME": str(home), "PYTHONPATH": str(tmp_path)}

    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )

    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines() == [str(package / "__init__.py"), "{None}", "200"]
    assert (tmp_path / "magnitudes.png").exists()


@pytest.mark.parametrize(
    ("encoding", "printed"),
    [("utf-8", "M≥5±é台"), ("cp1252", r"M>=5±é\u53f0"), ("ascii", r"M>=5+/-e\u53f0")],
    ids=["utf-8", "cp1252", "ascii"],
)
def test_signs_that_the_output_cannot_encode_are_spelt_out(encoding, printed, monkeypatch):
    streams = {name: io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)

    def command(prog_name):
        print("M≥5±é台")
        raise ql.InputError("M≥5±é台")

    monkeypatch.setattr("quakelazy.cli.app.app", command)
    with pytest.raises(SystemExit, match="2"):
        main()
    assert streams["stdout"].buffer.getvalue().decode(encoding).strip() == printed
    assert streams["stderr"].buffer.getvalue().decode(encoding).strip() == f"error: {printed}"
