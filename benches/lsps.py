"""Moving many LSPs off one link, in the built-in lab."""

import ipaddress
import itertools
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from figures import Figure, duration, mebibytes
from harness.grpc import to_path, until_sync
from harness.lab import Lab
from harness.processes import cpu_time, memory

TUNNELS = "/routing/control-plane-protocols/control-plane-protocol[type=rsvp-te][name=main]"
TUNNELS += "/rsvp-te/tunnels"
FIRST_PREFIX = ipaddress.IPv4Address("198.18.0.0")
IDLE = 5
ROUNDS = 3


def move(count: int) -> tuple[float, int, int]:
    """The CPU time and the memory beyond an idle lab's, and the tunnels that were ever down."""
    with (
        tempfile.TemporaryDirectory() as directory,
        Lab(Path(directory), "--protocols", "ospfv2,rsvp-te") as lab,
        lab.grpc("r1", options=[("grpc.max_receive_message_length", -1)]) as head,
    ):
        pid = lab.process.pid
        idle_memory, idle_cpu = memory(pid), cpu_time(pid)
        time.sleep(IDLE)
        idle_rate = (cpu_time(pid) - idle_cpu) / IDLE
        tunnels = [
            {"name": f"t{it}", "destination": "192.0.2.4", "prefix": [f"{FIRST_PREFIX + it}/32"]}
            for it in range(count)
        ]
        status = {"path": to_path(f"{TUNNELS}/tunnel/state/status"), "mode": "ON_CHANGE"}
        stream = head.subscribe([status], updates_only=True, encoding="PROTO")
        changes = (
            (update.path.elem[-3].key["name"], update.val.string_val)
            for message in stream
            for update in message.update.update
        )
        until_sync(stream)
        head.set({TUNNELS: {"tunnel": tunnels}})
        forwarding: set[str] = set()
        while len(forwarding) < count:
            forwarding.add(next(name for name, status in changes if status == "forwarding"))

        probes, cpu, start = lab.probes(), cpu_time(pid), time.monotonic()
        lab.ebb("r2", "shutdown", "eth2", timeout=300)
        cpu = cpu_time(pid) - cpu - idle_rate * (time.monotonic() - start)
        peak = memory(pid, "VmHWM") - idle_memory
        states = [it["state"] for it in head.get(TUNNELS)["tunnel"] if it["name"] in forwarding]
        assert [(it["status"], it["moves"]) for it in states] == [("forwarding", 1)] * count
        assert lab.probes()["lost"] == probes["lost"]

        # A tunnel that has no path marks the end of the changes.
        head.set({f"{TUNNELS}/tunnel[name=end]/destination": "192.0.2.99"})
        during = itertools.takewhile(lambda change: change[0] != "end", changes)
        return cpu, peak, len({name for name, status in during if status == "down"})


def measure() -> Iterator[Figure]:
    # The sizes take turns, so that a slow spell of the host falls on both.
    rounds = [(move(1000), move(10_000)) for _ in range(ROUNDS)]
    shows: list[tuple[str, Callable[[float], str]]] = [
        ("CPU time", duration),
        ("memory", mebibytes),
    ]
    for place, (what, show) in enumerate(shows):
        small, large = (statistics.median(it[size][place] for it in rounds) for size in (0, 1))
        yield Figure(
            *(f"Move 10,000 LSPs: {what}", show(large), f"1,000 LSPs {show(small)}"),
            *(f"{large / small:.1f} times", "at most 12", large <= 12 * small),
        )
    down = sum(down for _, (*_, down) in rounds)
    yield Figure("Move 10,000 LSPs: tunnels ever down", str(down), aim="0", is_met=not down)
