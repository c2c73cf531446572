"""Options, executors and figures for the tests."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np
import pytest


def pytest_addoption(parser):
    parser.addoption(
        "--narrow-longdouble",
        action="store_true",
        help="make NumPy's longdouble a float64, as it is on Windows and Apple silicon",
    )


def pytest_configure(config):
    if not config.getoption("--narrow-longdouble"):
        return
    if "ruinsym" in sys.modules:
        raise pytest.UsageError("--narrow-longdouble must act before ruinsym is imported")
    np.longdouble, np.clongdouble = np.float64, np.complex128


@pytest.fixture
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture
def dask_client():
    """A client of a real cluster of two worker processes, on loopback."""
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings, silence_logs=50) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture
def losing_a_worker(dask_client):
    """A context in which the seventh task kills a worker that holds results which have not been fetched."""
    from distributed import wait

    submit, submitted = dask_client.submit, []

    def submit_and_lose_a_worker(*args, **kwargs):
        submitted.append(submit(*args, **kwargs))
        if len(submitted) == 7:
            wait(submitted[:4])
            holder = dask_client.who_has(submitted[:1])[submitted[0].key][0]
            nanny = next(nanny for nanny in dask_client.cluster.workers.values() if nanny.worker_address == holder)
            dask_client.sync(nanny.process.process.kill)
        return submitted[-1]

    @contextmanager
    def context():
        dask_client.submit = submit_and_lose_a_worker
        yield
        del dask_client.submit
        assert len(submitted) > 7

    return context


@pytest.fixture
def pyplot():
    """Without windows; the test's figures are closed after it."""
    module = pytest.importorskip("matplotlib.pyplot")
    module.switch_backend("agg")
    yield module
    module.close("all")
