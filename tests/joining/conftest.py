import numpy as np
import pytest
from support.fleet import Fleet, free_address

from sc3._cli.certs import issue


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """With TLS, the dialled worker w0, and a join port at `fleet.join_address`."""
    folder, address = tmp_path_factory.mktemp("fleet"), free_address()
    issue(folder / "certs")
    flags = [f"--join-listen={address}"]
    with Fleet(folder, ["honest"], credentials=folder / "certs", flags=flags) as fleet:
        fleet.join_address = address
        yield fleet
        assert fleet.master.complaints() == []


@pytest.fixture
def operands():
    rng = np.random.default_rng(15)
    return rng.integers(-999, 999, (2000, 1500)), rng.integers(-999, 999, (1500, 3))
