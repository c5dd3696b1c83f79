"""Routers in network namespaces, joined by veth pairs, with the kernel forwarding.

Router N has the loopback 192.0.2.N. Its interfaces are eth1 and up, in the order of the links.
Link K, counted from 1, is 10.0.K.0/30. With OSPFv3 the loopback has 2001:db8::N too.
In IS-IS, the versions 2 and 3 stand for what OSPF's would route: IPv4 and IPv6.
"""

import contextlib
import dataclasses
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness.processes import ROOT, run, wait_for
from harness.routers import Ospf

FIVE = [(1, 2), (2, 3), (3, 4), (2, 5), (5, 3)]
SERIAL = itertools.count()


class Network:
    def __init__(self):
        self.name = f"ebb-{os.getpid()}-{next(SERIAL)}"
        self.cleanup = contextlib.ExitStack()
        # Not under pytest's directory, which the user frr may not enter.
        self.directory = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory()))
        self.directory.chmod(0o755)
        self.routers = {}
        self.lans = itertools.count()
        self.igp = Ospf
        self.versions = [2]
        self.area_types = {}
        self.excused = set()
        """Routers, each with a loopback address that it need not reach."""

    def __getitem__(self, number):
        return self.routers[number]

    def build(self, kinds, links, versions=(2,), unnumbered=False, igp=Ospf):
        """`kinds` has the class of each router. A link may have an `igp` after its ends."""
        self.versions, self.igp = versions, igp
        for number, kind in enumerate(kinds, 1):
            self.routers[number] = kind(self, number)
        for subnet, (a, b, *port) in enumerate(links, 1):
            self.connect(self[a], self[b], None if unnumbered else subnet, *port)
        return self

    def connect(self, a, b, subnet, port=None):
        for router in (a, b):
            router.add_interface(dataclasses.replace(port or self.igp()))
        peer = ["peer", "name", b.interfaces[-1], "netns", b.namespace]
        a.ip("link", "add", a.interfaces[-1], "type", "veth", *peer)
        for host, router in enumerate((a, b), 1):
            address = f"10.0.{subnet}.{host}/30" if subnet else f"{router.id}/32"
            router.ip("address", "add", address, "dev", router.interfaces[-1])
            router.ip("link", "set", router.interfaces[-1], "up")

    def add_lan(self, numbers, settings):
        """Gives each router one more interface, on bridge K from 0: 172.16.K.N, 2001:db8:1:K::N."""
        lan = next(self.lans)
        switch = f"{self.name}-switch{lan}"
        run("ip", "netns", "add", switch)
        self.cleanup.callback(run, "ip", "netns", "delete", switch)
        run("ip", "-n", switch, "link", "add", "br0", "up", "type", "bridge", "mcast_snooping", "0")
        for number in numbers:
            router, port = self[number], f"port{number}"
            name = router.add_interface(dataclasses.replace(settings))
            router.ip("link", "add", name, "type", "veth", "peer", "name", port, "netns", switch)
            run("ip", "-n", switch, "link", "set", port, "master", "br0", "up")
            router.ip("address", "add", f"172.16.{lan}.{number}/24", "dev", name)
            router.ip("address", "add", f"2001:db8:1:{lan}::{number}/64", "dev", name)
            router.ip("link", "set", name, "up")
        return self

    def set_bridge(self, lan, state):
        run("ip", "-n", f"{self.name}-switch{lan}", "link", "set", "br0", state)

    def start(self, extra=None):
        """`extra` has more configuration for some routers, by number."""
        for number, router in self.routers.items():
            router.start(*([extra[number]] if number in (extra or {}) else []))
        self.converge()
        return self

    def converge(self):
        """Until all reach all, and no route has changed for longer than any MinLSInterval."""
        routers = self.routers.values()
        seen, since = None, 0

        def is_stable():
            nonlocal seen, since
            routes = [router.routes() for router in routers]
            if routes != seen:
                seen, since = routes, time.monotonic()
            known = all(
                address in table or (a.number, address) in self.excused
                for a, table in zip(routers, routes, strict=True)
                for b in routers
                for address in b.loopbacks
                if a is not b
            )
            return known and time.monotonic() - since > 6

        wait_for(is_stable, "the network to converge", timeout=90)

    @contextlib.contextmanager
    def run_probes(self, plans, rate):
        """A plan is a router's number, and its local and remote addresses. Gives their counts."""
        probe = [sys.executable, ROOT / "tests/interop/probe.py"]
        twins = [
            subprocess.Popen(
                [*self[number].wrapper, *probe, local, remote, str(rate)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,
            )
            for number, local, remote in plans
        ]

        def tell_all():
            for twin in twins:
                twin.stdin.write(b"\n")
            time.sleep(1)

        counts = []
        try:
            assert [twin.stdout.readline() for twin in twins] == [b"ready\n"] * len(twins)
            tell_all()
            yield counts
            tell_all()
            counts += (json.loads(twin.communicate(b"\n", timeout=10)[0]) for twin in twins)
        finally:
            for twin in twins:
                twin.kill()
                twin.wait()
        assert all(sum(it["sent"].values()) > 2 * rate for it in counts)

    @contextlib.contextmanager
    def probes(self, a, b, addresses=None, rate=2000):
        """`rate` probes a second each way in all. Then the list holds each direction's loss."""
        addresses, lost = addresses or {it: ",".join(self[it].loopbacks) for it in (a, b)}, []
        plans = [(near, addresses[near], addresses[far]) for near, far in [(a, b), (b, a)]]
        with self.run_probes(plans, rate) as counts:
            yield lost
        sent, received = ([sum(it[way].values()) for it in counts] for way in ["sent", "received"])
        lost += [sent[0] - received[1], sent[1] - received[0]]
        print(f"probes sent each way: {sent[0]} and {sent[1]}; lost: {lost}")

    @contextlib.contextmanager
    def mesh_probes(self, rate):
        """The same from every router to every other. Afterwards the dict holds each loss."""
        plans, lost = [], {}
        for number, router in self.routers.items():
            others = [it.loopbacks for it in self.routers.values() if it is not router]
            plans.append((number, router.loopbacks * len(others), [*itertools.chain(*others)]))
        joined = [(number, ",".join(near), ",".join(far)) for number, near, far in plans]
        with self.run_probes(joined, rate * len(plans[0][1])) as counts:
            yield lost
        counts = {at: it for (_, near, _), it in zip(plans, counts, strict=True) for at in near}
        pairs = [pair for _, near, far in plans for pair in zip(near, far, strict=True)]
        for a, b in pairs:
            lost[a, b] = counts[a]["sent"][b] - counts[b]["received"].get(a, 0)
        sent = sum(counts[a]["sent"][b] for a, b in pairs)
        print(f"{sent} probes sent over {len(lost)} directions; lost: {sum(lost.values())}")

    def logs(self):
        logs = sorted(self.directory.glob("*/ebb.log"))
        return "".join(f"--- {log.parent.name}\n{log.read_text()}" for log in logs)
