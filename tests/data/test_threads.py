"""Fits leave the limits on native threads as they found them, in every thread."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
from concurrent.futures import ThreadPoolExecutor
import sklearn.cluster
from threadpoolctl import ThreadpoolController
from mixframe.data.rows.threads import one_native_thread

blas, openmp = (ThreadpoolController().select(user_api=api) for api in ("blas", "openmp"))
limits = lambda libraries: [info["num_threads"] for info in libraries.info()]
before = limits(blas)
other = ThreadPoolExecutor(1)
elsewhere = lambda function, *arguments: other.submit(function, *arguments).result()

# The first holder leaves first, and its thread lives on.
elsewhere(lambda: openmp.limit(limits=5))
openmp.limit(limits=3)
first = one_native_thread()
elsewhere(first.__enter__)
with one_native_thread():
    elsewhere(first.__exit__, None, None, None)
    assert set(limits(blas) + limits(openmp)) == {1}, "the limit was lifted early"
assert limits(blas) == before, "BLAS was not restored"
assert set(limits(openmp)) <= {3} and set(elsewhere(limits, openmp)) <= {5}, "OpenMP's limit was copied"

def limited():
    with blas.limit(limits=1):
        return set(limits(blas))

assert elsewhere(limited) <= {1}, "another thread cannot limit BLAS"
"""


@pytest.mark.slow
def test_overlapping_holders_leave_every_limit_as_it_was():
    # A process of its own, because the limits and their owner are global.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, env=environment)
    assert not done.returncode, done.stderr
