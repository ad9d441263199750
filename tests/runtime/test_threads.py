import threading
import time

import numpy as np
import pytest

from sdpara_core.operators import vector_kernels
from sdpara_core.runtime.parallel.bound_kernel import BoundKernel
from sdpara_core.runtime.parallel.pool import spans
from sdpara_core.runtime.parallel.threads import Threads


@pytest.mark.parametrize("count", [2, 5])
def test_every_task_runs_once_and_results_keep_their_order(count):
    rng, before = np.random.default_rng(0), threading.active_count()
    with Threads(count) as threads:
        for _ in range(2000):
            cuts = np.unique(rng.integers(0, 200, 8)).tolist()
            u, total = rng.random(200), np.zeros(200)
            threads.run(vector_kernels.combine, *spans(cuts), 1.0, total, 1.0, u, total)
            assert (total[cuts[0] : cuts[-1]] == u[cuts[0] : cuts[-1]]).all()
            expected = [u[low:high] @ u[low:high] for low, high in zip(cuts, cuts[1:])]
            assert threads.run(vector_kernels.inner, *spans(cuts), u, u) == pytest.approx(expected)
    assert threading.active_count() == before


def test_idle_threads_sleep_and_wake_again():
    u = np.ones(10)
    with Threads(3) as threads:
        for _ in range(2):
            assert threads.run(vector_kernels.inner, *spans([0, 4, 10]), u, u) == [4, 6]
            deadline = time.monotonic() + 60
            while True:
                used = time.process_time()
                time.sleep(0.2)
                if time.process_time() - used < 0.01:
                    break
                assert time.monotonic() < deadline


@pytest.mark.parametrize("count", [1, 2])
def test_a_bound_kernel_sees_new_values_in_its_fixed_arrays(count):
    u, v = np.arange(10.0), np.ones(10)
    with Threads(count) as threads:
        bound = BoundKernel(threads, vector_kernels.inner, spans([0, 4, 10]), (v,))
        assert bound(u) == [6, 39]
        v *= 2
        assert bound(u + 1) == [20, 90]
        with pytest.raises(TypeError, match="contiguous"):
            bound(np.arange(20.0)[::2])
