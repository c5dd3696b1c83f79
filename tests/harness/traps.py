"""Net-SNMP's trap receiver."""

import contextlib
import os
import random
import socket
from collections import namedtuple

from harness.processes import Daemon

Trap = namedtuple("Trap", "kind router interface index admin oper")
Received = namedtuple("Received", "source security name values")
KINDS = {".1.3.6.1.6.3.1.1.5.3": "linkDown", ".1.3.6.1.6.3.1.1.5.4": "linkUp"}
STATUS = {"1": "up", "2": "down"}
IF_ENTRY = ".1.3.6.1.2.1.2.2.1"


def free_port():
    """Below the range that the kernel hands out, so that no other socket gets it meanwhile."""
    while True:
        with socket.socket(type=socket.SOCK_DGRAM) as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", random.randrange(20_000, 30_000)))
            return probe.getsockname()[1]


class Snmptrapd(Daemon):
    """`wrapper` runs it in a network namespace."""

    def __init__(self, directory, wrapper=(), settings="disableAuthorization yes\n", port=None):
        directory.mkdir(exist_ok=True)
        self.port = port or free_port()
        config = directory / "snmptrapd.conf"
        config.write_text(settings)
        super().__init__(
            directory / "snmptrapd.log",
            *wrapper,
            *("/usr/sbin/snmptrapd", "-f", "-n", "-X", "-C", "-c", config, "-Lo", "-OnQ"),
            *("-F", "TRAP\t%b\t%P\t%v\n", f"udp:127.0.0.1:{self.port}"),
            env={**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(directory / "state")},
        )
        self.wait_for(lambda: "NET-SNMP version" in self.output(), "snmptrapd")

    def received(self):
        found = []
        for line in self.output().splitlines(keepends=True):
            if line.startswith("TRAP\t") and line.endswith("\n"):
                _, source, security, *bindings = line[:-1].split("\t")
                pairs = (binding.split(" = ", 1) for binding in bindings)
                values = {oid: value.strip('"') for oid, value in pairs}
                found.append(Received(source, security, values[".1.3.6.1.6.3.1.1.4.1.0"], values))
        return found

    def traps(self, router=None):
        """The linkDown and linkUp among them."""
        links = [parse(found) for found in self.received() if found.name in KINDS]
        return [trap for trap in links if router in (None, trap.router)]


def parse(received):
    values = received.values
    index = next(value for oid, value in values.items() if oid.startswith(f"{IF_ENTRY}.1."))
    return Trap(
        kind=KINDS[received.name],
        router=values[".1.3.6.1.2.1.1.5.0"],
        interface=values[f"{IF_ENTRY}.2.{index}"],
        index=int(index),
        admin=STATUS[values[f"{IF_ENTRY}.7.{index}"]],
        oper=STATUS[values[f"{IF_ENTRY}.8.{index}"]],
    )
