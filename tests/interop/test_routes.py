"""ebb's routes are those that FRR computes in the same place."""

import itertools
import json

import pytest

from harness.routers import Bird, Ebb, Frr, Isis, Ospf


def metrics_of_ebb(router):
    if router.igp is Isis:
        routes = router.isis("local-rib")["route"]
    else:
        routes = json.loads(router.ebb("show", "routes", "--json").stdout)["ospf"]
    return {route["prefix"]: route["metric"] for route in routes}


def metrics_of_frr(router):
    protocols = (
        {"ip": "isis", "ipv6": "isis"} if router.igp is Isis else {"ip": "ospf", "ipv6": "ospf6"}
    )
    shown = [router.show(f"show {ip} route {it} json", "zebra") for ip, it in protocols.items()]
    routes = [route for table in shown for found in json.loads(table).values() for route in found]
    return {route["prefix"]: route["metric"] for route in routes if route.get("selected")}


def compare_with_frr(network, *numbers):
    """Gives every router's next hops, with ebb there and with FRR."""
    routers = [network[number] for number in numbers]
    tables = [{it: network[it].next_hops() for it in network.routers}]
    metrics = [metrics_of_ebb(router) for router in routers]
    for router in routers:
        print(router.ebb("show", "neighbors").stdout, router.ebb("show", "routes").stdout)
        router.replace_with(Frr)
    network.converge()
    tables.append({it: network[it].next_hops() for it in network.routers})
    for router, ours in zip(routers, metrics, strict=True):
        assert tables[0][router.number] == tables[1][router.number]
        assert ours == metrics_of_frr(router)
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
        network[number].ports["lo"].area = area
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


def test_isis_on_signed_links_and_lans_with_lsps_in_fragments(network):
    """ebb is the Designated IS of the first LAN, and router 3 of the second."""
    link, lan = Isis(digest="hmac-md5"), Isis("broadcast", digest="hmac-md5")
    dear = Isis(digest="hmac-md5", metric=100_000)
    links = [(1, 2, link), (1, 5, dear), (4, 5, dear)]
    network.build([Ebb, Frr, Frr, Frr, Frr], links, versions=[2, 3], igp=Isis)
    network.add_lan([1, 2, 3], lan).add_lan([1, 3, 4], lan)
    ebb, frr = network[1], network[5]
    ebb.ports["eth3"].priority = network[3].ports["eth2"].priority = 99
    for router in network.routers.values():
        router.isis_digests = {1: "hmac-md5", 2: "hmac-md5"}
    for number in [2, 4]:
        network[number].change_loopback("add", ["192.0.2.99", "2001:db8::99"])
    many = {
        it: [
            f"{start}{host}"
            for start in [f"198.18.{it}.", f"2001:db8:{it}0::"]
            for host in range(1, 101)
        ]
        for it in [1, 5]
    }
    for number, addresses in many.items():
        network[number].change_loopback("add", addresses)
    network.start()

    neighbors = {"eth1": ["r2"], "eth2": ["r5"], "eth3": ["r2", "r3"], "eth4": ["r3", "r4"]}
    assert ebb.isis_adjacencies() == [
        (port, level, name) for port in neighbors for level in (1, 2) for name in neighbors[port]
    ]
    assert [ebb.is_dis("eth3"), ebb.is_dis("eth4")] == [[True, True], [False, False]]
    assert ebb.routes()["2001:db8::99"] == ["eth1", "eth3", "eth4"]
    assert set(many[5]) <= ebb.routes().keys() and set(many[1]) <= frr.routes().keys()
    assert {(1, "r1.00-02"), (1, "r5.00-02")} <= frr.isis_lsps().keys()
    ours = {
        (it["level"], it["sequence"], it["checksum"])
        for it in ebb.isis("database")["lsp"]
        if it["remaining-lifetime"]
    }
    assert ours == {(level, *lsp[:2]) for (level, _), lsp in frr.isis_lsps().items()}
    with_ebb, with_frr = compare_with_frr(network, 1)
    assert with_ebb == with_frr


def test_isis_in_two_levels(network):
    """1 and 2 attach an area with 4 and 5 to another with 3. Their short way is through 3."""
    short = Isis(metric=3)
    links = [(1, 3, short), (2, 3, short), (1, 4), (2, 4), (1, 5), (4, 5)]
    network.build([Ebb, Frr, Frr, Ebb, Frr], links, versions=[2, 3], igp=Isis)
    network[3].isis_area, network[3].isis_level = "49.0002", "level-2"
    network[1].isis_attached = network[2].isis_attached = True
    inside = [network[4], network[5]]
    for router in inside:
        router.isis_level = "level-1"
        network.excused |= {(router.number, it) for it in network[3].loopbacks}
    network.start()
    assert network[1].isis_adjacencies() == [
        ("eth1", 2, "r3"),
        ("eth2", 1, "r4"),
        ("eth3", 1, "r5"),
    ]
    for default in ["0.0.0.0/0", "::/0"]:
        assert [it.routes()[default] for it in inside] == [["eth1", "eth2"], ["eth1"]]
    assert [network[1].routes()[it] for it in network[2].loopbacks] == [["eth2"]] * 2

    # FRR 8.4 does not repeat its area's prefixes in level 2, as ebb does (RFC 1195 §3.2).
    leaked = [it for router in inside for it in router.loopbacks]
    metrics = {to.split("/")[0]: it for to, it in metrics_of_frr(network[3]).items()}
    assert [metrics[it] for it in leaked] == [13] * 4
    network.excused |= {(3, it) for it in leaked}
    with_ebb, with_frr = compare_with_frr(network, 1, 4)
    assert [with_ebb[it] for it in [2, 5]] == [with_frr[it] for it in [2, 5]]
