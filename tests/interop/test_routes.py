"""ebb's routes are those that FRR computes in the same place."""

import itertools
import json

import pytest

from harness.routers import Bird, Ebb, Frr, Ospf


def metrics_of_ebb(router):
    routes = json.loads(router.ebb("show", "routes", "--json").stdout)["ospf"]
    return {route["prefix"]: route["metric"] for route in routes}


def metrics_of_frr(router):
    shown = [
        router.show(f"show {it} json", "zebra") for it in ["ip route ospf", "ipv6 route ospf6"]
    ]
    routes = [route for table in shown for found in json.loads(table).values() for route in found]
    return {route["prefix"]: route["metric"] for route in routes if route.get("selected")}


def compare_with_frr(network, number):
    """Gives every router's next hops, with ebb there and with FRR."""
    router = network[number]
    tables, metrics = (
        [{it: network[it].next_hops() for it in network.routers}],
        metrics_of_ebb(router),
    )
    print(router.ebb("show", "neighbors").stdout, router.ebb("show", "routes").stdout)
    router.replace_with(Frr)
    network.converge()
    tables.append({it: network[it].next_hops() for it in network.routers})
    assert tables[0][number] == tables[1][number]
    assert metrics == metrics_of_frr(router)
    return tables


def adjacencies(router):
    neighbors = json.loads(router.ebb("show", "neighbors", "--json").stdout)["ospf"]
    return [neighbor["state"] for neighbor in neighbors]


def test_links_and_a_lan_with_frr_and_bird(network):
    links = [(1, 4), (1, 5), (2, 4), (3, 5)]
    network.build([Ebb, Frr, Bird, Frr, Bird], links, versions=[2, 3])
    network.add_lan([1, 2, 3], Ospf("broadcast"))
    # Not for IPv6: FRR's OSPFv3 keeps next hops of unequal cost to a prefix that several offer.
    for number in [2, 3, 4, 5]:
        network[number].ip("address", "add", "192.0.2.99", "dev", "lo")
    # A prefix of the LAN in which router 1 has no address.
    network[3].ip("address", "add", "2001:db8:2::3/64", "dev", "eth2")
    network.start()
    assert adjacencies(network[1]) == ["full"] * 8
    assert network[1].routes()["192.0.2.99"] == ["eth1", "eth2", "eth3", "eth3"]
    assert network[1].ip("-6", "route", "show", "2001:db8:2::/64").split()[1:3] == ["dev", "eth3"]
    with_ebb, with_frr = compare_with_frr(network, 1)
    assert with_ebb == with_frr


def test_a_signed_link_and_lan_with_frr(network):
    """FRR 8.4 has only MD5 for OSPFv2. Its OSPFv3 digests differ from BIRD's and the RFC's."""
    signed = {"digests": {2: "md5", 3: "hmac-sha-256"}, "has_frr": True}
    network.build([Ebb, Frr, Frr], [(1, 2, Ospf(**signed))], versions=[2, 3])
    network.add_lan([1, 2, 3], Ospf("broadcast", **signed)).start()
    assert adjacencies(network[1]) == ["full"] * 6
    with_ebb, with_frr = compare_with_frr(network, 1)
    assert with_ebb == with_frr


def test_every_digest_on_links_and_a_lan_with_bird(network):
    algorithms = [f"hmac-sha-{bits}" for bits in [1, 256, 384, 512]]
    links = [(1, 2, Ospf(digests={2: it, 3: it})) for it in algorithms]
    network.build([Ebb, Bird], links, versions=[2, 3])
    network.add_lan([1, 2], Ospf("broadcast", digests={2: "md5", 3: "hmac-sha-256"})).start()
    assert adjacencies(network[1]) == ["full"] * 10
    assert [len(network[1].routes()[it]) for it in network[2].loopbacks] == [5, 5]


@pytest.mark.parametrize("place", [1, 4])
def test_three_areas_and_externals(network, place):
    """1 and 2 are border routers. Area 1 has 4 and 5, and area 2 is an NSSA with 6."""
    network.area_types[2] = "nssa"
    one, two = Ospf(area=1), Ospf(area=2)
    # There are no equal paths to a loopback in another area, of which FRR's OSPFv3 may drop one.
    links = [(1, 2), (1, 3), (1, 4, one), (2, 4, one), (4, 5, one), (1, 6, two)]
    kinds = [Frr, Bird, Frr, Frr, Frr, Frr]
    kinds[place - 1] = Ebb
    network.build(kinds, links, versions=[2, 3])
    for number, area in [(4, 1), (5, 1), (6, 2)]:
        network[number].ospf["lo"].area = area
    # FRR ignores its own summary of a prefix that has the LA bit, as BIRD's loopback does.
    network.excused.add((6, "2001:db8::2"))
    # FRR's OSPFv3 does not always translate, so the NSSA has externals only where ebb does that.
    boundary_routers = [3, 4, 5, 6] if place == 1 else [3, 4, 5]
    for number in boundary_routers:
        network[number].add_outside()
    network.start()
    with_ebb, with_frr = compare_with_frr(network, place)
    for it in boundary_routers[1:]:
        assert {f"203.0.{it}.0/24", f"2001:db8:9:{it}::/64"} <= with_ebb[3].keys()
    # What ebb advertises gives the others the same ways as what FRR does.
    for tables, it in itertools.product([with_ebb, with_frr], [2, 3, 5]):
        tables[it].pop("2001:db8:9:6::/64", None)
    assert [with_ebb[it] for it in [2, 3, 5]] == [with_frr[it] for it in [2, 3, 5]]
