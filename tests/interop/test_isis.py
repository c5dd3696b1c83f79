"""Our IS-IS PDUs, as FRR and tshark read them. Routes and loss are tested beside OSPF's."""

import re

from harness.processes import run, wait_for
from harness.routers import SECRET, Ebb, Frr, Isis
from harness.tshark import FAULTY

MD5, SHA = "hmac-md5", "hmac-sha-256"
GOOD = "1"
PURGE = "isis.lsp.remaining_life == 0"
PDU_TYPES = {
    "level 1 LAN Hello": 15,
    "level 2 LAN Hello": 16,
    "point-to-point Hello": 17,
    "level 1 LSP": 18,
    "level 2 LSP": 20,
    "level 1 CSNP": 24,
    "level 2 CSNP": 25,
    "level 1 PSNP": 26,
    "level 2 PSNP": 27,
}


def test_frr_shows_our_name_and_te_values_and_tshark_decodes_every_pdu(network):
    """FRR is in level 1 alone, so that level 2 can have a digest that it lacks."""
    links = [(1, 2, Isis(digest=MD5)), (2, 3, Isis(digest=SHA)), (2, 3)]
    network.build([Frr, Ebb, Ebb], links, versions=[2, 3], igp=Isis)
    network.add_lan([2, 3], Isis("broadcast", digest=SHA, metric=20))
    frr, ebb, far = network.routers.values()
    frr.isis_level, frr.isis_digests = "level-1", {1: MD5}
    ebb.isis_digests = far.isis_digests = {1: MD5, 2: SHA}
    ebb.ports["eth4"].priority = 99
    # FRR's TE database takes a LAN's LSP for that of its Designated IS, and so loses the real one.
    network.set_bridge(0, "down")
    ebb.rsvp, far.rsvp = {}, {}
    capture = ebb.directory / "isis.pcapng"
    ports = [word for name in ebb.interfaces for word in ("-i", name)]
    dumpcap = ebb.spawn("dumpcap", "dumpcap", "-f", "isis", *ports, "-w", capture)
    dumpcap.wait_for(lambda: "File:" in dumpcap.output(), "the capture to begin")
    network.start({1: f"mpls-te on\nmpls-te router-address {frr.id}\n"})

    assert re.search(r"r2 +eth1 +\d +Up", frr.show("show isis neighbor", "isisd"))
    vertex = frr.show(f"show isis mpls-te database vertex {ebb.system_id}", "isisd")
    assert re.search(rf"r2\s+Router Id: {ebb.id}", vertex), vertex

    def seen(address):
        text = frr.show(f"show isis mpls-te database edge {address} detail", "isisd")
        metrics = re.search(r"\tMetric: (\d+).*TE Metric: (\d+)", text, re.DOTALL)
        unreserved = {float(value) for value in re.findall(r"\[\d\]: (\S+) \(Bytes/sec\)", text)}
        return metrics and (int(metrics[1]), int(metrics[2]), unreserved)

    normal, ours, theirs, other = (10, 10, {125e6}), "10.0.2.1", "10.0.2.2", "10.0.3.1"
    assert [seen(ours), seen(theirs), seen(other)] == [normal] * 3
    ebb.ebb("drain", "eth2")
    # A reverse metric without the U bit raises neither metric above this (RFC 8500 §3.1).
    wait_for(lambda: seen(theirs) == (0xFFFFFE, 0xFFFFFE, {125e6}), "the far end's metrics")
    assert [seen(ours), seen(other)] == [(0xFFFFFE, 0xFFFFFF, {0}), normal]
    ebb.ebb("restore", "eth2")
    wait_for(lambda: [seen(ours), seen(theirs)] == [normal] * 2, "the normal values")

    # The Designated IS purges the LAN's LSP once it has resigned.
    network.set_bridge(0, "up")
    wait_for(lambda: (1, "r2.01-00") in frr.isis_lsps(), "the LAN's LSP")
    ebb.ebb("drain", "eth4", "--no-wait")
    wait_for(lambda: (1, "r2.01-00") not in frr.isis_lsps(), "FRR to accept the purge")
    dumpcap.wait_for(lambda: tshark(capture, ebb, PURGE, check=False), "the capture to have it")
    dumpcap.stop()
    check_capture(capture, ebb)


def tshark(file, router, condition, *options, check=True):
    """Of what the router sent."""
    sent = " || ".join(f"eth.src == {router.mac(name)}" for name in router.interfaces)
    return run("tshark", "-r", file, "-Y", f"({sent}) && {condition}", *options, check=check).stdout


def check_capture(file, router):
    def values(field, condition="isis"):
        return set(re.findall(r"[^,\s]+", tshark(file, router, condition, "-Tfields", "-e", field)))

    assert tshark(file, router, FAULTY, "-V") == ""
    assert values("isis.type") == {str(it) for it in PDU_TYPES.values()}
    assert values("isis.lsp.checksum.status", "isis.lsp.remaining_life > 0") == {GOOD}
    assert values("isis.lsp.hostname") == {"r1", "r2", "r3"}
    te_metrics = values("isis.lsp.ext_is_reachability.traffic_engineering_default_metric")
    assert {"10", str(0xFFFFFF)} <= te_metrics
    assert values("isis.hello.reverse_metric.metric")
    for pdu in ["hello", "lsp", "csnp", "psnp"]:
        details = tshark(file, router, f"isis.{pdu}", "-V")
        assert "hmac-md5 (54)" in details and "CRYPTO_AUTH hmac-sha256 (3)" in details, pdu


def test_a_wrong_key_is_counted_and_shown_until_it_is_put_right(network):
    """Router 2 has the wrong key for Hellos, and router 3 for LSPs and SNPs."""
    network.build([Ebb, Frr, Frr], [(1, it, Isis(digest=MD5)) for it in (2, 3)], igp=Isis)
    ebb = network[1]
    for router in network.routers.values():
        router.isis_level, router.isis_digests = "level-1", {1: MD5}
    password = "area-password md5 {} authenticate snp validate".format
    network[2].ports["eth1"].secret = "another"
    ebb.start()
    network[2].start()
    network[3].start(password("another") + "\n")

    def mismatches():
        return [ebb.isis_port(name).get("mismatch") for name in ebb.interfaces]

    def counts(leaf):
        return [int(ebb.isis_port(name)["statistics"][leaf]) for name in ebb.interfaces]

    wait_for(lambda: all(mismatches()) and min(counts("rejected")) > 1, "both to be refused")
    assert "key for Hellos" in mismatches()[0] and "key for level 1" in mismatches()[1]
    assert counts("malformed") == [0, 0]
    assert ebb.isis_adjacencies() == [("eth2", 1, "")]
    assert [router.routes() for router in network.routers.values()] == [{}] * 3

    network[2].configure("isisd", "interface eth1", f"isis password md5 {SECRET}")
    network[3].configure("isisd", "router isis main", password(SECRET))
    wait_for(lambda: network[3].id in network[2].routes(), "a route through ebb")
