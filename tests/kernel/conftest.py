import pytest

from sc3._core.kernel import native

# "portable" is always asked for, so that the tests fail if nothing was compiled.
ALL = ["numpy", "portable", *native.VARIANTS[1:]]


@pytest.fixture(params=ALL)
def variant(request, monkeypatch):
    loops = native.Loops(request.param)
    assert (loops.multiply is None) == (request.param == "numpy"), "the kernel was not compiled"
    monkeypatch.setattr(native, "loops", loops)
    return request.param
