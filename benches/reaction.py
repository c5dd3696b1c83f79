"""From the order to leave a link until the kernels at both ends route round it."""

import contextlib
import datetime
import json
import re
import socket
import statistics
import time
from collections.abc import Callable, Iterator

from figures import Figure, duration
from harness.namespaces import FIVE, Network
from harness.processes import wait_for
from harness.routers import Bird, Ebb, Frr, Router

ROUNDS = 9
# Longer than any of the three holds back its next LSA or calculation.
REST = 7
# Each end of the link: its router, its interface there, and a router beyond.
ENDS = [(2, "eth2", 4), (3, "eth1", 1)]

Order = Callable[[bool], float]
"""Has the link left, or taken back. It gives the time at which the first byte was sent."""


def connect(router: Router, name: str) -> socket.socket:
    control = socket.socket(socket.AF_UNIX)
    router.cleanup.enter_context(control)
    control.connect(str(router.directory / name))
    return control


def control_ebb(network: Network) -> Order:
    client = network.cleanup.enter_context(network[2].grpc())
    request = "/graceful-shutdown/request[name=bench]"
    client.get("/routing/router-id")

    def order(is_leaving: bool) -> float:
        start = time.time()
        if is_leaving:
            client.set({request: {"interface": ["eth2"], "mode": "drain-only"}})
        else:
            client.set(delete=[request])
        return start

    return order


def control_frr(network: Network) -> Order:
    """Each session is in its interface's mode already."""
    controls = [connect(network[number], "ospfd.vty") for number, *_ in ENDS]
    for control, (_, interface, _) in zip(controls, ENDS, strict=True):
        for command in ["enable", "configure terminal", f"interface {interface}"]:
            control.sendall(f"{command}\0".encode())
            control.recv(4096)

    def order(is_leaving: bool) -> float:
        start = time.time()
        for control in controls:
            control.sendall(f"ip ospf cost {65535 if is_leaving else 10}\0".encode())
        assert all(control.recv(4096).endswith(bytes(4)) for control in controls)
        return start

    return order


def control_bird(network: Network) -> Order:
    """Its files are rewritten before the clock starts."""
    controls = [connect(network[number], "bird.ctl") for number, *_ in ENDS]

    def order(is_leaving: bool) -> float:
        for number, interface, _ in ENDS:
            file, cost = network[number].directory / "bird.conf", 65535 if is_leaving else 10
            pattern = rf'("{interface}" {{[^}}]*cost) \d+'
            file.write_text(re.sub(pattern, rf"\1 {cost}", file.read_text()))
        start = time.time()
        for control in controls:
            control.sendall(b"configure\n")
        return start

    return order


def acceptance(router: Ebb) -> float:
    """The time of its last commit: after validation, before the disk, and rounded down."""
    commit = json.loads(router.ebb("config", "history", "--json").stdout)["commit"][-1]
    return datetime.datetime.fromisoformat(commit["time"]).timestamp()


def reaction_time(kind: type[Router], control: Callable[[Network], Order]) -> list[float]:
    """The medians, from the first byte and from the acceptance."""
    network = Network()
    with contextlib.closing(network.cleanup):
        order = control(network.build([kind] * 5, FIVE).start())
        monitor = ["ip", "-oneline", "-tshort", "monitor", "route"]
        monitors = [network[number].spawn("monitor", *monitor) for number, *_ in ENDS]

        def are_on_the_link() -> list[bool]:
            return [network[a].routes()[network[b].id] == [via] for a, via, b in ENDS]

        def moved(log: str, to: int) -> float:
            stamp = re.findall(rf"^\[(\S+)\] {network[to].id} ", log, re.MULTILINE)[-1]
            return datetime.datetime.fromisoformat(stamp).timestamp()

        times = []
        for _ in range(ROUNDS):
            time.sleep(REST)
            start = order(True)
            time.sleep(2)
            wait_for(lambda: not any(are_on_the_link()), "the routes to leave")
            ends = [moved(it.output(), to) for it, (*_, to) in zip(monitors, ENDS, strict=True)]
            accepted = max(start, acceptance(network[2])) if kind is Ebb else start
            assert min(ends) > accepted
            times.append((max(ends) - start, max(ends) - accepted))
            order(False)
            wait_for(lambda: all(are_on_the_link()), "the routes to return")
        return [statistics.median(each) for each in zip(*times, strict=True)]


def measure() -> Iterator[Figure]:
    whole, ours = reaction_time(Ebb, control_ebb)
    (frr, _), (bird, _) = reaction_time(Frr, control_frr), reaction_time(Bird, control_bird)
    peers, best = f"FRR {duration(frr)}, BIRD {duration(bird)}", min(frr, bird)
    yield Figure(
        *("Move both ends' routes, from acceptance", duration(ours), peers),
        *(f"{ours / best:.2f} of the faster", "at most 0.5", ours <= best / 2),
    )
    yield Figure(
        "The same, from the call of Set", duration(whole), "", f"{whole / best:.2f} of the faster"
    )
