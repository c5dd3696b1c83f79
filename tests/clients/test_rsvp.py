"""RSVP-TE in the lab: one history, judged by its probes, its traps, tshark and yanglint."""

import json
import re
import time

import pytest

from harness.grpc import to_path, until_sync
from harness.lab import Lab, refusal
from harness.processes import ROOT, run, wait_for
from harness.traps import Snmptrapd

PROTOCOLS = "/routing/control-plane-protocols/control-plane-protocol"
RSVP = f"{PROTOCOLS}[type=rsvp-te][name=main]/rsvp-te"
RSVP_TE = ["--protocols", "ospfv2,rsvp-te"]
# r2 has eth1 to r1, eth2 and eth3 to r3, and eth4 to r5.
EDGES = [(1, 2), (2, 3), (2, 3), (3, 4), (2, 5), (5, 3)]


@pytest.fixture(scope="module")
def te_lab(tmp_path_factory):
    directory = tmp_path_factory.mktemp("te")
    nodes = "".join(f'<node id="r{number}"/>' for number in range(1, 6))
    edges = "".join(f'<edge source="r{a}" target="r{b}"/>' for a, b in EDGES)
    topology = directory / "te.graphml"
    topology.write_text(
        f'<graphml><graph edgedefault="undirected">{nodes}{edges}</graph></graphml>'
    )
    with Snmptrapd(directory / "traps") as snmptrapd:
        options = ["--pcap", directory / "lab.pcap", "--trap-to", f"127.0.0.1:{snmptrapd.port}"]
        with Lab(directory, topology, *RSVP_TE, *options) as lab:
            lab.pcap, lab.snmptrapd = directory / "lab.pcap", snmptrapd
            yield lab


def links(lab, router="r2"):
    with lab.grpc(router) as raw:
        found = raw.get(f"{RSVP}/interfaces")["interface"]
    return {link["name"]: link for interface in found for link in interface["link"]}


def make_bundle(lab):
    for router, members in [("r2", ["eth2", "eth3"]), ("r3", ["eth1", "eth2"])]:
        bundle = {"member": members, "bandwidth": 10**10}
        with lab.grpc(router) as raw:
            raw.set(
                {
                    "/interfaces/interface[name=te1]/type": "teLink",
                    f"{RSVP}/interfaces/interface[name=te1]": bundle,
                },
                delete=[f"{RSVP}/interfaces/interface[name={member}]" for member in members],
            )
    time.sleep(3)
    let_tunnels_return(lab)


def let_tunnels_return(lab):
    """Afterwards they move only when asked. Otherwise a head end may leave a drained link for a
    cheaper path during `signal-delay`, and then there is no request for tshark to read."""

    def reoptimize(is_on):
        for router in lab.manifest["routers"]:
            with lab.grpc(router["name"]) as raw:
                raw.set({f"{RSVP}/reroute/reoptimize": is_on})

    def are_back():
        found = links(lab)
        counts = [{name: found[name][way] for name in found} for way in ["lsps-in", "lsps-out"]]
        return all(
            all(it.values()) and (it["eth2"] + it["eth3"], it["eth4"]) == (5, 2) for it in counts
        )

    reoptimize(True)
    wait_for(are_back, "each tunnel to be on its cheapest path")
    reoptimize(False)


def test_every_kind_of_resource_is_cleared_without_loss(te_lab):
    lab = te_lab
    assert all(link["lsps-out"] for link in links(lab).values())
    assert re.search(r"to-4 +192.0.2.4 +forwarding", lab.ebb("r1", "status").stdout)
    make_bundle(lab)
    before = lab.probes()

    with lab.grpc("r2") as raw:
        lsps = raw.get(f"{RSVP}/lsps")["lsp"]
    arrival = next(lsp["in"][0] for lsp in lsps if lsp["role"] == "transit")
    said = lab.ebb("r2", "drain", arrival["interface"], "--label", arrival["label"]).stdout
    assert "no LSP uses it (LSPs: 1 moved)" in said
    lab.ebb("r2", "restore", arrival["interface"])
    assert "No requests" in lab.ebb("r2", "status").stdout

    for targets in [["eth4"], ["eth3", "te1"]]:
        for target in targets:
            said = lab.ebb("r2", "shutdown", target).stdout
            assert re.search(r"safe to unplug \(LSPs: \d+ moved\)", said)
        lab.ebb("r2", "restore", *targets)
        let_tunnels_return(lab)
    assert "that shutting cuts off" in lab.ebb("r5", "drain", "--node").stdout
    lab.ebb("r5", "restore", "--node")

    counts = {name: count - before[name] for name, count in lab.probes().items()}
    assert counts["sent"] > 10_000 and counts["tunnelled"] == counts["sent"], counts
    downs = [trap.interface for trap in lab.snmptrapd.traps("r2") if trap.kind == "linkDown"]
    assert downs == ["eth4", "eth3", "eth2", "te1"]


def test_a_last_resort_blocks_and_then_force_removes_its_lsps(te_lab):
    with te_lab.grpc("r2") as raw:
        raw.set(
            {
                "/graceful-shutdown/policy/reroute-timeout": 3000,
                f"{RSVP}/interfaces/interface[name=eth1]/path-state-removed": False,
                f"{RSVP}/refresh-interval": 1000,
                f"{RSVP}/reroute": {"error-code": "reroute", "link-format": "plain"},
            }
        )
    with te_lab.grpc("r1") as raw:
        pinned = {
            "destination": "192.0.2.5",
            "hop": [{"address": "192.0.2.2"}, {"address": "192.0.2.5"}],
        }
        raw.set({f"{RSVP}/tunnels/tunnel[name=pinned]": pinned})
        status = f"{RSVP}/tunnels/tunnel[name=pinned]/state/status"
        wait_for(lambda: raw.get(status) == "forwarding", "the tunnel")
        changes = raw.subscribe([{"path": to_path(status), "mode": "ON_CHANGE"}])
        until_sync(changes)
        blocked = te_lab.ebb("r2", "shutdown", "eth4", check=False)
        assert blocked.returncode == 3 and 'lsps-remain: the LSP "pinned"' in blocked.stdout
        assert "1 removed" in te_lab.ebb("r2", "shutdown", "eth4", "--force").stdout
        assert next(changes).update.update[0].val.json_val == b'"down"'


def test_tshark_decodes_every_message_and_every_form_of_request(te_lab):
    """It reads what the tests before it have left."""

    def tshark(*arguments):
        return run("tshark", "-r", te_lab.pcap, *arguments).stdout

    def fields(condition, *names):
        options = [word for name in names for word in ("-e", name)]
        return set(tshark("-Y", condition, "-T", "fields", *options).splitlines())

    assert fields("rsvp", "rsvp.msg") >= {"1", "2", "3", "5", "6", "13", "15", "20"}
    assert tshark("-Y", "_ws.malformed || _ws.expert.severity >= warning") == ""
    assert "incorrect" not in tshark("-V", "-Y", "rsvp.msg == 3", "-o", "ip.check_checksum:TRUE")
    assert fields("rsvp.msg == 1 || rsvp.msg == 5", "ip.opt.ra") == {"0"}
    assert fields("rsvp && ip.ttl != rsvp.sending_ttl", "frame.number") == set()
    forms = fields("rsvp.error.error_code == 25", "rsvp.error_value", "rsvp.type")
    assert forms >= {"8\t", "7\t1", "7\t3", "7\t3,16", "7\t1,6"}
    assert fields("rsvp.error.error_code == 34", "rsvp.error_value", "rsvp.type") == {"0\t"}
    assert fields("rsvp.error.error_code == 12", "rsvp.error_flags.path_state_removed") == {"0"}
    assert fields("ospf.mpls.te_metric == 0xffffffff", "ospf.msg") == {"4"}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"interfaces/interface[name=eth1]/member": ["lo"]}, "teLink"),
        ({"interfaces/interface[name=lo]": {}}, "bandwidth"),
        ({"interfaces/interface[name=eth1]/switching": "lambda"}, "lambdas"),
        ({"tunnels/tunnel[name=to-1]": {"setup-priority": 0, "hold-priority": 1}}, "weaker"),
    ],
)
def test_a_configuration_that_cannot_work_is_refused(te_lab, change, cause):
    with te_lab.grpc("r5") as raw:
        assert cause in refusal(raw.set, {f"{RSVP}/{path}": it for path, it in change.items()})[1]
        ospf = f"{PROTOCOLS}[type=ospfv2][name=main]"
        assert "needs OSPF" in refusal(raw.set, delete=[ospf])[1]


def test_the_pages_example_works(tmp_path):
    (example,) = re.findall(r"```json\n(.*?)```", (ROOT / "docs/mpls.md").read_text(), re.S)[:1]
    (file := tmp_path / "tunnel.json").write_text(example)
    with Lab(tmp_path) as lab:
        for router, count in [("r2", 3), ("r3", 3), ("r4", 1)]:
            interfaces = [{"name": f"eth{n + 1}", "bandwidth": 10**10} for n in range(count)]
            with lab.grpc(router) as raw:
                raw.set({f"{RSVP}/interfaces": {"interface": interfaces}})
        lab.ebb("r1", "config", "merge", file)

        def tunnel():
            return json.loads(lab.ebb("r1", "status", "--json").stdout)["tunnels"][0]["state"]

        wait_for(lambda: tunnel()["status"] == "forwarding", "the tunnel")
