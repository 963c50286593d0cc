import multiprocessing
import os
import sys
import time
import warnings

import pytest
from report.toy import exact_fit, grid_panel

import spacetime_sir as sts
from spacetime_sir.core.errors import SpacetimeSIRWarning
from spacetime_sir.report import forking

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks only on Linux"),
    pytest.mark.filterwarnings("ignore:This process .* is multi-threaded"),
]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setenv("SPACETIME_SIR_THREADS", "2")
    monkeypatch.setattr(forking, "_allowed", True)
    before = multiprocessing.active_children()
    yield
    assert set(multiprocessing.active_children()) <= set(before)


def places(fault=lambda: None):
    def forked(item):
        if item == "b":
            fault()
        return f"{item} forked"

    return forking.map_forks(forked, "abcd", here=lambda item: f"{item} here")


def test_the_work_is_shared_and_keeps_its_order():
    assert places() == ["a here", "b forked", "c here", "d forked"]


def test_a_chore_takes_the_place_of_this_processes_first_item():
    chores = []
    shared = forking.map_forks(str.upper, "abc", here=str.lower, chore=lambda: chores.append(os.getpid()))
    assert shared == ["A", "b", "C"]
    assert chores == [os.getpid()]


def test_an_item_that_raises_is_done_again_here():
    assert places(lambda: 1 / 0) == ["a here", "b here", "c here", "d forked"]


def test_warnings_keep_the_order_of_the_items_even_when_one_fails():
    def task(item):
        warnings.warn(item, SpacetimeSIRWarning, stacklevel=1)
        if item == "d":
            raise KeyError(item)

    with pytest.warns(SpacetimeSIRWarning) as warned, pytest.raises(KeyError):
        forking.map_forks(task, "abcd", here=task)
    assert [str(x.message) for x in warned if x.category is SpacetimeSIRWarning] == list("abcd")


@pytest.mark.parametrize("fault", [lambda: os._exit(1), lambda: time.sleep(600)])
def test_a_fork_that_dies_or_hangs_costs_nothing(fault, monkeypatch):
    monkeypatch.setattr(forking, "_PATIENCE_SECONDS", 0.2)
    assert places(fault) == ["a here", "b here", "c here", "d here"]


def test_nothing_forks_in_a_users_process_or_where_the_system_refuses(monkeypatch):
    def refuse():
        raise BlockingIOError

    with monkeypatch.context() as patch:
        patch.setattr(os, "fork", refuse)
        assert places() == ["a here", "b here", "c here", "d here"]
    monkeypatch.setattr(forking, "_allowed", False)
    assert places() == ["a here", "b here", "c here", "d here"]


@pytest.mark.slow
def test_a_page_is_the_same_however_many_processes_draw_it(tmp_path, monkeypatch):
    fits = {"a": exact_fit(grid_panel(side=2, days=1))}
    sts.write_results(fits, tmp_path / "two", forecasts={})
    monkeypatch.setattr(forking, "_allowed", False)
    sts.write_results(fits, tmp_path / "one", forecasts={})
    one, two = ((tmp_path / x / "report.html").read_text(encoding="utf-8").splitlines() for x in ("one", "two"))
    assert sum("<img" in line for line in two) >= 4
    assert [x for x in one if "Run at" not in x] == [x for x in two if "Run at" not in x]


def test_a_task_alongside_is_waited_for_and_may_fail(tmp_path):
    with forking.alongside(lambda: (tmp_path / "pid").write_text(str(os.getpid())), 60) as wait:
        wait()
        assert int((tmp_path / "pid").read_text()) != os.getpid()
    with forking.alongside(lambda: 1 / 0, 60) as wait:
        assert wait() == [True]
