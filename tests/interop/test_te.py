"""Our TE links and RSVP messages, as other makes of router have them."""

import os
import re
import sys
from pathlib import Path

import pytest

from harness.processes import run, wait_for
from harness.routers import Ebb, Frr, Router

REPLAY = """
import socket, sys
wire = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
wire.sendto(bytes.fromhex(sys.argv[1]), ("eth1", 0x0800, 0, 0, bytes.fromhex(sys.argv[2])))
"""


def test_frrs_te_database_has_our_links_and_their_drained_values(network):
    network.build([Frr, Ebb, Ebb], [(1, 2), (2, 3), (2, 3)])
    network[2].rsvp, network[3].rsvp = {}, {}
    network.start({1: f" mpls-te on\n mpls-te router-address {network[1].id}\n"})

    def seen(address):
        text = network[1].show(f"show ip ospf mpls-te database edge {address} verbose")
        metric = re.search(r"TE Metric: (\d+)", text)
        unreserved = {float(value) for value in re.findall(r"\[\d\]: (\S+) \(Bytes/sec\)", text)}
        return metric and (int(metric[1]), unreserved)

    normal, near, far, other = (10, {125e6}), "10.0.2.1", "10.0.2.2", "10.0.3.1"
    assert [seen(near), seen(far), seen(other)] == [normal] * 3
    network[2].ebb("drain", "eth2")
    wait_for(lambda: seen(far) == (0xFFFFFFFF, {125e6}), "the far end's metric")
    assert [seen(near), seen(other)] == [(0xFFFFFFFF, {0}), normal]
    network[2].ebb("restore", "eth2")
    wait_for(lambda: [seen(near), seen(far)] == [normal] * 2, "the normal values")


NEEDS_CAPTURES = pytest.mark.skipif("EBB_CAPTURES" not in os.environ, reason="needs EBB_CAPTURES")


def capture(name):
    return Path(os.environ["EBB_CAPTURES"]) / f"rsvp-te-{name}.pcap"


def fields(file, kind, *names):
    """Of the first message of one type."""
    options = [word for name in names for word in ("-e", name)]
    command = ["tshark", "-r", file, "-Y", f"rsvp.msg == {kind}", "-T", "fields", *options]
    return run(*command, check=False).stdout.splitlines()[:1]


def replay(network, name, vendors, ours, answer):
    """Sends ebb a vendor's packet. It gives a capture of both that and the answer."""
    vendor, ebb = network.build([Router, Ebb], [(1, 2)]).routers.values()
    for router, address in [(vendor, vendors), (ebb, ours[0])]:
        router.ip("address", "flush", "dev", "eth1")
        router.ip("address", "add", f"{address}/24", "dev", "eth1")
    for address in ours[1:]:
        ebb.ip("address", "add", address, "dev", "lo")
    ebb.rsvp = {}
    ebb.start()

    heard = vendor.directory / "heard.pcap"
    dumpcap = vendor.spawn("dumpcap", "dumpcap", "-i", "eth1", "-f", "ip proto 46", "-w", heard)
    dumpcap.wait_for(lambda: "File:" in dumpcap.output(), "the capture to begin")
    # After the headers of the file, of the record and of Ethernet.
    packet = capture(name).read_bytes()[24 + 16 + 14 :]
    mac = re.search(r"link/ether (\S+)", ebb.ip("link", "show", "eth1"))[1].replace(":", "")
    run(*vendor.wrapper, sys.executable, "-c", REPLAY, packet.hex(), mac)
    wait_for(lambda: fields(heard, answer, "ip.dst"), "the answer")
    return heard


@NEEDS_CAPTURES
def test_a_vendors_path_gets_a_resv_like_the_vendors_own(network):
    # The Path is as it left its head end, so the tail has the address of every hop.
    hops = ["192.168.12.2", "192.168.23.2", "192.168.23.3", "3.3.3.3"]
    heard = replay(network, "path", "192.168.12.1", hops, answer=2)
    shape = ["ip.src", "ip.dst", "rsvp.object", "rsvp.ctype", "rsvp.style.style"]
    assert fields(heard, 2, *shape) == fields(capture("resv"), 2, *shape)
    lsp = ["session.ip", "session.tunnel_id", "sender.ip", "sender.lsp_id", "hop.logical_interface"]
    lsp = [f"rsvp.{name}" for name in lsp]
    assert fields(heard, 2, *lsp) == fields(heard, 1, *lsp)
    rate = fields(heard, 1, "rsvp.tspec.token_bucket_rate")
    assert fields(heard, 2, "rsvp.flowspec.token_bucket_rate") == rate
    assert fields(heard, 2, "rsvp.label.label", "_ws.expert") == ["3\t"]
    assert fields(heard, 2, "rsvp.maximum_packet_size") == ["1500"]


@NEEDS_CAPTURES
def test_a_vendors_resv_for_no_path_gets_a_resv_err(network):
    heard = replay(network, "resv", "192.168.12.2", ["192.168.12.1"], answer=4)
    assert fields(heard, 4, "rsvp.error.error_code", "_ws.expert") == ["3\t"]


def test_a_message_that_is_too_long_for_its_link_goes_in_fragments(network):
    head, tail = network.build([Ebb, Ebb], [(1, 2)]).routers.values()
    for router in (head, tail):
        router.ip("link", "set", "eth1", "mtu", "576")
        router.rsvp = {}
    # The hops after a loose one are passed on as they are, and all of these are the tail's.
    addresses = [f"198.51.100.{host}" for host in range(1, 61)]
    for address in addresses:
        tail.ip("address", "add", address, "dev", "lo")
    hops = [{"address": address, "loose": True} for address in [tail.id, *addresses]]
    tunnel = {"name": "t", "destination": tail.id, "hop": hops, "expand-loose-hops": False}
    head.rsvp = {"tunnels": {"tunnel": [tunnel]}}
    network.start()
    wait_for(lambda: head.tunnels()["t"]["status"] != "down", "the tunnel")
