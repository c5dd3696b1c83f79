"""LDP in the lab: two routers with two links, judged by the probes, the state and tshark."""

import json
import re

import pytest

from harness.grpc import to_path, until_sync
from harness.lab import Lab, refusal
from harness.processes import ROOT, run, wait_for
from harness.tshark import FAULTY

PROTOCOLS = "/routing/control-plane-protocols/control-plane-protocol"
LDP = f"{PROTOCOLS}[type=mpls-ldp][name=main]/mpls-ldp"
OSPF = f"{PROTOCOLS}[type=ospfv2][name=main]/ospf"
PAIR = ROOT / "examples/pair.graphml"


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    directory = tmp_path_factory.mktemp("ldp")
    options = ["--protocols", "ospfv2,ldp", "--pcap", directory / "lab.pcap"]
    with Lab(directory, PAIR, *options) as lab:
        lab.pcap = directory / "lab.pcap"
        yield lab


def since(lab, before):
    return {name: count - before[name] for name, count in lab.probes().items()}


def uses(lab, router, number):
    """The links of the route to a router, and those that its label is sent on."""
    with lab.grpc(router) as raw:
        route = raw.get(f"{OSPF}/local-rib/route[prefix=192.0.2.{number}/32]")
        (peer,) = raw.get(f"{LDP}/bindings/fec-label[fec=192.0.2.{number}/32]")["peer"]
    routed = [hop["outgoing-interface"] for hop in route["next-hops"]["next-hop"]]
    return routed, peer["outgoing-interface"]


def history(lab):
    """What a new LSA or a new session would change."""
    with lab.grpc("a") as raw:
        database = raw.get(f"{OSPF}/areas/area[area-id=0.0.0.0]/database")
        peer = raw.get(f"{LDP}/peers/peer[lsr-id=192.0.2.2]")
    return [lsa["seq-num"] for lsa in database["lsa"]], peer["up-since"]


def test_labels_leave_a_link_and_return_with_no_loss_no_lsa_and_the_same_session(pair):
    both = ["eth1", "eth2"]
    before, counts = history(pair), pair.probes()
    with pair.grpc("b") as raw:
        status = f"{LDP}/discovery/interfaces/interface[name=eth1]/hello-adjacencies/*/status"
        changes = raw.subscribe([{"path": to_path(status), "mode": "ON_CHANGE"}])
        until_sync(changes)
        said = pair.ebb("a", "drain", "eth1", "--protocol", "ldp").stdout
        assert next(changes).update.update[0].val.json_val == b'"shut-by-neighbor"'
    assert "the routes stay (LDP: 192.0.2.2 on eth1 acknowledged)" in said
    assert [uses(pair, "a", 2), uses(pair, "b", 1)] == [(both, ["eth2"])] * 2
    assert re.search(
        r"192.0.2.2 +operational +4 +eth1 \(shut\), eth2", pair.ebb("a", "status").stdout
    )
    assert "LDP on eth1 is drained by its far end, 192.0.2.1" in pair.ebb("b", "status").stdout

    last = pair.ebb("a", "shutdown", "eth2", "--protocol", "ldp", check=False)
    assert last.returncode == 3 and "eth2 has the last LDP adjacency" in last.stdout
    pair.ebb("a", "restore", "eth2")
    assert "maximum cost" not in pair.ebb("a", "restore", "eth1").stdout
    assert [uses(pair, "a", 2), uses(pair, "b", 1)] == [(both, both)] * 2
    counts = since(pair, counts)
    assert counts["labelled"] > 5000 and counts["delivered"] == counts["sent"], counts
    assert (counts["stripped"], history(pair)) == (0, before)


def test_a_request_is_not_replaced_by_one_for_fewer_protocols(pair):
    pair.ebb("a", "drain", "eth1")
    narrower = pair.ebb("a", "drain", "eth1", "--protocol", "ldp", "--name", "eth1", check=False)
    assert narrower.returncode == 1 and "drains other protocols too" in narrower.stderr
    absent = pair.ebb("a", "drain", "eth1", "--protocol", "rsvp-te", check=False)
    assert "No protocol of this type is configured" in absent.stderr
    pair.ebb("a", "restore", "eth1")


def test_a_targeted_adjacency_is_drained_and_restored_by_its_address(pair):
    target = f"{LDP}/discovery/targeted/target[adjacent-address=192.0.2.2]"
    with pair.grpc("a") as near, pair.grpc("b") as far:
        far.set({f"{LDP}/discovery/targeted/hello-accept/enabled": True})
        near.set({target: {}})
        wait_for(lambda: "hello-adjacencies" in near.get(target), "the adjacency")
        pair.ebb("a", "drain", "eth1", "--protocol", "ldp")
        said = pair.ebb("a", "shutdown", "--targeted", "192.0.2.2").stdout
        assert "the adjacency has ended (LDP: 192.0.2.2 acknowledged)" in said
        pair.ebb("a", "restore", "--targeted", "192.0.2.2")
        wait_for(lambda: near.get(f"{target}/stage") == "up", "the target to return")
        assert re.search(r"eth1:ldp +eth1 \(ldp\)", pair.ebb("a", "status").stdout)
        pair.ebb("a", "restore", "--name", "eth1:ldp")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({f"{LDP}/peers/authentication/key": "sesame\u00e9"}, "1 to 80 printable ASCII"),
        ({f"{LDP}/global/transport-address": "224.0.0.2"}, "unicast"),
        ({f"{LDP}/discovery/interfaces/interface[name=eth9]": {}}, "eth9"),
        ({"/routing/mpls/labels": {"lowest": 100, "highest": 99}}, "above highest"),
    ],
)
def test_a_configuration_that_cannot_work_is_refused(pair, change, cause):
    with pair.grpc("a") as raw:
        message = refusal(raw.set, change)[1]
    assert cause in message and "sesame" not in message


def test_the_control_loses_labelled_probes_when_ldp_is_just_taken_off_a_link(pair):
    """The lab's links have no delay, so one try may fall between two probes."""
    counts, link = pair.probes(), f"{LDP}/discovery/interfaces/interface[name=eth1]"

    def loses():
        raw.set({link: {}})
        wait_for(lambda: uses(pair, "b", 1)[1] == ["eth1", "eth2"], "labels on both links")
        raw.set(delete=[link])
        return since(pair, counts)["lost"] > 0

    with pair.grpc("a") as raw:
        wait_for(loses, "a lost probe", timeout=90)


def test_tshark_decodes_the_sessions_and_the_hellos(pair):
    """It reads what the tests before it have left."""

    def fields(condition, name):
        command = ["tshark", "-r", pair.pcap, "-Y", condition, "-T", "fields", "-e", name]
        return set(re.findall(r"[^,\s]+", run(*command).stdout))

    kinds = {"0x0001", "0x0100", "0x0200", "0x0201", "0x0300", "0x0301", "0x0400"}
    assert fields("ldp", "ldp.msg.type") >= kinds
    assert fields("ldp.msg.type == 0x0200", "ldp.msg.tlv.type") >= {"0x0506", "0x05f4"}
    assert fields("ldp.msg.type == 0x0100 && ldp.msg.tlv.type == 0x0404", "ip.dst") == {
        *("224.0.0.2", "192.0.2.1", "192.0.2.2")
    }
    assert fields(FAULTY, "frame.number") == set()


def test_the_pages_examples_work(tmp_path):
    examples = re.findall(r"```json\n(.*?)```", (ROOT / "docs/ldp.md").read_text(), re.S)
    with Lab(tmp_path, PAIR) as lab:
        for router, example in [("a", 0), ("b", 0), ("a", 1)]:
            (file := tmp_path / "example.json").write_text(examples[example])
            lab.ebb(router, "config", "merge", file, "--requests", "add")
            if router == "b":
                wait_for(lambda: "no labels" not in lab.ebb("a", "status").stdout, "the session")

        def status():
            return json.loads(lab.ebb("a", "status", "--json").stdout)

        wait_for(lambda: status()["requests"][0]["state"]["phase"] == "drained", "the drain")
        assert status()["ldp-peers"][0]["signed"]
        assert "change me" not in lab.ebb("a", "config", "history", "--json").stdout
