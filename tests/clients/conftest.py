import pytest

from harness.lab import Lab

SLOWEST = ["test_keepalive", "test_decoders", "test_durability"]


def pytest_collection_modifyitems(items):
    """The slowest files start first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.stem not in SLOWEST)


@pytest.fixture(scope="session")
def shared_lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("shared")) as lab:
        with lab.grpc("r2") as raw:
            lab.first_config = raw.get("/", type="CONFIG")
        yield lab


@pytest.fixture
def lab(shared_lab):
    """The built-in lab. Changes on r2 end with the test."""
    yield shared_lab
    with shared_lab.grpc("r2") as raw:
        raw.set(replace={"/": shared_lab.first_config})
    shared_lab.ebb("r2", "restore", "eth1", "eth2", "eth3")


@pytest.fixture
def gnmi(lab):
    with lab.gnmi("r2") as client:
        yield client


@pytest.fixture
def raw(lab):
    with lab.grpc("r2") as client:
        yield client


@pytest.fixture
def netconf(lab):
    with lab.netconf("r2") as session:
        yield session
        session.discard_changes()
