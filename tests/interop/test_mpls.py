"""Tunnels, with the kernel switching the labels."""

import json
import time

import pytest

from harness import uml
from harness.namespaces import FIVE
from harness.processes import run, wait_for
from harness.routers import Ebb

# Only the tunnels lead to these. OSPF does not know them.
HOSTS = {1: "198.51.100.1", 4: "198.51.100.4"}


def start(network):
    network.build([Ebb] * 5, FIVE)
    for router in network.routers.values():
        router.rsvp = {"reroute": {"reoptimize-delay": 1000, "avoid-time": 2000}}
    for near, far in [(1, 4), (4, 1)]:
        tunnel = {"name": "t", "destination": network[far].id, "prefix": [f"{HOSTS[far]}/32"]}
        network[near].rsvp["tunnels"] = {"tunnel": [tunnel]}
        network[near].ip("link", "add", "host", "type", "veth", "peer", "name", "stub")
        network[near].ip("address", "add", f"{HOSTS[near]}/32", "dev", "host")
    network.start()


def await_hops(network, count):
    def has_them(number):
        tunnel = network[number].tunnels()["t"]
        return tunnel["status"] == "forwarding" and len(tunnel["hop"]) == count

    wait_for(lambda: all(map(has_them, HOSTS)), f"tunnels of {count} hops")


def label_routes(router):
    return json.loads(router.ip("-json", "-family", "mpls", "route") or "[]")


@uml.with_mpls
def test_a_link_is_shut_and_restored_without_loss_in_a_tunnel(network):
    start(network)
    await_hops(network, 3)
    with network.probes(1, 4, HOSTS, rate=500) as lost:
        print(network[2].ebb("shutdown", "eth2").stdout)
        assert not network[2].is_up("eth2") and len(label_routes(network[5])) == 2
        network[2].ebb("restore", "eth2")
        await_hops(network, 3)
        wait_for(lambda: not label_routes(network[5]), "the old LSPs to go")
    assert lost == [0, 0]
    assert [len(label_routes(router)) for router in network.routers.values()] == [0, 2, 2, 0, 0]

    # The control: the same tunnels do lose probes when the port is just shut.
    with network.probes(1, 4, HOSTS, rate=500) as lost:
        network[2].ip("link", "set", "eth2", "down")
        await_hops(network, 4)
        time.sleep(3)
    assert sum(lost) > 0

    # A restart leaves no label behind.
    network[5].daemon.kill()
    network[5].start()
    await_hops(network, 4)
    wait_for(lambda: len(label_routes(network[5])) == 2, "the earlier run's labels to go")


@pytest.mark.skipif(uml.has_mpls(), reason="this kernel has MPLS")
def test_without_mpls_the_agent_says_so_and_no_tunnel_forwards(network):
    network.build([Ebb] * 3, [(1, 2), (2, 3)])
    tunnels = [{"name": f"to-{number}", "destination": network[number].id} for number in (2, 3)]
    network[1].rsvp, network[2].rsvp, network[3].rsvp = {"tunnels": {"tunnel": tunnels}}, {}, {}
    network.start()
    states = network[1].tunnels()
    assert [states[name]["status"] for name in ("to-2", "to-3")] == ["signaled", "down"]
    assert "label allocation failure (24/9) at 192.0.2.2" in states["to-3"]["last-error"]
    for said in [network[1].ebb("status").stdout, network[1].daemon.output()]:
        assert "the kernel has no MPLS" in said
    assert "metric 233" not in run(*network[1].wrapper, "ip", "route").stdout
