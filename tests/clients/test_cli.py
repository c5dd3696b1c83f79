"""The commands, as a person uses them."""

import json
import os
import signal

import pytest

from harness.lab import REQUESTS, Lab
from harness.processes import EBB, ROOT, Daemon, run, wait_for


def requests(lab, router="r2"):
    status = json.loads(lab.ebb(router, "status", "--json").stdout)
    return {request["name"]: request["state"]["phase"] for request in status["requests"]}


def test_the_demo_shows_phases_traps_and_counts():
    output = run(EBB, "demo").stdout
    for expected in ["draining", "drained", "shut-down", "restoring", "linkDown", "linkUp"]:
        assert expected in output
    assert output.count(" 0 lost, 0 looped") == 2


def test_drain_then_shutdown_then_restore(lab):
    before = lab.probes()
    lab.ebb("r2", "drain", "eth2", "--description", "new optic")
    assert "eth1 is drained by its far end, 192.0.2.2" in lab.ebb("r3", "status").stdout
    assert "safe to unplug" in lab.ebb("r2", "shutdown", "eth2").stdout
    assert "bring its ports up" in lab.ebb("r2", "drain", "eth2", check=False).stderr
    assert requests(lab) == {"eth2": "shut-down"}
    assert lab.ebb("r3", "restore", "eth1", check=False).returncode == 3
    lab.ebb("r2", "restore", "eth2")
    assert requests(lab) == {}
    after = lab.probes()
    assert after["sent"] - before["sent"] == after["delivered"] - before["delivered"] > 1000


def test_a_last_resort_stays_up_and_says_why(lab):
    result = lab.ebb("r2", "shutdown", "eth1", check=False)
    assert result.returncode == 3
    assert "last-resort: eth1 is the only path to 192.0.2.1" in result.stdout
    assert "stays in force" in result.stderr
    status = json.loads(lab.ebb("r2", "status", "--json").stdout)
    assert status["interfaces"][0]["oper-status"] == "up"


def test_a_node_is_shut_and_restored(lab):
    assert "cuts off 192.0.2.5/32" in lab.ebb("r5", "shutdown", "--node").stdout
    held = lab.ebb("r5", "restore", "eth1", check=False)
    assert (held.returncode, held.stderr) == (
        3,
        'eth1 is still held, with its port down; `ebb restore --name "node"` ends that request.\n',
    )
    lab.ebb("r5", "restore", "--name", "node")
    assert requests(lab, "r5") == {}


def test_restoring_one_interface_of_a_request_keeps_the_others(lab, gnmi):
    gnmi.set(update=[(f"{REQUESTS}/request[name=both]", {"interface": ["eth1", "eth2"]})])
    assert "blocked" not in lab.ebb("r2", "restore", "eth2").stdout
    status = json.loads(lab.ebb("r2", "status", "--json").stdout)
    assert [request["interface"] for request in status["requests"]] == [["eth1"]]


def test_a_shutdown_that_someone_turns_into_a_drain_ends(lab, gnmi, tmp_path):
    agent = ["--lab", lab.directory, "--router", "r2"]
    with Daemon(tmp_path / "log", EBB, "shutdown", "eth2", *agent) as shutdown:
        shutdown.wait_for(lambda: "draining" in shutdown.output(), "the drain")
        gnmi.set(update=[(f"{REQUESTS}/request[name=eth2]", {"mode": "drain-only"})])
        assert shutdown.process.wait(20) == 3
        assert "changed by someone else" in shutdown.output()


def test_a_restore_without_an_adjacency_has_not_reached_its_goal(tmp_path):
    with Lab(tmp_path) as lab, lab.gnmi("r2") as gnmi:
        lab.ebb("r2", "shutdown", "eth2")
        ospf = (
            "/routing/control-plane-protocols/control-plane-protocol[type=ospfv2][name=main]/ospf"
        )
        eth2 = f"{ospf}/areas/area[area-id=0.0.0.0]/interfaces/interface[name=eth2]"
        policy = f"{REQUESTS}/policy"
        gnmi.set(update=[(eth2, {"hello-interval": 2}), (policy, {"restore-timeout": 2000})])
        result = lab.ebb("r2", "restore", "eth2", check=False)
        assert result.returncode == 3
        assert "hello interval is 1 s, and ours is 2 s" in result.stderr


@pytest.mark.parametrize("command", ["drain", "shutdown", "restore"])
def test_a_command_without_a_target_is_a_usage_error(lab, command):
    assert lab.ebb("r2", command, check=False).returncode == 2
    assert lab.ebb("r2", command, "eth2", "--node", check=False).returncode == 2


def test_a_remote_agent_is_reached_with_its_certificate_and_password(lab):
    target = "{}:{}".format(*lab.address("r2", "gnmi"))
    command = [EBB, "status", "--target", target, "--ca", lab.manifest["ca"]]
    assert "eth3" in run(*command, "--password-file", lab.directory / "password").stdout
    refused = run(*command, env={**os.environ, "EBB_PASSWORD": "wrong"}, check=False)
    assert refused.returncode == 1
    assert "password" in refused.stderr


@pytest.mark.parametrize(
    ("router", "arguments", "message"),
    [
        ("r2", ["drain", "eth7"], "eth1, eth2, eth3, lo"),
        ("r9", ["status"], "only r1, r2, r3, r4, r5"),
        ("r2", ["restore", "eth2", "--name", "x"], 'no request "x"'),
    ],
)
def test_a_mistake_is_answered_with_what_would_be_right(lab, router, arguments, message):
    result = lab.ebb(router, *arguments, check=False)
    assert result.returncode == 1
    assert message in result.stderr


@pytest.mark.parametrize(
    ("command", "content", "place"),
    [
        ("lab", "<graphml>\n<graph><edge/></graph>", "line 2"),
        ("run", '{"ietf-interfaces:interfaces":\n {"interface": [}}', "line 2, column 17"),
        ("run", '{"ietf-routing:routing": {"router-id": "1"}}', "routing/router-id"),
    ],
)
def test_a_bad_file_is_named_with_the_place(tmp_path, command, content, place):
    file = tmp_path / "input"
    file.write_text(content)
    options = [file, "--dir"] if command == "lab" else ["--config", file, "--state-dir"]
    result = run(EBB, command, *options, tmp_path / "state", check=False)
    assert result.returncode == 1
    assert f"{file}: " in result.stderr
    assert place in result.stderr


def test_run_names_the_capabilities_that_it_lacks(tmp_path):
    unprivileged = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] if os.getuid() == 0 else []
    arguments = ["--config", ROOT / "examples/router.json", "--state-dir", tmp_path]
    result = run(*unprivileged, EBB, "run", *arguments, check=False)
    assert result.returncode == 1
    assert "CAP_NET_ADMIN" in result.stderr
    assert "CAP_NET_RAW" in result.stderr


def test_a_lab_overwrites_no_file_of_anothers_and_claims_nothing_if_it_cannot_start(tmp_path):
    (mine := tmp_path / "probes.json").write_text("mine")
    for arguments, message in [
        (["--dir", tmp_path], "the lab would replace it"),
        (["--dir", mine], "not a directory"),
        (["--dir", tmp_path / "lab", "--pcap", mine], "is not a capture"),
        (["--dir", tmp_path / "lab", "--pcap", tmp_path / "no/such"], "No such file"),
    ]:
        assert message in run(EBB, "lab", *arguments, check=False).stderr
    assert mine.read_text() == "mine" and not any((tmp_path / "lab").iterdir())


def test_a_labs_router_keeps_its_ports_when_it_listens_on_another_address(lab, raw):
    def listen_on(address):
        raw.set({f"/management/{it}/address": address for it in ["netconf", "snmp/agent"]})
        for protocol in ["netconf", "snmp"]:
            place = f"{address}:{lab.address('r2', protocol)[1]} "
            wait_for(lambda place=place: place in run("ss", "-Hlntu").stdout, place)

    listen_on("127.0.0.2")
    listen_on("127.0.0.1")


def test_a_lab_keeps_its_requests_when_it_is_killed(tmp_path):
    with Lab(tmp_path) as lab:
        assert (lab.directory / "lab.json").stat().st_mode & 0o777 == 0o600
        lab.ebb("r2", "shutdown", "eth2")
        assert "another agent" in run(EBB, "lab", "--dir", lab.directory, check=False).stderr
        lab.kill()
    with Lab(tmp_path) as lab:
        assert requests(lab) == {"eth2": "shut-down"}
        lab.process.send_signal(signal.SIGINT)
        assert lab.process.wait(10) == 0
        assert not (lab.directory / "lab.json").exists()
