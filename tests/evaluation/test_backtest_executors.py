"""Local processes and a real Dask cluster on loopback, against a serial run."""

import json
import os
import socket
import subprocess
import sys
import time
import warnings

import pandas as pd
import pytest
from models.forecaster.epidemics import steady

import spacetime_sir as sts
from spacetime_sir.evaluation import executor

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spacetime_sir.core.errors.ConvergenceWarning")]
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def run(**options):
    return sts.backtest(sts.Forecaster(), steady(), origins="2021-04-03:2021-04-24:3", seed=1, draws=40, **options)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.forecasts, second.forecasts, check_exact=True)
    pd.testing.assert_frame_equal(first.details, second.details, check_exact=True)


@pytest.fixture(scope="module")
def serial():
    return run(workers=1)


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler that cannot import the package, and its two workers' processes."""
    distributed = pytest.importorskip("distributed")
    file, processes = tmp_path / "scheduler.json", []

    def start(*words):
        hidden = "import sys; sys.modules['spacetime_sir'] = None; " * (words[0] == "scheduler")
        command = [sys.executable, "-c", f"{hidden}from dask.__main__ import main; main()", *words, *LOOPBACK]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        deadline = time.monotonic() + 120
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline, "The scheduler did not start."
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        for threads in ("1", "2"):
            start("worker", address, "--no-nanny", "--nthreads", threads, "--local-directory", str(tmp_path))
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_local_processes_give_the_serial_numbers(serial):
    assert_same(run(workers=2), serial)


def test_warnings_and_errors_come_back_from_workers():
    def work(number):
        if number < 0:
            raise sts.InputError("negative")
        warnings.warn(f"task {number}", sts.DataWarning, stacklevel=1)
        return os.getpid()

    with pytest.warns(sts.DataWarning) as caught:
        results = dict(executor.run_tasks(work, range(3), count=3, workers=2))
    assert sorted(str(item.message) for item in caught) == ["task 0", "task 1", "task 2"]
    assert os.getpid() not in results.values()
    with pytest.raises(sts.InputError, match="negative"):
        list(executor.run_tasks(work, [-1, -1], count=2, workers=2))
    with pytest.raises(sts.InputError, match="fewer --workers"):
        list(executor.run_tasks(os._exit, [1, 1], count=2, workers=2))


def test_dask_survives_a_killed_worker_and_gives_the_serial_numbers(serial, cluster):
    address, workers = cluster

    def kill_one(done, planned):
        if done == 2:
            workers[0].kill()

    result = run(scheduler=address, progress=kill_one)
    assert workers[0].wait(10) != 0
    assert_same(result, serial)


def test_a_scheduler_that_does_not_answer_is_one_message(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executor, "_PATIENCE", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(sts.InputError, match="No Dask scheduler answers"):
            run(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sts.InputError, match=r"dask\[distributed\]"):
        run(scheduler="never-contacted")
