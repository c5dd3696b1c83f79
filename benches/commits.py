"""Loading, reading and changing a large configuration over NETCONF, beside netconfd."""

import contextlib
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from figures import Figure, duration
from harness.lab import IF
from harness.namespaces import Network
from harness.processes import run
from harness.routers import Ebb, Router
from harness.ssh import END, hello, rpc

AIMS = {1000: 20, 10_000: 100}
# One commit in a hundred is stored whole, so the mean must be over that many.
MOST_ROUNDS = 100
PATIENCE = 30
# Each takes a new server.
LOADS = 5


class Session:
    """OpenSSH's client, on the router's own loopback."""

    def __init__(self, router: Router, *options: str | Path, **environment: str) -> None:
        unchecked = ["-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null"]
        ssh = ["ssh", "-q", "-F", "none", "-p", "830", *unchecked, *options]
        self.process = router.cleanup.enter_context(
            subprocess.Popen(
                [*router.wrapper, *ssh, "-s", "127.0.0.1", "netconf"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **environment},
            )
        )
        router.cleanup.callback(self.process.kill)
        self.receive()
        self.send(hello("1.0").strip())

    def send(self, text: str) -> None:
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def receive(self) -> bytearray:
        message = bytearray()
        while END.encode() not in message[-16:]:
            more = self.process.stdout.read1(1 << 20)
            assert more, f"the session ended after {message[-500:]!r}"
            message += more
        assert b"rpc-error" not in message, message[:2000]
        return message

    def call(self, operation: str) -> bytearray:
        self.send(rpc(operation))
        return self.receive()

    def commit(self, entries: str) -> None:
        types = 'xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type"'
        content = f'<config><interfaces xmlns="{IF}" {types}>{entries}</interfaces></config>'
        self.call(f"<edit-config><target><candidate/></target>{content}</edit-config>")
        self.call("<commit/>")


Start = Callable[[Network], Session]


def start_ebb(network: Network) -> Session:
    router = network.build([Ebb], [])[1]
    router.launch({})
    askpass = router.directory / "askpass"
    askpass.write_text(f"#!/bin/sh\ncat {router.directory}/password\n")
    askpass.chmod(0o700)
    return Session(router, "-l", "admin", SSH_ASKPASS=str(askpass), SSH_ASKPASS_REQUIRE="force")


def start_netconfd(network: Network) -> Session:
    """Without a startup datastore, it saves its file at every commit."""
    router = network.build([Router], [])[1]
    key, startup, socket = (router.directory / it for it in ["key", "startup.xml", "ncx.sock"])
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    startup.write_text('<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"/>')
    netconfd = router.spawn(
        *("netconfd", "env", f"HOME={router.directory}", "/usr/sbin/netconfd"),
        *("--module=iana-if-type", "--module=ietf-interfaces", "--superuser=root"),
        *(f"--startup={startup}", f"--ncxserver-sockname={socket}"),
    )
    netconfd.wait_for(socket.exists, "netconfd")
    (config := router.directory / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:830\nHostKey {key}\nAuthorizedKeysFile {key}.pub\n"
        "StrictModes no\nPidFile none\nUsePAM yes\n"
        f"Subsystem netconf /usr/sbin/netconf-subsystem --ncxserver-sockname=830@{socket}\n"
    )
    Path("/run/sshd").mkdir(exist_ok=True)
    sshd = router.spawn("sshd", "/usr/sbin/sshd", "-D", "-e", "-f", config)
    sshd.wait_for(lambda: "listening" in sshd.output(), "sshd")
    return Session(router, "-l", "root", "-i", key)


def timed(work: Callable[[int], object], most: int) -> float:
    """The mean of up to `most` rounds, and of fewer if they are slow."""
    times: list[float] = []
    while len(times) < most and sum(times) < PATIENCE:
        start = time.perf_counter()
        work(len(times))
        times.append(time.perf_counter() - start)
    return statistics.mean(times)


def entry(number: int, description: str, more: str = "") -> str:
    leaves = f"<name>port{number}</name><description>{description}</description>{more}"
    return f"<interface>{leaves}</interface>"


@contextlib.contextmanager
def loaded(start: Start, size: int) -> Iterator[tuple[Session, float]]:
    """A new server with `size` interfaces, and the time that loading them took."""
    entries = "".join(entry(it, "new", "<type>t:ethernetCsmacd</type>") for it in range(size))
    network = Network()
    with contextlib.closing(network.cleanup):
        session = start(network)
        yield session, timed(lambda _: session.commit(entries), 1)


def load(start: Start, size: int) -> float:
    with loaded(start, size) as (_, seconds):
        return seconds


def change_and_read(start: Start, size: int) -> tuple[float, float]:
    def change(number: int) -> None:
        session.commit(entry(number * 7, f"changed {number}"))

    def read(_: int) -> None:
        reply = session.call("<get-config><source><running/></source></get-config>")
        assert reply.count(b"</interface>") == size and b"changed 0" in reply

    with loaded(start, size) as (session, _):
        return timed(change, MOST_ROUNDS), timed(read, MOST_ROUNDS)


def measure() -> Iterator[Figure]:
    servers = [start_ebb, start_netconfd]
    for size, aim in AIMS.items():
        changes, reads = zip(*(change_and_read(it, size) for it in servers), strict=True)
        # The servers take turns, so that a slow spell of the host falls on both.
        rounds = [[load(it, size) for it in servers] for _ in range(LOADS)]
        loads = tuple(statistics.median(each) for each in zip(*rounds, strict=True))
        for task, least, (ours, theirs) in [
            ("Change a leaf and commit", aim, changes),
            ("Load and commit", 1, loads),
            ("Read", 1, reads),
        ]:
            yield Figure(
                *(f"{task}, {size:,} interfaces", duration(ours), f"netconfd {duration(theirs)}"),
                *(f"{theirs / ours:.1f} times as fast", f"at least {least}"),
                is_met=theirs / ours >= least,
            )
