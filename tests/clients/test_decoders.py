"""What ebb sends, judged by tools that share no code with it."""

import json
import os
from pathlib import Path

import pytest
from lxml import etree

from harness.lab import REQUESTS, Lab, value
from harness.processes import ROOT, run

YANG_PATH = os.environ.get(
    "EBB_YANG_PATH", "/usr/share/yuma/nmda-modules/ietf:/usr/share/yuma/modules/ietf"
).split(":")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A lab's capture and data, from a shutdown and a restore with blocked requests beside them."""
    directory = tmp_path_factory.mktemp("recorded")
    with Lab(directory, "--pcap", directory / "lab.pcap") as lab:
        lab.ebb("r2", "shutdown", "eth2")
        lab.ebb("r2", "drain", "eth1", check=False)
        lab.ebb("r3", "drain", "--node", check=False)
        for router in ["r2", "r3"]:
            with lab.gnmi(router) as gnmi, lab.netconf(router) as netconf:
                data = value(gnmi, "/", encoding="json_ietf")
                (directory / f"{router}.json").write_text(json.dumps(data))
                data = b"".join(etree.tostring(top) for top in netconf.get().data_ele)
                (directory / f"{router}.xml").write_bytes(data)
        with lab.gnmi("r3") as gnmi:
            gnmi.set(delete=[REQUESTS])
        lab.ebb("r2", "restore", "eth1", "eth2")
    return directory


def test_tshark_finds_nothing_malformed_and_shows_the_sub_tlvs(recorded):
    def tshark(*arguments):
        return run("tshark", "-r", recorded / "lab.pcap", *arguments).stdout

    assert set(tshark("-T", "fields", "-e", "ospf.msg").split()) == set("12345")
    assert tshark("-Y", "_ws.malformed || _ws.expert.severity >= warning") == ""
    details = tshark("-V", "-o", "ip.check_checksum:TRUE")
    assert "incorrect" not in details
    for sub_tlv in ["Graceful Link Shutdown", "Remote IPv4 Address", "Local/Remote Interface ID"]:
        assert f"{sub_tlv} Sub-TLV" in details


def yanglint(file):
    def find(module):
        return next(f for folder in YANG_PATH for f in Path(folder).glob(f"{module}[@.]*yang"))

    modules = ["ietf-interfaces", "iana-if-type", "ietf-ip", "ietf-routing"]
    return run(
        *("yanglint", "--type", "data"),
        *(word for folder in YANG_PATH for word in ("--path", folder)),
        *("--features", "ietf-interfaces:arbitrary-names,pre-provisioning,if-mib"),
        *("--features", "ietf-routing:router-id"),
        *map(find, modules),
        *sorted((ROOT / "yang").glob("*.yang"), reverse=True),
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
