"""LDP beside ebb and FRR's ldpd, over real TCP and with the kernel switching the labels."""

import json
import time

import pytest

from harness import uml
from harness.processes import run, wait_for
from harness.routers import Ebb, Frr

PROTOCOLS = "/routing/control-plane-protocols/control-plane-protocol"
LDP = f"{PROTOCOLS}[type=mpls-ldp][name=main]/mpls-ldp"
OSPF = f"{PROTOCOLS}[type=ospfv2][name=main]/ospf"
KEY = "open-sesame"
FLOWS = 16


def with_key(kind, key, peer):
    if kind is Ebb:
        return {"peers": {"authentication": {"key": key}}} if key else {}
    return f" neighbor {peer.id} password {key}" if key else ""


def peers(router):
    return {peer["lsr-id"]: peer for peer in router.status()["ldp-peers"]}


def await_labels(router, count):
    def has_them():
        found = [peer["all-labels-received"] for peer in peers(router).values()]
        return found == [True] * count

    wait_for(has_them, "every peer's labels", timeout=60)


def frr_neighbors(router):
    return json.loads(router.show("show mpls ldp neighbor json", "ldpd") or "{}").get(
        "neighbors", []
    )


@pytest.mark.parametrize("key", [None, KEY])
def test_sessions_with_frr_form_from_either_end_and_labels_go_both_ways(network, key):
    """Of a line of three, ebb is the middle one. It connects to 1, and 3 connects to it."""
    network.build([Frr, Ebb, Frr], [(1, 2), (2, 3)])
    for router in network.routers.values():
        router.ldp = with_key(type(router), key, network[2])
    network.start()
    await_labels(network[2], 2)
    seen = [
        (it["session-role"], it["signed"], it["ttl-checked"]) for it in peers(network[2]).values()
    ]
    assert seen == [("active", bool(key), True), ("passive", bool(key), True)]

    with network[2].grpc() as raw:
        ours = {entry["fec"]: entry for entry in raw.get(f"{LDP}/bindings")["fec-label"]}
    for frr in [network[1], network[3]]:
        assert [it["state"] for it in frr_neighbors(frr)] == ["OPERATIONAL"]
        detail = frr.show("show mpls ldp neighbor detail", "ldpd")
        assert ("TCP MD5 Signature" in detail) == bool(key)
        theirs = json.loads(frr.show("show mpls ldp binding json", "ldpd"))["bindings"]
        assert {entry["prefix"] for entry in theirs} == set(ours) and len(ours) == 5
        for entry in theirs:
            received = {it["lsr-id"]: it["label"] for it in ours[entry["prefix"]]["peer"]}
            labels = [
                entry[side].replace("imp-null", "3") for side in ["localLabel", "remoteLabel"]
            ]
            assert labels == [str(received[frr.id]), str(ours[entry["prefix"]]["label"])]


@pytest.mark.parametrize("other", [Ebb, Frr])
def test_no_session_forms_until_the_keys_agree(network, other):
    network.build([other, Ebb, other], [(1, 2), (2, 3)])
    for number, key in [(1, KEY), (2, "another"), (3, KEY)]:
        network[number].ldp = with_key(type(network[number]), key, network[2])
        network[number].start()
    wait_for(lambda: "check the route, the key" in network[2].ebb("status").stdout, "a failure")
    assert [it["sessions-established"] for it in peers(network[2]).values()] == [0, 0]
    assert "eth1 has no labels from an LDP neighbor" in network[2].ebb("status").stdout
    with network[2].grpc() as raw:
        raw.set({f"{LDP}/peers/authentication/key": KEY})
        await_labels(network[2], 2)

        raw.set(delete=[LDP.removesuffix("/mpls-ldp")])
    wait_for(lambda: "235" not in network[2].ip("rule"), "the rules to go")
    assert "table 235" not in network[2].ip("route", "show", "table", "all")


def add_flows(network, *numbers):
    """Enough pairs of addresses for the kernel to spread them over parallel links."""
    flows = {number: [f"198.18.{number}.{host + 1}" for host in range(FLOWS)] for number in numbers}
    for number, addresses in flows.items():
        network[number].change_loopback("add", addresses)
    return {number: ",".join(addresses) for number, addresses in flows.items()}


def loads(router, *links):
    """For each link: whether it carries labelled packets in and out, and IP in and out."""

    def counts(link):
        show = ["-json", "stats", "show", "dev", link, "group"]
        total = json.loads(router.ip(*show, "link"))[0]["stats64"]
        mpls = json.loads(router.ip(*show, "afstats", "subgroup", "mpls"))[0]["mpls_stats"]
        labelled = [mpls[way]["packets"] for way in ["rx", "tx"]]
        return [
            *labelled,
            total["rx"]["packets"] - labelled[0],
            total["tx"]["packets"] - labelled[1],
        ]

    before = [counts(link) for link in links]
    time.sleep(2)
    pairs = [
        zip(early, counts(link), strict=True) for early, link in zip(before, links, strict=True)
    ]
    # The protocols' own packets are IP.
    return [
        tuple(
            late - early > floor for (early, late), floor in zip(pair, [0, 0, 30, 30], strict=True)
        )
        for pair in pairs
    ]


def accepts_labels(router, link):
    return run(*router.wrapper, "cat", f"/proc/sys/net/mpls/conf/{link}/input").stdout == "1\n"


def sequence_numbers(router):
    with router.grpc() as raw:
        database = raw.get(f"{OSPF}/areas/area[area-id=0.0.0.0]/database")
    return [lsa["seq-num"] for lsa in database["lsa"]]


EVERYTHING, ONLY_IP = (True,) * 4, (False, False, True, True)


@pytest.mark.parametrize("other", [Ebb, Frr])
@uml.with_mpls
def test_labels_leave_one_of_two_links_without_loss_and_ip_stays(network, other):
    """Routers 2 and 3 have two links. On those, 1 and 4 talk with labels, and 2 and 3 without."""
    network.build([Ebb, Ebb, other, Ebb], [(1, 2), (2, 3), (2, 3), (3, 4)])
    for router in network.routers.values():
        router.ldp = with_key(type(router), KEY if other is Frr else None, network[2])
    if other is Frr:
        network[3].ldp += f"\n neighbor {network[4].id} password {KEY}"
    flows, ebb = add_flows(network, 1, 2, 3, 4), network[2]
    network.start()
    for number, count in [(1, 1), (2, 2), (4, 1)]:
        await_labels(network[number], count)
    network.converge()
    before = sequence_numbers(ebb), peers(ebb)[network[3].id]["up-since"]

    with network.probes(1, 4, flows, 200) as lost, network.probes(2, 3, flows, 200) as lost_ip:
        assert loads(ebb, "eth2", "eth3") == [EVERYTHING] * 2
        print(ebb.ebb("drain", "eth2", "--protocol", "ldp").stdout)
        (ending,) = ebb.status()["requests"][0]["state"]["adjacency"]
        # On a busy host the acknowledgement may come only after the second request.
        assert ending["ended-by"] == ("acknowledgement" if other is Ebb else "timer")
        assert ending["requests-sent"] in ([1, 2] if other is Ebb else [2])
        assert loads(ebb, "eth2", "eth3") == [ONLY_IP, EVERYTHING]
        assert [accepts_labels(ebb, link) for link in ["eth2", "eth3"]] == [False, True]
        print(ebb.ebb("restore", "eth2").stdout)
        wait_for(lambda: loads(ebb, "eth2", "eth3") == [EVERYTHING] * 2, "labels to return")
    assert (lost, lost_ip) == ([0, 0], [0, 0])
    assert (sequence_numbers(ebb), peers(ebb)[network[3].id]["up-since"]) == before
    assert len(before[0]) >= 4

    # The control: labelled probes are lost when LDP is just taken off the link.
    with network.probes(1, 4, flows, 200) as lost, ebb.grpc() as raw:
        raw.set(delete=[f"{LDP}/discovery/interfaces/interface[name=eth2]"])
        time.sleep(5)
    assert sum(lost) > 0


@uml.with_mpls
def test_two_routers_with_the_explicit_null_lose_nothing_in_either_kind_of_drain(network):
    network.build([Ebb, Ebb], [(1, 2), (1, 2)])
    network[1].ldp = network[2].ldp = {"global": {"explicit-null": True}}
    flows, ebb = add_flows(network, 1, 2), network[1]
    network.start()
    await_labels(ebb, 1)

    def labelled():
        return [load[:2] == (True, True) for load in loads(ebb, "eth1", "eth2")]

    with network.probes(1, 2, flows, 200) as lost:
        for command in [["drain", "eth1", "--protocol", "ldp"], ["shutdown", "eth2"]]:
            wait_for(lambda: labelled() == [True, True], "labels on both links")
            print(ebb.ebb(*command).stdout)
            assert labelled() == [link != command[1] for link in ["eth1", "eth2"]]
            print(ebb.ebb("restore", command[1]).stdout)
        wait_for(lambda: labelled() == [True, True], "labels on both links")
    assert lost == [0, 0]
    assert peers(ebb)[network[2].id]["sessions-established"] == 1
