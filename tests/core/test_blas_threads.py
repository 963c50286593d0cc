"""A seed fixes the numbers, however many threads BLAS has been given."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import spacetime_sir as sts
from spacetime_sir.core.workers import map_threads, one_blas_thread

# In a fresh process, where the model is the first to ask for SciPy's BLAS.
LATE_IMPORT = """
import spacetime_sir as sts
from spacetime_sir.core.model import Model
from threadpoolctl import threadpool_info

class Probe(Model):
    def _sample(self, panel, sampling):
        import scipy.linalg
        print({x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"} - {1})
        raise SystemExit

sts.fit(Probe(), sts.Panel(graph=sts.Graph(["a"]), dates=["2020-03-01"], cases=[[1]]))
"""


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_a_fit_limits_even_the_blas_that_its_model_loads():
    environment = os.environ | dict.fromkeys(["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "2")
    run = subprocess.run([sys.executable, "-c", LATE_IMPORT], env=environment, capture_output=True, text=True)
    assert run.stdout.strip() == "set()", run.stderr


def test_the_limit_reaches_our_threads_outlasts_an_inner_call_and_is_put_back():
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with one_blas_thread:
            with one_blas_thread:
                pass
            assert set().union(blas_threads(), *map_threads(lambda _: blas_threads(), range(2))) <= {1}
        assert blas_threads() == before


def test_a_call_that_ends_leaves_the_limit_to_one_that_goes_on():
    entered, first_has_left = threading.Event(), threading.Event()

    @one_blas_thread
    def second():
        entered.set()
        first_has_left.wait()
        return blas_threads()

    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(1) as pool:
        with one_blas_thread:
            seen = pool.submit(second)
            entered.wait()
        first_has_left.set()
        assert seen.result() <= {1}


def melded():
    result = sts.meld(
        lambda a, b: {"total": a + b},
        {"a": stats.norm(), "b": stats.norm()},
        output_priors={"total": stats.norm(2, 1)},
        log_likelihood=lambda x: stats.norm.logpdf(1.5, x["total"], 0.05),
        samples=30_000,
        seed=0,
    )
    return [result.log_evidence, *result.summary().to_numpy().ravel(), *result.boxes().to_numpy().ravel()]


def diagnosed():
    draws = np.random.default_rng(0).standard_normal((2, 20_000, 12))
    return sts.multivariate_diagnostics(xr.Dataset({"x": (("chain", "draw", "part"), draws)})).to_list()


@pytest.mark.parametrize("calculate", [melded, diagnosed])
def test_one_thread_and_two_give_the_same_bits(calculate):
    with threadpool_limits(1, user_api="blas"):
        alone = calculate()
    with threadpool_limits(2, user_api="blas"):
        assert calculate() == alone
