"""Maintenance beside other makes of router, with the kernel forwarding."""

import json
import time

import pytest

from harness.namespaces import FIVE
from harness.processes import wait_for
from harness.routers import Bird, Ebb, Frr, Isis, Ospf

OTHERS = pytest.mark.parametrize("other", [Ebb, Frr, Bird])
OSPF_WITH_OTHERS = [(Ospf, Ebb), (Ospf, Frr), (Ospf, Bird)]


def uses_the_link(network):
    ways = [(2, 4, ["eth2"]), (3, 1, ["eth1"])]
    return all(
        network[a].routes().get(to) == by for a, b, by in ways for to in network[b].loopbacks
    )


@pytest.mark.parametrize("igp, other", [*OSPF_WITH_OTHERS, (Isis, Ebb), (Isis, Frr)])
def test_a_link_is_shut_and_restored_without_loss(network, igp, other):
    network.build([other, Ebb, other, other, other], FIVE, versions=[2, 3], igp=igp).start()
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


@pytest.mark.parametrize("other", [Ebb, Frr])
def test_one_of_two_unnumbered_links_is_shut_and_restored_without_loss(network, other):
    network.build([Ebb, other], [(1, 2), (1, 2)], versions=[2, 3], unnumbered=True).start()

    def ways():
        return [network[a].routes().get(to) for a in (1, 2) for to in network[3 - a].loopbacks]

    assert ways() == [["eth1", "eth2"]] * 4
    with network.mesh_probes(rate=500) as lost:
        for name in ["eth1", "eth2"]:
            print(network[1].ebb("shutdown", name).stdout, network[1].ebb("restore", name).stdout)
            wait_for(lambda: ways() == [["eth1", "eth2"]] * 4, "traffic to return")
    assert sum(lost.values()) == 0

    # The control. Each flow is on one of the two.
    with network.mesh_probes(rate=500) as lost:
        for name in ["eth1", "eth2"]:
            network[1].ip("link", "set", name, "down")
            time.sleep(0.5)
            network[1].ip("link", "set", name, "up")
    assert sum(lost.values()) > 0


@pytest.mark.parametrize("igp, other", [(Ospf, Ebb), (Ospf, Frr), (Isis, Frr)])
def test_the_designated_routers_lan_port_is_shut_and_restored_without_loss(network, igp, other):
    """All are on the LAN, and 1 has a link to 2 besides. Routers 3 and 4 have no other way."""
    network.build([Ebb, other, other, other], [(1, 2)], versions=[2, 3], igp=igp)
    network.add_lan([1, 2, 3, 4], igp("broadcast"))
    network[1].ports["eth2"].priority = 99
    network.start()

    def offices():
        if igp is Isis:
            return network[1].is_dis("eth2")
        neighbors = json.loads(network[1].ebb("show", "neighbors", "--json").stdout)["ospf"]
        return sorted(it["office"] for it in neighbors if "office" in it)

    assert offices() == {Ospf: ["bdr"] * 2, Isis: [True] * 2}[igp]
    with network.mesh_probes(rate=100) as lost:
        # The second time it is an ordinary router on the LAN.
        for is_designated in [True, False]:
            said = network[1].ebb("shutdown", "eth2").stdout
            time.sleep(5)
            print(said, network[1].ebb("restore", "eth2").stdout)
            assert ("Designated" in said) == is_designated
            routes = network[3].routes
            wait_for(lambda at=routes: all(it in at() for it in network[1].loopbacks), "routes")
            time.sleep(6)
    assert {pair: count for pair, count in lost.items() if count} == {}
    assert offices() == {Ospf: ["bdr", "bdr", "dr", "dr"], Isis: [False] * 2}[igp]
    assert "2001:db8:1::1" in network[1].ip("address")

    with network.mesh_probes(rate=100) as lost:
        network[1].ip("link", "set", "eth2", "down")
        time.sleep(1)
    assert all(
        lost[a, b] > 0 for a, b in zip(network[3].loopbacks, network[1].loopbacks, strict=True)
    )


def overload_bits(frr, router):
    return [frr.isis_lsps()[level, f"{router.hostname}.00-00"][-1][-1] for level in (1, 2)]


@pytest.mark.parametrize("igp, other", [*OSPF_WITH_OTHERS, (Isis, Frr)])
def test_a_node_is_shut_and_restored_without_loss(network, igp, other):
    """Router 2 is on the short way from 1 to 3. The other way is through 4 and 5."""
    network.build(
        [other, Ebb, other, other, other], [(1, 2), (2, 3), (1, 4), (4, 5), (5, 3)], igp=igp
    ).start()
    assert network[1].routes()[network[3].id] == ["eth1"]
    with network.probes(1, 3) as lost:
        network[2].ebb("shutdown", "--node")
        assert [network[2].is_up(name) for name in ["eth1", "eth2", "lo"]] == [False, False, True]
        if igp is Isis:
            assert overload_bits(network[5], network[2]) == ["1", "1"]
        time.sleep(2)
        network[2].ebb("restore", "--node")
        wait_for(lambda: network[1].routes()[network[3].id] == ["eth1"], "traffic to return")
        time.sleep(1)
    assert lost == [0, 0]
    if igp is Isis:
        assert overload_bits(network[5], network[2]) == ["0", "0"]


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
