"""What ebb sends, judged by tools that share no code with it."""

import itertools
import json

import pytest
from lxml import etree

from harness.lab import REQUESTS, Lab, config, value
from harness.processes import run
from harness.tshark import FAULTY


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A lab's capture and data, from a shutdown and a restore with blocked requests beside them."""
    directory = tmp_path_factory.mktemp("recorded")
    with Lab(
        directory, "--pcap", directory / "lab.pcap", "--protocols", "ospfv2,ospfv3,rsvp-te,ldp"
    ) as lab:
        lab.ebb("r2", "shutdown", "eth2")
        lab.ebb("r2", "drain", "eth1", check=False)
        lab.ebb("r3", "drain", "--node", check=False)
        for router in ["r2", "r3"]:
            with lab.gnmi(router) as gnmi, lab.netconf(router) as netconf:
                data = value(gnmi, "/", encoding="json_ietf")
                (directory / f"{router}.json").write_text(json.dumps(data))
                data = netconf.get(with_defaults="report-all").data_ele
                (directory / f"{router}.xml").write_bytes(b"".join(map(etree.tostring, data)))
        with lab.netconf("r2") as netconf:
            (directory / "modules").mkdir()
            for name in [found.text for found in data.iterfind(".//{*}identifier")]:
                (directory / f"modules/{name}.yang").write_text(netconf.get_schema(name).data)
            with netconf.locked("candidate"):
                netconf.edit_config(config("<system><contact>x</contact></system>"))
                netconf.commit(confirmed=True)
                # A change's `target` must exist to be valid, even where the change deletes it.
                data = netconf.get(with_defaults="report-all").data_ele
                (directory / "targets.xml").write_bytes(b"".join(map(etree.tostring, data)))
                netconf.cancel_commit()
            netconf.create_subscription(start_time="2000-01-01T00:00:00Z")
            for number in itertools.count():
                notification = netconf.take_notification(timeout=10).notification_ele
                if notification[1].tag.endswith("replayComplete"):
                    break
                (directory / f"event{number}.xml").write_bytes(etree.tostring(notification[1]))
        with lab.gnmi("r3") as gnmi:
            gnmi.set(delete=[REQUESTS])
        lab.ebb("r2", "restore", "eth1", "eth2")
    return directory


def test_tshark_finds_nothing_malformed_and_shows_the_sub_tlvs(recorded):
    def tshark(*arguments):
        return run("tshark", "-r", recorded / "lab.pcap", *arguments).stdout

    for version in [2, 3]:
        kinds = tshark("-Y", f"ospf.version == {version}", "-T", "fields", "-e", "ospf.msg")
        assert set(kinds.split()) == set("12345")
    assert tshark("-Y", FAULTY) == ""
    details = tshark("-V", "-o", "ip.check_checksum:TRUE")
    assert "incorrect" not in details
    for sub_tlv in ["Graceful Link Shutdown", "Remote IPv4 Address", "Local/Remote Interface ID"]:
        assert f"{sub_tlv} Sub-TLV" in details


def test_tshark_decodes_every_kind_of_lan_which_is_shut_without_loss(tmp_path):
    kinds = ["broadcast", "non-broadcast", "point-to-multipoint", "hybrid"]
    ends = "".join(f'<endpoint node="{it}"/>' for it in "abc")
    (topology := tmp_path / "lans.graphml").write_text(
        '<graphml><key id="network"/><graph><node id="a"/><node id="b"/><node id="c"/>'
        + '<edge source="a" target="b"><data key="network">unnumbered</data></edge>'
        + "".join(f'<hyperedge><data key="network">{it}</data>{ends}</hyperedge>' for it in kinds)
        + "</graph></graphml>"
    )
    capture = tmp_path / "lab.pcap"
    with Lab(tmp_path, topology, "--pcap", capture, "--protocols", "ospfv2,ospfv3") as lab:
        assert [lan["network"] for lan in lab.manifest["lans"]] == kinds
        for names in [["eth1", "eth2", "eth4"], ["eth3", "eth5"]]:
            lab.ebb("a", "shutdown", *names)
            lab.ebb("a", "restore", *names)
        probes = lab.probes()
    assert (probes["lost"], probes["looped"]) == (0, 0)
    assert 0 < probes["ipv6"] < probes["delivered"]
    assert run("tshark", "-r", capture, "-Y", FAULTY).stdout == ""
    details = run("tshark", "-r", capture, "-V").stdout
    assert "incorrect" not in details
    for name in ["Network-LSA", "Link-LSA", "Intra-Area-Prefix-LSA"]:
        assert name in details


def yanglint(file, *options):
    """It gets the modules and their features from the agent, as a client would."""
    folder = file.parent / "modules"
    library = json.loads((file.parent / "r2.json").read_text())["ietf-yang-library:yang-library"]
    # yanglint brings these two itself.
    modules = library["module-set"][0]["module"]
    modules = [m for m in modules if m["name"] not in ("ietf-yang-library", "ietf-datastores")]
    features = [f"--features={m['name']}:{','.join(m.get('feature', []))}" for m in modules]
    files = [folder / f"{module['name']}.yang" for module in modules]
    return run(
        "yanglint",
        *options or ["-t", "data"],
        "-y",
        "-p",
        folder,
        *features,
        *files,
        file,
        check=False,
    )


@pytest.mark.parametrize("name", ["r2.json", "r2.xml", "r3.json", "r3.xml"])
def test_the_operational_data_validates_against_the_modules(recorded, name):
    text = (recorded / name).read_text()
    assert all(node in text for node in ["blocker", "local-rib", "graceful-link-shutdown"])
    result = yanglint(recorded / name)
    assert result.returncode == 0, result.stderr

    spoilt = recorded / f"spoilt-{name}"
    spoilt.write_text(text.replace("blocked", "stuck"))
    assert "stuck" in yanglint(spoilt).stderr


def test_the_data_and_the_notification_of_isis_validate(recorded, tmp_path):
    (topology := tmp_path / "lan.graphml").write_text(
        '<graphml><graph><node id="a"/><node id="b"/><edge source="a" target="b"/>'
        '<hyperedge><endpoint node="a"/><endpoint node="b"/></hyperedge></graph></graphml>'
    )
    with Lab(tmp_path, topology, "--protocols", "isis,rsvp-te", "--ipv6") as lab:
        lab.ebb("b", "drain", "eth1", "--protocol", "isis")
        with lab.netconf("a") as netconf:
            data = b"".join(map(etree.tostring, netconf.get(with_defaults="report-all").data_ele))
            netconf.create_subscription(start_time="2000-01-01T00:00:00Z")
            events = iter(lambda: netconf.take_notification(timeout=10).notification_ele[1], None)
            event = next(it for it in events if it.tag.endswith("adjacency-state-change"))
    assert all(node in data for node in [b"lan-id", b"reverse-metric>1", b"te-metric", b"up-down"])
    (recorded / "isis.xml").write_bytes(data)
    (recorded / "adjacency.xml").write_bytes(etree.tostring(event))
    for result in [
        yanglint(recorded / "isis.xml"),
        yanglint(recorded / "adjacency.xml", "-t", "notif"),
    ]:
        assert result.returncode == 0, result.stderr


def test_every_kind_of_notification_validates(recorded):
    events = sorted(recorded.glob("event*.xml"))
    assert len({etree.parse(file).getroot().tag for file in events}) == 6
    # RFC 6470 puts this condition on a `uses`, whose context is already the notification
    # (RFC 7950 §7.21.5). As published it is never true.
    module = recorded / "modules/ietf-netconf-notifications.yang"
    module.write_text(module.read_text().replace('"../confirm-event != ', '"confirm-event != '))
    for file in events:
        result = yanglint(file, "-t", "notif", "-O", recorded / "targets.xml")
        assert result.returncode == 0, result.stderr
