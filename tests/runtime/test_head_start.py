"""The second process that helps a first run to compile."""

import psutil
import pytest

from stream_ar.kernels.compiler import on_cold_cache
from stream_ar.runtime.head_start import head_start


@pytest.mark.parametrize("finishes", [True, False])
def test_it_starts_on_a_cold_cache_only_and_ends_with_the_run(finishes, monkeypatch):
    monkeypatch.setenv("STREAM_AR_THREADS", "2")
    before = set(psutil.Process().children())
    with head_start():
        assert set(psutil.Process().children()) <= before
        (start,) = on_cold_cache
        start()
        (second,) = set(psutil.Process().children()) - before
        if finishes:
            assert second.wait() == 0
    assert not second.is_running()
    assert not on_cold_cache
