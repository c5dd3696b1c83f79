"""A lab that runs IS-IS, as an operator and an NMS see it."""

import json

import pytest

from harness.lab import Lab, leaves, refusal, subscribe
from harness.processes import EBB, run, wait_for

ISIS = "/routing/control-plane-protocols/control-plane-protocol[type=ebb-isis:isis][name=main]/isis"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    options = ["--protocols", "isis,rsvp-te,ldp", "--ipv6"]
    with Lab(tmp_path_factory.mktemp("isis"), *options) as lab:
        yield lab


def test_a_link_is_previewed_shut_and_restored_without_loss_and_its_routes_stream(lab):
    assert "16777214" in lab.ebb("r2", "preview", "eth2", "--json").stdout
    with lab.gnmi("r2") as gnmi:
        stream = subscribe(gnmi, f"{ISIS}/local-rib", mode="on_change")
        stream.get_update(timeout=10)
        lab.ebb("r2", "shutdown", "eth2")
        assert any("route[prefix=" in path for path in leaves(stream.get_update(timeout=10)))
        stream.close()
    assert "eth1 is drained by its far end, 192.0.2.2" in lab.ebb("r3", "status").stdout
    assert "lacks" not in lab.ebb("r2", "status").stdout
    lab.ebb("r2", "restore", "eth2")
    probes = lab.probes()
    assert (probes["lost"], probes["looped"]) == (0, 0)
    assert 0 < probes["ipv6"] < probes["delivered"]


def test_show_lists_the_neighbors_the_database_and_the_routes(lab):
    def row(subject, word):
        lines = lab.ebb("r1", "show", subject).stdout.splitlines()
        return next(line.split() for line in lines if word in line.split())

    assert row("neighbors", "r2") == ["1920.0000.2002", "r2", "192.0.2.2", "up", "eth1", "2"]
    assert row("database", "r4")[-3:] == ["1920.0000.2003.00", "at", "10"]
    assert row("routes", "2001:db8::4/128")[1:] == ["level-2", "30", "eth1", "fe80::2"]
    assert row("interfaces", "eth1")[3:6] == ["10", "192.0.2.2", "up"]
    assert len(json.loads(lab.ebb("r1", "show", "database", "--json").stdout)["isis"]) == 5


def test_a_level_that_differs_shows_in_status_and_a_bad_value_is_refused(lab):
    with lab.grpc("r4") as raw:
        link = f"{ISIS}/interfaces/interface[name=eth1]"
        assert "level that the router has" in refusal(raw.set, {f"{link}/level-type": "level-1"})[1]
        assert "area-address" in refusal(raw.set, delete=[f"{ISIS}/area-address"])[1]
        raw.set({f"{ISIS}/level-type": "level-1"})
    mismatch = "the sender is in level 1, and we are in level 2"
    wait_for(lambda: mismatch in lab.ebb("r3", "status", check=False).stdout, "the mismatch")


def test_a_lab_has_one_igp(tmp_path):
    result = run(EBB, "lab", "--dir", tmp_path, "--protocols", "isis,ospfv2", check=False)
    assert result.returncode != 0 and "not both" in result.stderr
