"""What controllers get from ebb: BGP-LS to gobgpd, and PCEP to a mock, with tshark as the judge."""

import collections
import json
import re
import socket
import socketserver
import struct
import threading
import time

import pytest

from harness.lab import Lab
from harness.processes import Daemon, run, wait_for
from harness.tshark import FAULTY

PROTOCOLS = "/routing/control-plane-protocols/control-plane-protocol"
OPEN, KEEPALIVE, REQUEST, REPLY = 1, 2, 3, 4
RP, ERO, XRO = 2, 7, 17
MP_REACH, LINK_STATE = 14, 29


class Gobgpd(Daemon):
    def __init__(self, directory, peer_as):
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.api = f"unix://{directory}/gobgpd.sock"
        neighbor = {
            "config": {"neighbor-address": "127.0.0.1", "peer-as": peer_as},
            "transport": {"config": {"passive-mode": True}},
            "afi-safis": [{"config": {"afi-safi-name": "ls"}}],
        }
        own = {"as": 64500, "router-id": "192.0.2.99", "local-address-list": ["127.0.0.1"]}
        config = {"global": {"config": {**own, "port": self.port}}, "neighbors": [neighbor]}
        (file := directory / "gobgpd.json").write_text(json.dumps(config))
        options = ["-t", "json", "-f", file, "--api-hosts", self.api, "--pprof-disable"]
        options += ["--log-level", "debug"]
        super().__init__(directory / "gobgpd.log", "gobgpd", *options)
        self.wait_for(lambda: "Add a peer" in self.output(), "gobgpd")

    def counts(self):
        """Of nodes, links and prefixes. gobgp 3.10 can list them only as JSON."""
        shown = run("gobgp", "--target", self.api, "-j", "global", "rib", "-a", "ls").stdout
        kinds = collections.Counter(name.split()[2] for name in json.loads(shown))
        return [kinds[it] for it in ["NODE", "LINK", "PREFIXv4", "PREFIXv6"]]

    def links(self):
        """The attributes that each last had. Only its log has them."""
        links = {}
        for line in self.output().split("\n")[:-1]:
            attributes = {it["type"]: it for it in json.loads(line).get("attributes") or []}
            for nlri in attributes.get(MP_REACH, {}).get("value", []):
                if "LINK" in nlri["nlri"]:
                    links[nlri["nlri"]] = attributes[LINK_STATE]["link"]
        return links

    def drained(self, metric=65535):
        return sum(link["igp_metric"] == metric for link in self.links().values())


class Pce(socketserver.BaseRequestHandler):
    """Its server has `paths`: the hops for a request without exclusions, and for one with."""

    def send(self, kind, *objects):
        body = b"".join(struct.pack("!BBH", it, 0x12, 4 + len(data)) + data for it, data in objects)
        self.request.sendall(struct.pack("!BBH", 0x20, kind, 4 + len(body)) + body)

    def handle(self):
        stream = self.request.makefile("rb")
        self.send(OPEN, (1, bytes([0x20, 30, 120, 1])))
        while header := stream.read(4):
            body, objects = stream.read(int.from_bytes(header[2:]) - 4), {}
            while body:
                length = int.from_bytes(body[2:4])
                objects[body[0]], body = body[4:length], body[length:]
            if header[1] == OPEN:
                self.send(KEEPALIVE)
            elif header[1] == REQUEST:
                hops = self.server.paths[XRO in objects]
                route = b"".join(b"\x01\x08" + socket.inet_aton(it) + b"\x20\0" for it in hops)
                self.send(REPLY, (RP, objects[RP]), (ERO, route))


@pytest.fixture
def lab(tmp_path):
    options = ["--protocols", "ospfv2,ospfv3,rsvp-te", "--pcap", tmp_path / "lab.pcap"]
    with Lab(tmp_path, *options) as lab:
        yield lab


def protocol(name):
    return f"{PROTOCOLS}[type=ebb-{name}:{name}][name=main]/{name}"


def packets(lab, port, dissector, condition, *fields):
    """The values of these fields in each packet that meets the condition."""
    command = ["tshark", "-r", lab.directory.parent / "lab.pcap", "-Y", condition, "-T", "fields"]
    command += ["-d", f"tcp.port=={port},{dissector}", *(f"-e{it}" for it in fields)]
    return [line.split("\t") for line in run(*command).stdout.splitlines()]


@pytest.mark.parametrize("own_as", [64500, 4200000000])
def test_gobgpd_lists_the_topology_and_a_drained_link_has_tlv_1121(lab, tmp_path, own_as):
    # For each version: five routers, five links both ways, and their prefixes.
    whole = [10, 20, 15, 5]
    with Gobgpd(tmp_path, own_as) as gobgpd, lab.grpc("r1") as raw:
        peer = {"address": "127.0.0.1", "port": gobgpd.port, "peer-as": 64500}
        raw.set({protocol("bgp-ls"): {"as": own_as, "peer": [peer]}})
        gobgpd.wait_for(lambda: gobgpd.counts() == whole, "the topology")
        link = next(it for name, it in gobgpd.links().items() if "10.0.0.5->" in name)
        assert (link["igp_metric"], link["bandwidth"]) == (10, 1.25e9)

        drained_at = time.time()
        lab.ebb("r2", "drain", "eth2")
        gobgpd.wait_for(lambda: gobgpd.drained() == 4, "both ends in both versions")
        restored_at = time.time()
        lab.ebb("r2", "restore", "eth2")
        gobgpd.wait_for(lambda: gobgpd.drained() == 0, "the restore")
        assert gobgpd.counts() == whole
        assert re.search("127.0.0.1 +bgp-ls +established", lab.ebb("r1", "status").stdout)
        assert not re.search('"level":"(warn|error)', gobgpd.output())
    lab.stop()

    def remarks(condition):
        found = packets(lab, gobgpd.port, "bgp", f"bgp && {condition}", "_ws.expert.message")
        return collections.Counter(it for (line,) in found for it in line.split(",") if it)

    # gobgp does not show a TLV that it does not know. tshark has only its number.
    tlv = "Unknown BGP-LS Attribute TLV Code (1121)!"
    assert remarks(f"frame.time_epoch < {drained_at}")[tlv] == 0
    assert remarks(f"frame.time_epoch < {restored_at}")[tlv] >= 2
    assert remarks(f"frame.time_epoch > {restored_at}")[tlv] == 0
    # Version 4.0 knows neither the R and V flags of an OSPFv3 node, nor an End-of-RIB (RFC 4724).
    flags, end_of_rib = "Reserved flag bits are not set to zero (12).", 6
    assert remarks(f"!(bgp.update.path_attributes.length == {end_of_rib})").keys() <= {tlv, flags}
    last = packets(lab, gobgpd.port, "bgp", "_ws.malformed", "bgp.update.path_attributes.length")
    assert [int(it.split(",")[-1]) for (it,) in last] in ([], [end_of_rib])


def test_gobgpd_lists_the_topology_of_isis_and_tshark_decodes_it(tmp_path):
    options = ["--protocols", "isis,rsvp-te", "--ipv6", "--pcap", tmp_path / "lab.pcap"]
    with Lab(tmp_path, *options) as lab, Gobgpd(tmp_path, 64500) as gobgpd, lab.grpc("r1") as raw:
        peer = {"address": "127.0.0.1", "port": gobgpd.port, "peer-as": 64500}
        raw.set({protocol("bgp-ls"): {"as": 64500, "peer": [peer]}})
        gobgpd.wait_for(lambda: gobgpd.counts() == [5, 10, 15, 5], "the topology")
        lab.ebb("r2", "drain", "eth2")
        gobgpd.wait_for(lambda: gobgpd.drained(0xFFFFFE) == 2, "both ends")
        assert not re.search('"level":"(warn|error)', gobgpd.output())
    names = packets(lab, gobgpd.port, "bgp", "bgp.ls.tlv.node_name", "bgp.ls.tlv.node_name_value")
    assert set(",".join(it for (it,) in names).split(",")) == {"r1", "r2", "r3", "r4", "r5"}


def test_a_pce_is_asked_for_a_path_without_the_link_and_tshark_decodes_it(lab):
    with socketserver.TCPServer(("127.0.0.1", 0), Pce) as server, lab.grpc("r1") as raw:
        server.paths = [["10.0.0.2", "10.0.0.6", "10.0.0.10"]]
        server.paths.append(["10.0.0.2", "10.0.0.14", "10.0.0.18", "10.0.0.10"])
        threading.Thread(target=server.handle_request, daemon=True).start()
        port = server.server_address[1]
        raw.set({protocol("pcep"): {"pce": [{"address": "127.0.0.1", "port": port}]}})
        wait_for(lambda: raw.get(protocol("pcep"))["pce"][0]["session-state"] == "up", "PCEP")

        lab.ebb("r2", "shutdown", "eth2")
        tunnel = raw.get(f"{protocol('rsvp-te')}/tunnels/tunnel[name=to-4]/state")
        assert tunnel["computed-by"] == "pce"
        assert lab.probes()["lost"] == 0
        raw.set(delete=[protocol("pcep").removesuffix("/pcep")])
        time.sleep(0.5)
    lab.stop()

    kinds = {
        it for (found,) in packets(lab, port, "pcep", "pcep", "pcep.msg") for it in found.split(",")
    }
    assert kinds == set("12347")
    asked = "pcep.obj.xro && pcep.obj.end_point.destination_ipv4_address == 192.0.2.4"
    assert "10.0.0.5" in packets(lab, port, "pcep", asked, "pcep.subobj.ipv4.ipv4")[0][0].split(",")
    assert packets(lab, port, "pcep", FAULTY, "frame.number", "_ws.expert.message") == []
