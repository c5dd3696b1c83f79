"""What the management plane needs root to show."""

import contextlib
import json
import os

import pytest
from grpc import StatusCode as Code

from harness.lab import TWO_ROUTERS, Lab, config, refusal
from harness.processes import run, wait_for
from harness.routers import Ebb

CONTACT = "/system/contact"


@pytest.fixture
def topology(tmp_path):
    (file := tmp_path / "two.graphml").write_text(TWO_ROUTERS)
    return file


@pytest.fixture
def small_disk(tmp_path, topology):
    # A lab refuses a `routers` folder that it did not make.
    with Lab(tmp_path, topology):
        mount = tmp_path / "lab/routers/1"
    run("mount", "-t", "tmpfs", "-o", "size=2m", "ebb-test", mount)
    yield mount
    run("umount", mount)


def fill(disk):
    with open(disk / "ballast", "ab", buffering=0) as file, contextlib.suppress(OSError):
        for _ in range(1024):
            file.write(bytes(4096))


def test_a_full_disk_refuses_commits_and_keeps_the_old_configuration(
    tmp_path, topology, small_disk
):
    large = "x" * 50_000
    with Lab(tmp_path, topology) as lab, lab.grpc("a") as raw:
        raw.set({CONTACT: "old"})
        raw.set({CONTACT: "tried"}, extension=[{"commit": {"id": "a", "commit": {}}}])
        fill(small_disk)
        # A commit that cannot be made final is not, and undoing it needs no room.
        code, _ = refusal(raw.set, extension=[{"commit": {"id": "a", "confirm": {}}}])
        assert code == Code.RESOURCE_EXHAUSTED
        raw.set(extension=[{"commit": {"id": "a", "cancel": {}}}])

        code, message = refusal(raw.set, {CONTACT: large})
        assert code == Code.RESOURCE_EXHAUSTED and "disk is full" in message
        content = config(f"<system><contact>{large}</contact></system>")
        with lab.netconf("a") as netconf:
            assert refusal(netconf.edit_config, content, target="running").tag == "resource-denied"
        assert raw.get(CONTACT) == "old"
        lab.kill()
    with Lab(tmp_path, topology) as lab, lab.grpc("a") as raw:
        assert raw.get(CONTACT) == "old"
        (small_disk / "ballast").unlink()
        raw.set({CONTACT: large})
    with Lab(tmp_path, topology) as lab, lab.grpc("a") as raw:
        assert raw.get(CONTACT) == large


@pytest.mark.parametrize("address", ["0.0.0.0", "::"])
def test_the_snmp_agent_answers_from_the_address_that_was_asked(network, address):
    agent = {"enabled": True, "address": address, "community": ["secret"]}
    network.build([Ebb, Ebb], [(1, 2)]).start({1: {"management": {"snmp": {"agent": agent}}}})
    dumpcap = network[2].spawn("tshark", "tshark", "-l", "-i", "eth1", "-f", "udp src port 161")
    dumpcap.wait_for(lambda: "Capture started" in dumpcap.output(), "the capture")
    environment = {**os.environ, "SNMP_PERSISTENT_DIR": str(network[2].directory)}
    command = ["snmpwalk", "-v2c", "-c", "secret", "-OnQ", "192.0.2.1", ".1.3.6.1.2.1.2.2.1"]
    assert '"eth1"' in run(*network[2].wrapper, *command, env=environment).stdout
    wait_for(lambda: "get-response" in dumpcap.output(), "the answer")
    answers = [line for line in dumpcap.output().splitlines() if "get-response" in line]
    assert {line.split()[2] for line in answers} == {"192.0.2.1"}


def test_the_local_socket_obeys_no_rule_and_is_in_the_history(network):
    nothing = {"name": "none", "group": ["*"], "rule": [{"name": "none", "action": "deny"}]}
    network.build([Ebb, Ebb], [(1, 2)]).start({1: {"nacm": {"rule-list": [nothing]}}})
    network[1].ebb("drain", "eth1", check=False)
    commits = json.loads(network[1].ebb("config", "history", "--json").stdout)["commit"]
    assert [(c["user"], c["protocol"]) for c in commits] == [("ebb", "agent"), ("root", "local")]
