import pytest

from sc3._core.kernel import native

# "portable" is what ARM boards and older PCs run, so it is tested on every machine.
ALL = ["numpy", *native.VARIANTS]


@pytest.fixture(params=ALL[: max(2, ALL.index(native.NAME) + 1)])
def variant(request, monkeypatch):
    loops = native.Loops(request.param)
    assert (loops.multiply is None) == (request.param == "numpy"), "the kernel was not compiled"
    monkeypatch.setattr(native, "loops", loops)
