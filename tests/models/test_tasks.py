"""Fits, scores and searches as tasks."""

import functools

import dask
import polars as pl
import pytest
import xarray as xr
from distributed import Client, get_task_stream
from threadpoolctl import threadpool_info, threadpool_limits

import quakelazy as ql
from quakelazy.models.etas.fitting import objective
from quakelazy.models.etas.kernels import sums
from tests import make
from tests.models.etas import cases

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def fit(events=None, **options):
    events = cases.catalog() if events is None else events
    return ql.fit_etas(events, cases.GRID, **{"t0": "2000", "t1": "2001", "t2": "2004", "mc": 3} | options)


def score():
    return ql.etas_likelihood(cases.with_sequences(), cases.catalog(), start="2004", end="2010")


def sampled_score():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sums, "MOST_EXACT_PAIRS", 0)
        return score()


def smoothing():
    options = {"start": "2010", "end": "2015", "mag": (5, 5, 1), "kernel": "power", "min_width": 2.0}
    return ql.adaptive_smoothing(cases.catalog(), cases.GRID, **options).compute()


def cut_finely(change=setattr):
    """Give a small catalog the many parts of a large one."""
    change(sums, "_POINTS_IN_TASK", 100)
    change(objective, "_FEWEST_SAMPLES_IN_TASK", 2)


@pytest.mark.parametrize("call", [functools.partial(fit, form="plain"), score, sampled_score, smoothing])
def test_any_scheduler_gives_the_same_result(call, monkeypatch):
    cut_finely(monkeypatch.setattr)
    monkeypatch.setattr(pl.DataFrame, "__getstate__", lambda _: pytest.fail("a task was given a Polars object"))
    with dask.config.set(scheduler="synchronous"):
        expected = call()
    with dask.config.set(scheduler="threads", num_workers=3):
        xr.testing.assert_identical(call(), expected)
    with make.threaded_cluster(), get_task_stream() as stream:
        xr.testing.assert_identical(call(), expected)
    assert sum("run_part" in str(task["key"]) for task in stream.data) > 5


def test_the_threads_of_blas_do_not_change_a_fit_and_are_given_back():
    with threadpool_limits(1, "blas"):
        expected = fit()
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        xr.testing.assert_identical(fit(), expected)
        assert threadpool_info() == before


def test_the_parts_of_a_fit_move_it_by_far_less_than_its_errors(monkeypatch):
    whole = fit(form="plain")
    cut_finely(monkeypatch.setattr)
    in_parts = fit(form="plain")
    assert float(in_parts.log_likelihood) == pytest.approx(float(whole.log_likelihood), abs=0.05)
    for name in ("mu", "k0", "a", "c", "omega", "d", "gamma", "rho"):
        assert abs(in_parts[name] - whole[name]) < 0.05 * whole[f"{name}_error"]


def test_a_tasks_notes_and_errors_reach_the_caller():
    with make.threaded_cluster():
        with pytest.warns(ql.InputWarning, match="no event of M >= 3 from 2020-01-01") as caught:
            ql.etas_likelihood(cases.model(), cases.catalog(), start="2020", end="2021")
        assert {warning.filename for warning in caught if warning.category is ql.InputWarning} == {__file__}
        with pytest.raises(ql.InputError, match="the same epicentre"):
            fit(cases.catalog().with_columns(lat=-40.0, lon=179.5))


@pytest.mark.parametrize("scheduler", ["synchronous", None])
def test_a_fit_can_run_inside_a_task_that_holds_the_only_thread(scheduler):
    def refit():
        with dask.config.set({"scheduler": scheduler} if scheduler else {}):
            return fit(form="plain")

    expected = fit(form="plain")
    with Client(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://", **LOOPBACK) as client:
        xr.testing.assert_identical(client.submit(refit).result(timeout=300), expected)


@pytest.mark.slow
def test_two_processes_share_a_fit(monkeypatch):
    cut_finely(monkeypatch.setattr)
    expected = fit(form="plain")
    with Client(n_workers=2, threads_per_worker=1, **LOOPBACK) as client, get_task_stream() as stream:
        client.run(cut_finely)
        xr.testing.assert_identical(fit(form="plain"), expected)
    assert len({task["worker"] for task in stream.data if "run_part" in str(task["key"])}) == 2
