"""Updates a second, and a thousand subscribers. `subscribers.rs` is the client."""

import contextlib
import json
import os
from collections.abc import Iterator
from typing import Any

from figures import Figure, duration, mebibytes
from harness.namespaces import Network
from harness.processes import run
from harness.routers import Ebb

INTERFACES = 1000
# The agent may keep this much more at the end than after the first rounds.
FLAT = 1.1


def measure() -> Iterator[Figure]:
    network = Network()
    with contextlib.closing(network.cleanup):
        policy = {"graceful-shutdown": {"policy": {"hold-time": 500}}}
        router = network.build([Ebb, Ebb], [(1, 2), (1, 2)]).start({1: policy})[1]

        def client(task: str) -> Any:
            command = [os.environ["EBB_SUBSCRIBERS"], task, router.directory]
            pid = router.daemon.process.pid
            return json.loads(run(*router.wrapper, *command, pid, timeout=600).stdout)

        crowd = client("crowd")
        with router.grpc() as raw:
            ports = [{"name": f"port{it}", "type": "ethernetCsmacd"} for it in range(INTERFACES)]
            raw.set({"/interfaces": {"interface": ports}})
        rates = client("rate")

    ratio = rates["ebb"] / rates["bare"]
    yield Figure(
        *("Updates a second", f"{rates['ebb']:,.0f}", f"bare tonic {rates['bare']:,.0f}"),
        *(f"{ratio:.2f} of that", "at least 0.5", ratio >= 0.5),
    )
    yield Figure(
        *("1,000 subscribers, one stuck: those with every phase", str(crowd["complete"])),
        aim="999",
        is_met=crowd["complete"] == 999,
    )
    first, last = crowd["memory"]
    yield Figure(
        *("The same: memory at the end", mebibytes(last), f"early on {mebibytes(first)}"),
        *(f"{last / first:.2f} times", f"at most {FLAT}", last <= FLAT * first),
    )
    yield Figure(
        "The same: from Set to delivery",
        f"p50 {duration(crowd['p50'])}, p99 {duration(crowd['p99'])}",
    )
