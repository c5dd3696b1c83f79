"""A client that dies without closing its connection. This takes two minutes."""

import socket
import threading

import paramiko
import pytest

from harness.lab import refusal
from harness.processes import wait_for
from harness.ssh import Wire, hello, rpc

LOCK = rpc("<lock><target><running/></target></lock>")


class Mortal(socket.socket):
    """Once it has died it drops what it is given, as a host without power would."""

    def __init__(self):
        super().__init__()
        self.died = threading.Event()

    def send(self, data):
        return len(data) if self.died.is_set() else super().send(data)


@pytest.mark.timeout(300)
def test_a_dead_client_loses_its_lock_and_an_idle_one_keeps_it(lab):
    sockets, transports = {}, []
    for router in ["r1", "r3"]:
        sockets[router] = Mortal()
        sockets[router].connect(lab.address(router, "netconf"))
        transports.append(paramiko.Transport(sockets[router]))
        transports[-1].connect(**lab.login)
    wires = [Wire(transport) for transport in transports]
    for wire in wires:
        wire.send(hello("1.0") + LOCK)
        assert "<ok/>" in wire.receive()
    sockets["r3"].died.set()

    with lab.netconf("r1") as beside_idle, lab.netconf("r3") as beside_dead:
        assert refusal(beside_dead.lock, "running").tag == "lock-denied"
        wait_for(lambda: not transports[1].is_active(), "the agent to hang up", timeout=150)
        wait_for(
            lambda: "locked-by-session" not in beside_dead.get(("xpath", "//locks")).data_xml,
            "the lock to go",
        )
        assert beside_dead.lock("running").ok
        assert refusal(beside_idle.lock, "running").tag == "lock-denied"
    transports[0].close()
