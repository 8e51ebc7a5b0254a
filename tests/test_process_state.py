"""A call leaves the process as it was, also beside other calls on other threads."""

import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytensor
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import arviz_evidence as az_evidence
from arviz_evidence.common.process_state import keeping_warning_filters, one_blas_thread, quietly
from tests.models import twins


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_calls_on_several_threads_change_no_setting():
    build, fit = twins.library("pymc"), twins.fit_of_mean()
    models = [build(twins.normal_mean()) for _ in range(4)]
    az_evidence.compute(fit, model=models[0])

    def settings():
        return pytensor.config.cxx, pytensor.config.mode, list(warnings.filters), blas_threads()

    before = settings()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda model: az_evidence.compute(fit, model=model), models))
    assert settings() == before
    assert len({float(az_evidence.best(result).log_evidence) for result in results}) == 1


def test_the_limit_is_lifted_when_another_thread_finishes_last():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        outside = blas_threads()
        second = one_blas_thread()
        with one_blas_thread():
            other.submit(second.__enter__).result()
            assert 1 in blas_threads()
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == outside != {1}


def test_filters_that_overlapping_libraries_leave_behind_are_undone():
    before = list(warnings.filters)
    first, second = (warnings.catch_warnings(action="ignore") for _ in range(2))
    with keeping_warning_filters():
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None), second.__exit__(None, None, None)
        assert warnings.filters != before
    assert warnings.filters == before


def test_quiet_is_for_one_thread_only():
    with warnings.catch_warnings(record=True, action="always") as caught, quietly():
        warnings.warn("ours", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["the user's"])
        other.start(), other.join()
    assert [str(warning.message) for warning in caught] == ["the user's"]


def test_a_call_does_not_load_the_jax_that_nutpie_has_only_listed():
    script = """
import sys, nutpie, arviz_evidence
from tests.models import twins
model = twins.library("pymc")(twins.normal_mean())
before = "jax._src" in sys.modules, "jax" in sys.modules
arviz_evidence.hypothesis(twins.fit_of_mean(), "mu > 0", model=model)
assert ("jax._src" in sys.modules, "jax" in sys.modules) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[1])


@pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS has only one thread to begin with")
def test_the_first_call_to_finish_leaves_the_limit_to_the_other():
    script = """
from concurrent.futures import ThreadPoolExecutor
from arviz_evidence.common.process_state import one_blas_thread
from tests.test_process_state import blas_threads
outside = blas_threads()
second = one_blas_thread()
with ThreadPoolExecutor(1) as other:
    with one_blas_thread():
        other.submit(second.__enter__).result()
        inside = blas_threads()
    assert blas_threads() == inside != outside
    other.submit(second.__exit__, None, None, None).result()
assert blas_threads() == outside
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    root = Path(__file__).parents[1]
    subprocess.run([sys.executable, "-c", script], check=True, cwd=root, env=environment)
