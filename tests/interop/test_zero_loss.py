"""Maintenance beside other makes of router, with the kernel forwarding."""

import time

import pytest

from harness.namespaces import FIVE, Bird, Ebb, Frr
from harness.processes import wait_for

OTHERS = pytest.mark.parametrize("other", [Ebb, Frr, Bird])


def uses_the_link(network):
    routes = network[2].routes().get(network[4].id), network[3].routes().get(network[1].id)
    return routes == (["eth2"], ["eth1"])


@OTHERS
def test_a_link_is_shut_and_restored_without_loss(network, other):
    network.build([other, Ebb, other, other, other], FIVE).start()
    assert uses_the_link(network)
    with network.probes(1, 4) as lost:
        steps = network[2].ebb("shutdown", "eth2").stdout
        assert not network[2].is_up("eth2")
        time.sleep(2)
        steps += network[2].ebb("restore", "eth2").stdout
        wait_for(lambda: uses_the_link(network), "traffic to return")
        time.sleep(1)
    print(steps)
    assert lost == [0, 0]
    assert ("the far end did not follow" in steps) == (other is not Ebb)

    # The control: the same network does lose probes when the port is just shut.
    network.converge()
    with network.probes(1, 4) as lost:
        network[2].ip("link", "set", "eth2", "down")
        time.sleep(5)
    assert sum(lost) > 0


@OTHERS
def test_a_node_is_shut_and_restored_without_loss(network, other):
    """Router 2 is on the short way from 1 to 3. The other way is through 4 and 5."""
    network.build(
        [other, Ebb, other, other, other], [(1, 2), (2, 3), (1, 4), (4, 5), (5, 3)]
    ).start()
    assert network[1].routes()[network[3].id] == ["eth1"]
    with network.probes(1, 3) as lost:
        network[2].ebb("shutdown", "--node")
        assert [network[2].is_up(name) for name in ["eth1", "eth2", "lo"]] == [False, False, True]
        time.sleep(2)
        network[2].ebb("restore", "--node")
        wait_for(lambda: network[1].routes()[network[3].id] == ["eth1"], "traffic to return")
        time.sleep(1)
    assert lost == [0, 0]


@OTHERS
def test_one_of_two_parallel_links_is_shut_and_the_other_is_then_a_last_resort(network, other):
    network.build([Ebb, other], [(1, 2), (1, 2)]).start()
    assert network[1].routes()[network[2].id] == ["eth1", "eth2"]
    with network.probes(1, 2) as lost:
        drain = network[1].ebb("drain", "eth1", check=False)
        if other is Ebb:
            rows = [row.split() for row in network[2].ebb("status").stdout.splitlines()]
            assert [(row[0], row[3]) for row in rows[1:3]] == [("eth1", "65535"), ("eth2", "10")]
            assert drain.returncode == 0
        else:
            assert drain.returncode == 3
            assert "far-end-not-drained" in drain.stdout
        network[1].ebb("shutdown", "eth1")

        last = network[1].ebb("shutdown", "eth2", check=False)
        assert last.returncode == 3
        assert "last-resort: eth2 is the only path to 192.0.2.2" in last.stdout
        time.sleep(8)
        assert network[1].is_up("eth2")
    assert lost == [0, 0]


def test_a_static_route_over_the_link_blocks_the_shutdown(network):
    network.build([Ebb, Ebb], [(1, 2), (1, 2)]).start()
    static = [network[1].id, "via", "10.0.1.1"]
    network[2].ip("route", "add", *static)
    with network.probes(1, 2) as lost:
        assert "traffic-remains" in network[1].ebb("shutdown", "eth1", check=False).stdout
        network[2].ip("route", "delete", *static)
        wait_for(lambda: network[1].phases() == ["shut-down"], "the shutdown")
    assert lost == [0, 0]
