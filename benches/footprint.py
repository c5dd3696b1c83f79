"""The resident memory of an idle router with OSPF and LDP, beside FRR's."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path

from figures import Figure, mebibytes
from harness.namespaces import Network
from harness.processes import memory, run
from harness.routers import Ebb, Frr


def measure() -> Iterator[Figure]:
    network = Network()
    with contextlib.closing(network.cleanup):
        network.build([Ebb, Frr], [(1, 2)])
        network[1].ldp, network[2].ldp = {}, ""
        network.start()
        time.sleep(30)
        assert "OPERATIONAL" in network[2].show("show mpls ldp neighbor", "ldpd")
        pids = run("ip", "netns", "pids", network[2].namespace).stdout.split()
        names = {Path(f"/proc/{pid}/comm").read_text().strip() for pid in pids}
        assert names == {"zebra", "ospfd", "ldpd"}, names
        ours, theirs = memory(network[1].daemon.process.pid), sum(map(memory, pids))
    yield Figure(
        *("Idle, with OSPF and LDP", mebibytes(ours), f"zebra, ospfd and ldpd {mebibytes(theirs)}"),
        *(f"{ours / theirs:.2f} of theirs", "below 1", ours < theirs),
    )
