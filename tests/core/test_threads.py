"""How many threads a fit takes."""

import pytest
from joblib import Parallel, delayed, parallel_config

from skrum._core.runtime.compute import thread_count


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_do_not_oversubscribe(backend):
    cores = thread_count(-1)
    with parallel_config(backend):
        assert Parallel(cores)(delayed(thread_count)(-1) for _ in range(2)) == [1, 1]
