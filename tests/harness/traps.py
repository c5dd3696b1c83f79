"""Net-SNMP's trap receiver."""

import os
import socket
from collections import namedtuple

from harness.processes import Daemon

Trap = namedtuple("Trap", "kind router interface index admin oper")
KINDS = {".1.3.6.1.6.3.1.1.5.3": "linkDown", ".1.3.6.1.6.3.1.1.5.4": "linkUp"}
STATUS = {"1": "up", "2": "down"}
IF_ENTRY = ".1.3.6.1.2.1.2.2.1"


class Snmptrapd(Daemon):
    """`wrapper` runs it in a network namespace."""

    def __init__(self, directory, wrapper=()):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        config = directory / "snmptrapd.conf"
        config.write_text("disableAuthorization yes\n")
        super().__init__(
            directory / "snmptrapd.log",
            *wrapper,
            *("/usr/sbin/snmptrapd", "-f", "-n", "-X", "-C", "-c", config, "-Lo", "-OnQ"),
            *("-F", "TRAP\t%P\t%v\n", f"udp:127.0.0.1:{self.port}"),
            env={**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(directory)},
        )
        self.wait_for(lambda: "NET-SNMP version" in self.output(), "snmptrapd")

    def traps(self, router=None):
        lines = [line for line in self.output().splitlines() if line.startswith("TRAP\t")]
        return [trap for trap in map(parse, lines) if router in (None, trap.router)]


def parse(line):
    _, security, *bindings = line.split("\t")
    assert "SNMP v2c" in security
    values = {oid: value.strip('"') for oid, value in (b.split(" = ", 1) for b in bindings)}
    index = next(value for oid, value in values.items() if oid.startswith(f"{IF_ENTRY}.1."))
    return Trap(
        kind=KINDS[values[".1.3.6.1.6.3.1.1.4.1.0"]],
        router=values[".1.3.6.1.2.1.1.5.0"],
        interface=values[f"{IF_ENTRY}.2.{index}"],
        index=int(index),
        admin=STATUS[values[f"{IF_ENTRY}.7.{index}"]],
        oper=STATUS[values[f"{IF_ENTRY}.8.{index}"]],
    )
