"""Settings that make the whole suite quicker."""

import gc
import os

import pytest

# OpenBLAS's idle threads then sleep at once. By default they spin, on cores that other tests need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector the libraries that the tests import, which are never freed."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()
