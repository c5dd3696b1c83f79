"""`ebb run` and the kernel."""

import json
import time

from harness.processes import ROOT, run, wait_for
from harness.routers import Ebb, Frr, Router
from harness.traps import Snmptrapd


def test_routes_equal_those_that_frr_calculates_in_the_same_place(network):
    """1 and 2 are twins, each linked to 3 and 4. Those share a LAN, and 4 borders on area 1."""
    network.build([Ebb, Frr, Frr, Frr, Frr], [(1, 3), (1, 4), (2, 3), (2, 4), (3, 4), (4, 5)])
    lan = "interface eth3\n ip ospf network broadcast\n"
    area = "interface {}\n no ip ospf area 0\n ip ospf area 1\n".format
    network[3].ip("route", "add", "blackhole", "198.51.100.0/24")
    network[3].ip("route", "add", "198.18.0.0/24", "via", "10.0.5.2")
    network[5].ip("route", "add", "blackhole", "203.0.113.0/24")
    network.start(
        {
            3: f" redistribute kernel\n{lan}",
            4: lan + area("eth4"),
            5: " redistribute kernel metric-type 1\n" + area("eth1") + area("lo"),
        }
    )
    expected = {
        "10.0.5.0/30": ["eth1", "eth2"],
        "10.0.6.0/30": ["eth2"],
        "192.0.2.3": ["eth1"],
        "192.0.2.4": ["eth2"],
        "192.0.2.5": ["eth2"],
        "198.18.0.0/24": ["eth1", "eth2"],
        "198.51.100.0/24": ["eth1"],
        "203.0.113.0/24": ["eth2"],
    }

    def beyond_the_twins(router):
        routes = network[router].routes().items()
        near = ["192.0.2.1", "192.0.2.2", *(f"10.0.{link}.0/30" for link in range(1, 5))]
        return {prefix: hops for prefix, hops in routes if prefix not in near}

    wait_for(lambda: beyond_the_twins(2) == expected, "FRR's routes")
    assert beyond_the_twins(1) == expected
    assert "Net Link States" in network[2].show("show ip ospf database")


def test_routes_are_replaced_and_only_our_own_are_touched(network):
    network.build([Ebb, Ebb], [(1, 2), (1, 2)])
    router = network[1]
    router.ip("route", "add", "198.51.100.0/24", "via", "10.0.2.2", "proto", "ospf", "metric", "20")
    router.ip("route", "add", "203.0.113.0/24", "via", "10.0.2.2", "proto", "235", "metric", "235")
    router.ip("link", "add", "spare", "type", "bridge")
    network.start()
    wait_for(lambda: "203.0.113.0/24" not in router.routes(), "the stale route to go")

    monitor = router.spawn("monitor", "ip", "-oneline", "monitor", "route")
    time.sleep(0.5)
    router.ebb("shutdown", "eth1")
    router.ebb("restore", "eth1")

    def changes():
        return [line for line in monitor.output().splitlines() if network[2].id in line]

    # A restore ends once the old cost is advertised. Our own routes follow after the SPF delay.
    wait_for(lambda: any("eth1" in line for line in changes()), "the route to return to eth1")
    assert len(changes()) == 2
    assert not any(line.startswith("Deleted") for line in changes())
    assert "198.51.100.0/24" in router.routes()
    assert not router.is_up("spare")


def test_routes_that_the_kernel_loses_are_put_back(network):
    network.build([Ebb, Ebb], [(1, 2)]).start()
    router = network[1]
    flap = "ip link set eth1 down; ip link set eth1 up"
    for damage in ["ip route flush proto 235", flap, flap, flap]:
        run(*router.wrapper, "sh", "-c", damage)
        wait_for(lambda: network[2].id in router.routes(), "the route to return", timeout=10)


def test_an_interface_that_comes_later_is_set_up_and_every_change_is_trapped(network):
    network.build([Ebb, Router], [])
    router, other = network[1], network[2]
    receiver = network.cleanup.enter_context(Snmptrapd(router.directory, router.wrapper))
    address = {"address": [{"ip": "10.0.1.1", "prefix-length": 30}]}
    interface = {"name": "late", "type": "iana-if-type:ethernetCsmacd", "ietf-ip:ipv4": address}
    nms = {"name": "nms", "address": "127.0.0.1", "port": receiver.port, "community": "c"}
    router.launch(
        {
            "ietf-interfaces:interfaces": {"interface": [interface]},
            "ebb-management:management": {"snmp": {"receiver": [nms]}},
        }
    )
    assert router.status()["interfaces"][0]["oper-status"] == "not-present"
    router.ip(
        "link", "add", "late", "type", "veth", "peer", "name", "far", "netns", other.namespace
    )

    changes = [
        (other, ["set", "far", "up"], ("linkUp", "up", "up")),
        (other, ["set", "far", "down"], ("linkDown", "up", "down")),
        (other, ["set", "far", "up"], ("linkUp", "up", "up")),
        (router, ["set", "late", "down"], ("linkDown", "down", "down")),
    ]
    for count, (where, change, expected) in enumerate(changes):
        where.ip("link", *change)
        (trap,) = wait_for(lambda count=count: receiver.traps()[count:], expected[0])
        assert (trap.kind, trap.admin, trap.oper) == expected
        assert (trap.interface, trap.index) == ("late", 1)
    (late,) = json.loads(router.ip("-4", "-json", "address", "show", "late"))
    assert late["addr_info"][0]["local"] == "10.0.1.1"


def test_forwarding_is_set_where_it_is_configured_and_missed_where_it_is_not(network):
    network.build([Ebb, Router], [(1, 2), (1, 2)])
    router = network[1]
    run(*router.wrapper, "sh", "-c", "echo 0 > /proc/sys/net/ipv4/ip_forward")
    config = json.loads((ROOT / "examples/router.json").read_text())
    del config["ietf-interfaces:interfaces"]["interface"][2]["ietf-ip:ipv4"]
    router.launch(config)
    wait_for(lambda: "forwarding is off on eth2" in router.daemon.output(), "the warning")
    assert "forwarding is off on eth1" not in router.daemon.output()


def test_by_default_it_listens_on_the_loopback_only_and_keeps_its_secrets(network):
    network.build([Ebb], [])
    router = network[1]
    router.launch({})
    sockets = router.spawn("ss", "ss", "--listening", "--tcp", "--udp", "--numeric", "--no-header")
    sockets.process.wait(10)
    addresses = sorted(line.split()[4] for line in sockets.output().splitlines())
    assert addresses == ["127.0.0.1:830", "127.0.0.1:9339"]
    for name in ["password", "key.pem", "ssh_host_ed25519_key", "ebb.db", "ebb.sock"]:
        assert (router.directory / name).stat().st_mode & 0o777 == 0o600
    assert (router.directory / "password").read_text().strip() not in router.daemon.output()
    router.daemon.stop()
    assert router.daemon.process.returncode == 0
