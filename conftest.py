"""Docstring examples run in an empty folder, with the usual names imported."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import quakelazy as ql


@pytest.fixture(autouse=True)
def _examples(request, doctest_namespace, monkeypatch):
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
        doctest_namespace.update(ql=ql, np=np, pd=pd, pl=pl, xr=xr, Path=Path)


@pytest.fixture(autouse=True)
def _close_figures():
    """Matplotlib warns when more than twenty are open, and which tests leave them so depends on their order."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
