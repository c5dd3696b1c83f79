import pytest

from harness.lab import REQUESTS, Lab


@pytest.fixture(scope="session")
def shared_lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("shared")) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    """The built-in lab. Requests on r2 end with the test."""
    yield shared_lab
    with shared_lab.gnmi("r2") as client:
        client.set(delete=[REQUESTS])
    shared_lab.ebb("r2", "restore", "eth1", "eth2", "eth3")


@pytest.fixture
def gnmi(lab):
    with lab.gnmi("r2") as client:
        yield client


@pytest.fixture
def netconf(lab):
    with lab.netconf("r2") as session:
        yield session
