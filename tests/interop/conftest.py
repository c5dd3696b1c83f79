import sys

import pytest

from harness.namespaces import Network


@pytest.fixture
def network():
    network = Network()
    with network.cleanup:
        yield network
        print(network.logs(), file=sys.stderr)
