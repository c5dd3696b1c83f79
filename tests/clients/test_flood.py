"""Edits, logins, subscriptions and oversized messages, all at once and as fast as they go."""

import collections
import contextlib
import itertools
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import paramiko
import pytest

from harness.grpc import to_path
from harness.lab import Lab
from harness.processes import memory
from harness.ssh import Wire, hello, log_in

pytestmark = [pytest.mark.sweep, pytest.mark.timeout(400)]

SECONDS = 60
OVERSIZED = 17 << 20
EVERYTHING = [{"path": to_path("/"), "mode": "ON_CHANGE"}]


def edit(lab, raw, turn):
    ports = [{"name": f"p{it}", "type": "other", "description": f"{turn}"} for it in range(500)]
    raw.set({"/interfaces": {"interface": ports}, "/system/contact": f"{turn:>100000}"})


def log_in_and_leave(lab, raw, turn):
    with log_in(lab.address("r2", "netconf"), lab.login) as transport:
        Wire(transport)


def guess_a_password(lab, raw, turn):
    """From an address of its own, which the throttle then shuts out."""
    source = (f"127.0.1.{turn % 200 + 1}", 0)
    stream = socket.create_connection(lab.address("r2", "netconf"), source_address=source)
    with paramiko.Transport(stream) as transport, pytest.raises(paramiko.SSHException):
        transport.connect(username="admin", password=f"guess {turn}")


def subscribe_and_never_read(lab, raw, turn):
    with lab.grpc("r2") as own:
        streams = [own.subscribe(EVERYTHING) for _ in range(20)]
        time.sleep(3)
        assert len(streams) == 20 and own.get("/routing/router-id")


def send_too_much_over_gnmi(lab, raw, turn):
    with pytest.raises(grpc.RpcError) as refused:
        raw.set({"/system/contact": "x" * OVERSIZED})
    assert refused.value.code() == grpc.StatusCode.OUT_OF_RANGE


def send_too_much_over_netconf(lab, raw, turn):
    with log_in(lab.address("r2", "netconf"), lab.login) as transport:
        wire = Wire(transport)
        with contextlib.suppress(OSError, EOFError):
            wire.send(hello("1.0") + "<rpc>" + "x" * OVERSIZED)
            assert "too-big" in wire.receive()


FLOODS = [edit, edit, log_in_and_leave, guess_a_password, subscribe_and_never_read]
FLOODS += [send_too_much_over_gnmi, send_too_much_over_netconf]


def test_under_a_flood_no_adjacency_drops_and_memory_stays_bounded(tmp_path, monkeypatch):
    monkeypatch.setenv("EBB_LOG", "info")
    counts, turns = collections.Counter(), itertools.count()

    def flood(action, until):
        with lab.grpc("r2") as raw:
            while time.monotonic() < until:
                action(lab, raw, next(turns))
                counts[action.__name__] += 1

    peaks = []
    with Lab(tmp_path) as lab, ThreadPoolExecutor(len(FLOODS)) as pool:
        before = lab.probes()
        for _ in range(2):
            list(pool.map(flood, FLOODS, itertools.repeat(time.monotonic() + SECONDS)))
            peaks.append(memory(lab.process.pid, "VmHWM") >> 20)
        print(f"{dict(counts)}; peak memory in MiB after each half: {peaks}")
        assert lab.probes()["lost"] == before["lost"]
        assert " is full" in lab.output() and "no longer full" not in lab.output()
    assert all(counts[action.__name__] > 5 for action in FLOODS)
    assert peaks[1] < min(1024, 1.25 * peaks[0])
