"""SIGKILL during commits."""

import random
import socket
import threading

import grpc

from harness.grpc import Grpc
from harness.lab import TWO_ROUTERS, Lab
from harness.processes import EBB, Daemon

KILLS = 200
PARTS = [f"/interfaces/interface[name=x{n}]/description" for n in range(20)]


def test_sigkill_loses_no_acknowledged_commit_and_applies_none_by_half(tmp_path):
    (topology := tmp_path / "two.graphml").write_text(TWO_ROUTERS)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = probe.getsockname()
    with Lab(tmp_path, topology) as lab, lab.grpc("a") as raw:
        entries = [{"name": f"x{n}", "type": "other", "description": "0"} for n in range(20)]
        raw.set({"/interfaces/interface": entries, "/management/gnmi/port": address[1]})
    chance, acknowledged, unacknowledged = random.Random(1), 0, 0
    for _ in range(KILLS):
        with Daemon(lab.log, EBB, "lab", topology, "--dir", lab.directory) as agent:
            agent.wait_for(lambda: is_listening(address), "the agent")
            with Grpc(address, lab.login, lab.manifest["ca"]) as raw:
                interfaces = raw.get("/interfaces", type="CONFIG")["interface"]
                (found,) = {int(i["description"]) for i in interfaces if i["name"][0] == "x"}
                assert found in (acknowledged, acknowledged + 1)
                unacknowledged += found - acknowledged
                acknowledged = found
                threading.Timer(chance.uniform(0, 0.08), agent.process.kill).start()
                try:
                    while True:
                        raw.set(dict.fromkeys(PARTS, str(acknowledged + 1)))
                        acknowledged += 1
                except grpc.RpcError as error:
                    assert error.code() == grpc.StatusCode.UNAVAILABLE
    print(f"{acknowledged} commits, of which {unacknowledged} were stored but not acknowledged")
    assert acknowledged > 0 and unacknowledged > 0, "no kill came in the middle of a commit"


def is_listening(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0
